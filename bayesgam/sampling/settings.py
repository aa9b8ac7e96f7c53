"""The settings of a run of NUTS: their checks, and the memory that they ask for."""

import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgam import limits, progress
from bayesgam.errors import ModelError
from bayesgam.structure.structure import Structure
from bayesgam.threads import available_cores

MOST_VALUES = 5e8  # of coefficients, over all draws
THINNING = 5  # the most times as long as the first that a second run may be
# The bytes that a run takes, as measured. nutpie aborts the process if it cannot have them.
_BYTES_PER_DRAW = 700  # its statistics, and the work of diagnosing one quantity
_BYTES_PER_VALUE = 32  # four copies of each parameter
_RESERVED_PER_VALUE = 88  # nutpie's room for the vectors that it is not asked to record
_RESERVED_PER_THREAD = 75_000_000  # its own heap and stack
_OTHER_THREADS = 4
_WIDE = 500  # coefficients


@dataclass(frozen=True)
class Settings:
    """The arguments of `GAM.sample`, and from `thin` on what a repeated run changes."""

    draws: int
    chains: int
    tune: int
    seed: int
    target_accept: float | None
    cores: int | None
    progress: bool
    thin: int = 1
    least_target: float = 0.0  # the least `target_accept` that is tried, where none is set
    fixed_step: float | None = None
    fingerprint: int = 0  # of the model and its rows, so that two posteriors are independent

    @property
    def threads(self) -> int:
        """How many chains run at once."""
        return min(self.chains, self.cores or available_cores())

    def memory(self, parameters: int) -> tuple[int, int]:
        """The bytes that a run fills at its peak, and those that it only reserves."""
        kept = self.chains * self.draws * self.thin
        made = kept + self.chains * self.tune
        filled = made * _BYTES_PER_DRAW + kept * parameters * _BYTES_PER_VALUE
        threads = self.threads + _OTHER_THREADS
        # Threads share a heap where space is short, so a small run is not refused for their sake.
        heaps = min(threads * _RESERVED_PER_THREAD, 5 * filled)
        return filled, made * parameters * _RESERVED_PER_VALUE + heaps

    def most_thinning(self, parameters: int) -> int:
        """How many times as long a second run may be, in the memory that is left."""
        once = replace(self, thin=1, tune=2 * self.tune)
        return int(min(THINNING, limits.times_in_memory(*once.memory(parameters))))


def is_wide(structure: Structure) -> bool:
    """Whether the coefficients are so many that plain leapfrog steps would have to be short.

    Their error grows with the dimension even for a normal distribution. So NUTS then follows the
    orbits of the standard normal exactly, and corrects only for what the whitening leaves
    (`nuts/orbits.py`). No linear map whitens a lasso or a horseshoe.
    """
    has_local_scales = any(p.term.penalty and p.term.penalty.local for p in structure.penalized)
    return structure.size >= _WIDE and not has_local_scales


def default_tune(structure: Structure) -> int:
    """Most coordinates of a wide model are standard normal from the start."""
    return 150 if is_wide(structure) else 400


def read_settings(
    draws: Any, chains: Any, tune: Any, seed: Any, target_accept: Any, cores: Any, progressbar: Any
) -> Settings:
    """Check the arguments of `GAM.sample`, and fill in those that are None."""
    seed = or_random_seed(seed)
    check_counts(
        draws=(draws, 4),
        chains=(chains, 1),
        tune=(tune, 20),
        seed=(seed, 0),
        cores=(1 if cores is None else cores, 1),
    )
    if target_accept is not None and not (
        isinstance(target_accept, float) and 0 < target_accept < 1
    ):
        raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    shows_bar = progress.is_watched() if progressbar is None else progressbar
    cores = cores and int(cores)
    return Settings(int(draws), int(chains), int(tune), int(seed), target_accept, cores, shows_bar)


def or_random_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else seed


def check_counts(**counts: tuple[Any, int]) -> None:
    """Refuse any argument that is no whole number. Each comes as its value and its least value."""
    for name, (value, least) in counts.items():
        if not isinstance(value, int | np.integer) or not least <= value < 2**63:
            raise ModelError(f"{name} must be a whole number of {least} or more, not {value!r}.")


def count_values(coefficients: int, chains: int, draws: int, tune: int = 0) -> int:
    """The number of coefficients over all draws. It raises an error if that is too many."""
    values = (int(draws) + int(tune)) * int(chains) * coefficients
    if values > MOST_VALUES:
        raise ModelError(
            f"{chains} chains of {draws} draws would not fit in memory. Ask for fewer."
        )
    return values
