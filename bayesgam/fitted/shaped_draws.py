"""Make a mode's normal draws obey the shapes of its terms.

A shape holds where its increments are positive. The fit has each as the softplus of a coefficient,
but a normal distribution of those coefficients is a poor picture of the posterior. Where an
increment is near zero the likelihood is flat on one side and steep on the other, so half of the
draws would bend the curve far more than the data allow. The increments themselves are drawn
instead, and a draw that breaks the shape is moved to the nearest one that keeps it.
"""

import numpy as np
import scipy

from bayesgam.state import Array
from bayesgam.structure.structure import Structure

_LEAST_SHARE = 1e-3  # of an increment's estimate, so that no draw is exactly flat


def within_shapes(structure: Structure, centre: Array, root: Array, weights: Array) -> Array:
    """`weights` is columns by draws. Distance is Mahalanobis's, for the covariance root·rootᵀ."""
    shaped = [p.places[p.warp.softness > 0] for p in structure.placed if p.warp]
    if not shaped:
        return weights
    places = np.concatenate(shaped)
    floors = _LEAST_SHARE * centre[places, None]
    sds = np.maximum(np.linalg.norm(root[places], axis=1, keepdims=True), 1e-300)
    axes, triangle = np.linalg.qr((root[places] / sds).T)
    shortfalls = (floors - weights[places]) / sds
    broken = np.flatnonzero((shortfalls > 0).any(axis=0))
    steps = np.zeros((len(triangle), weights.shape[1]))
    for draw in broken:
        steps[:, draw] = _shortest_step(triangle.T, shortfalls[:, draw])
    moved = weights + root @ axes @ steps
    moved[places] = np.maximum(moved[places], floors)  # what rounding has left
    return moved


def _shortest_step(matrix: Array, least: Array) -> Array:
    """The shortest z with matrix·z ≥ least, from its dual, which is non-negative least squares."""
    system = np.vstack([matrix.T, np.maximum(least, -1e3)])
    target = np.zeros(len(system))
    target[-1] = 1
    try:
        multipliers = scipy.optimize.nnls(system, target, maxiter=50 * len(least))[0]
    except (RuntimeError, np.linalg.LinAlgError):  # the increments are then raised one by one
        return np.zeros(matrix.shape[1])
    residual = system @ multipliers - target
    return -residual[:-1] / min(residual[-1], -1e-6)
