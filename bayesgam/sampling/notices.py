"""Say why a long run of NUTS is needed, and about how long it will take."""

import sys

from bayesgam.sampling.nuts.launch import step_seconds
from bayesgam.sampling.nuts.sampler import Sampler
from bayesgam.sampling.settings import Settings

LONG = 10.0  # seconds, from which a run is announced


def announce(reason: str, sampler: Sampler, settings: Settings, steps: float) -> None:
    """Print the `reason` for a run of about this many `steps` a draw, if it will be long.

    It goes to standard error even if that is a log, and is no warning, since nothing is wrong.
    """
    rounds = -(-settings.chains // settings.threads)
    iterations = rounds * (settings.tune + settings.draws * settings.thin)
    seconds = iterations * steps * step_seconds(sampler.compiled)
    if seconds >= LONG:
        print(f"{reason} That will take about {duration(seconds)}.", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    """In words, and no more precisely than an estimate deserves."""
    if seconds < 90:
        return f"{max(5 * round(seconds / 5), 1)} seconds"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.0f} hours"
