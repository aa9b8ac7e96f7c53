"""Correct a working model's draws to the exact posterior by Pareto-smoothed importance sampling."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayesgam.sampling.draws import Draws, pareto_limit
from bayesgam.state import Array

LEAST_SHARE = 0.6  # of the draws that the weights leave effective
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


def smooth_weights(log_weights: Array, efficiency: float = 1.0) -> tuple[Array, float]:
    """Weights that sum to one, and Pareto k (Vehtari et al. 2024). They equal ArviZ's.

    The largest weights give way to the quantiles of a generalized Pareto distribution. That
    tail is longer where only the share `efficiency` of the draws is effective.
    """
    weights = np.exp(log_weights - log_weights.max())
    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights) / efficiency)))
    order = np.argsort(weights)
    tail, cutoff = order[len(order) - count :], weights[order[-count - 1]]
    if count < 5 or weights[tail[count // 4]] == cutoff:
        return weights / weights.sum(), np.inf
    shape, scale = _fit_pareto(weights[tail] - cutoff)
    survivals = 1 - (np.arange(count) + 0.5) / count
    weights[tail] = np.minimum(cutoff + scale * special.boxcox(1 / survivals, shape), 1)
    return weights / weights.sum(), shape


def _fit_pareto(excesses: Array) -> tuple[float, float]:
    """The shape k and the scale σ of sorted values, as in Zhang and Stephens (2009).

    They average b = −k/σ over a grid, by its profile likelihood. A prior as strong as ten values
    then pulls k towards 0.5.
    """
    count = len(excesses)
    nodes = np.arange(30 + int(np.sqrt(count))) + 0.5
    quartile = excesses[int(count / 4 + 0.5) - 1]
    grid = 1 / excesses[-1] + (1 - np.sqrt(len(nodes) / nodes)) / (3 * quartile)
    shapes = np.log1p(-grid[:, None] * excesses).mean(axis=1)
    b = special.softmax(count * (np.log(-grid / shapes) - shapes - 1)) @ grid
    shape = float(np.log1p(-b * excesses).mean())
    return (count * shape + 10 * 0.5) / (count + 10), -shape / b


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
