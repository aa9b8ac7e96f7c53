"""Times that differ only by rounding error, as (age + 0.1) − age does from 0.1, are one time."""

from dataclasses import replace

import numpy as np

from bayesgam.families.observed import Observations
from bayesgam.state import Array

_OF_TYPICAL = 1.5e-8  # the root of the precision of a double, which R's `timefix` takes too
_OF_LARGEST = 1e-13  # some hundreds of roundings


def resolution_of(entries: Array, exits: Array) -> float:
    """The difference up to which two times are tied.

    It is relative to the typical time since the first entry, so that neither the unit nor the
    origin of time matters, and a few very long times do not merge the short ones.
    """
    times = np.union1d(entries, exits)
    typical = np.median(times[1:] - times[0]) if len(times) > 1 else 0.0
    return float(max(_OF_TYPICAL * typical, _OF_LARGEST * np.abs(times).max(initial=0)))


def tied(entries: Array, exits: Array, resolution: float) -> tuple[Array, Array]:
    """Both sets of times, with each run of nearly equal ones at the run's least value."""
    times, places = np.unique(np.append(entries, exits), return_inverse=True)
    begins_run = np.diff(times, prepend=-np.inf) > resolution
    merged = times[begins_run][np.cumsum(begins_run) - 1][places]
    return merged[: len(entries)], merged[len(entries) :]


def with_ties(data: Observations, resolution: float) -> Observations:
    """A row whose whole time at risk is below the resolution is at risk just at its exit."""
    entries, exits = tied(data.entries, data.y, resolution)
    entries = np.minimum(entries, np.nextafter(exits, -np.inf))
    return replace(data, y=exits, lowest=np.where(np.isfinite(data.lowest), entries, data.lowest))
