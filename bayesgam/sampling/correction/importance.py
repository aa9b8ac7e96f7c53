"""Correct a working model's draws to the exact posterior by Pareto-smoothed importance sampling."""

from dataclasses import replace

import numpy as np

from bayesgam.fitted.draws import Draws, pareto_limit
from bayesgam.fitted.pareto import smooth_weights
from bayesgam.state import Array

LEAST_SHARE = 0.6  # of the draws that the weights leave effective
GOOD_SHARE = 0.9
_EXACT = 1e-6


def corrected(draws: Draws, log_weights: Array | None) -> Draws | None:
    """The draws resampled, or None where the working model is too poor for that."""
    if log_weights is None or not np.isfinite(log_weights).all():
        return None
    if np.ptp(log_weights) < _EXACT:  # so that they have no tail to smooth
        return draws
    shares, pareto_k = smooth_weights(log_weights)
    effective = float(1 / np.mean((len(shares) * shares) ** 2))
    if not (pareto_k < pareto_limit(len(shares)) and effective > LEAST_SHARE):
        return None
    # Systematic resampling keeps the order, so the chains' diagnostics see the repeats.
    marks = (np.arange(len(shares)) + np.random.default_rng(draws.seed).random()) / len(shares)
    picks = np.searchsorted(np.cumsum(shares)[:-1], marks)
    return replace(resampled(draws, picks), correction=(pareto_k, effective))


def is_efficient(draws: Draws, good_share: float = GOOD_SHARE) -> bool:
    """Whether any weights were so even that a closer stand-in would gain little."""
    return not draws.correction or draws.correction[1] >= good_share


def resampled(draws: Draws, picks: Array) -> Draws:
    """The draws at `picks`, which count through all chains in order, each with its statistics.

    A flag such as `diverging` passes from a draw that is dropped to the next that is kept.
    """

    def take(values: Array) -> Array:
        return values.reshape(len(picks), *values.shape[2:])[picks].reshape(values.shape)

    statistics = {name: take(values) for name, values in draws.statistics.items()}
    for name, values in draws.statistics.items():
        if values.dtype == bool:
            heirs = np.searchsorted(picks, np.flatnonzero(values)).clip(max=len(picks) - 1)
            statistics[name].flat[heirs] = True
    return replace(
        draws,
        coefficients=take(draws.coefficients),
        hyper=take(draws.hyper),
        edf=take(draws.edf),
        statistics=statistics,
    )
