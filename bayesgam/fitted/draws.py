"""The output of a run of NUTS, as plain arrays."""

import math
from dataclasses import field

import numpy as np

from bayesgam.state import Array, frozen


def pareto_limit(draws: int) -> float:
    """The Pareto k above which importance sampling from so many draws is unreliable."""
    return min(1 - 1 / math.log10(draws), 0.7)  # as in ArviZ


def energy_fraction(energy: Array) -> Array:
    """Each chain's E-BFMI, mean(ΔE²) / var(E), from energies as chains by successive draws."""
    with np.errstate(all="ignore"):
        return np.mean(np.diff(energy) ** 2, axis=1) / np.var(energy, axis=1, ddof=1)


@frozen("draws")
class Draws:
    """A run of NUTS. Each array is chains by draws, then by coefficients, parameters or terms."""

    coefficients: Array
    hyper: Array
    edf: Array
    statistics: dict[str, Array]
    seed: int = 0
    tune: int = 0
    target_accept: float = 0.0
    held: bool = False  # whether the hyperparameters were held at given values
    reml_hyper: Array | None = None
    prior_curves: dict[str, Array] = field(default_factory=dict)  # each log τ's grid and density
    thin: int = 1
    correction: tuple[float, ...] = ()  # of a working model: Pareto k, and the effective share
    # These are of all transitions after tuning, before any were thinned out or resampled.
    divergences: int | None = None
    at_max_depth: int | None = None
    bfmi: Array | None = None  # of each chain
    log_prior: dict[str, Array] = field(default_factory=dict)  # see sampling/log_priors.py
    # Such as its weak priors: the heading in `check()`, whether it is ok, and a message.
    findings: tuple[tuple[str, bool, str], ...] = ()
