"""Pareto smoothing of importance weights."""

import numpy as np
from scipy import special

from bayesgam.state import Array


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
