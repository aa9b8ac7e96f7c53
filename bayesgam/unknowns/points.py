"""Standard points for an integral over one unit's continuous unknowns, with their volumes.

One unknown gets equal steps, since the trapezoid rule converges geometrically and needs no single
peak. Several get Sobol's points, with the weights and the first three moments of a normal. Each
unit's points are shifted or turned in its own way, so that the units' errors do not add up.
"""

from functools import cache

import numpy as np
import scipy
from scipy import special

from bayesgam.state import Array

_GOLDEN = (5**0.5 - 1) / 2
_ROTATIONS = 509  # a prime


def point_counts(dimensions: Array, levels: Array) -> Array:
    """How many points there are at each level of refinement."""
    several = 2 ** (np.ceil(np.log2(np.maximum(4 * dimensions, 16))) + levels)
    counts = np.select([dimensions == 0, dimensions == 1], [1, np.ceil(13 * 1.5**levels)], several)
    return counts.astype(int)


def standard_points(dimension: int, count: int, units: Array) -> tuple[Array, Array]:
    """Points as units by `count` by `dimension`, and the log of each one's volume.

    In one dimension they span −1 to 1, and in more they suit a standard normal.
    """
    if dimension == 0:
        return np.empty((len(units), 1, 0)), np.zeros(1)
    if dimension == 1:
        steps = np.arange(count) + (units[:, None] * _GOLDEN + 0.5) % 1
        return (2 * steps / count - 1)[..., None], np.full(count, np.log(2 / count))
    points, log_volumes = _normal_points(dimension, count)
    return points @ _rotations(dimension)[units % _ROTATIONS], log_volumes


@cache
def _normal_points(dimension: int, count: int) -> tuple[Array, Array]:
    """They spread wider than the normal, so that they still serve when the integrand moves."""
    half = special.ndtri(scipy.stats.qmc.Sobol(dimension, seed=0).random(count // 2))
    variance = 1 + dimension**-0.5
    points = np.vstack([half, -half]) * variance**0.5
    weights = special.softmax(-np.sum(points**2, axis=1) * (1 - 1 / variance) / 2)
    points = points @ np.linalg.inv(np.linalg.cholesky(points.T * weights @ points)).T
    log_normal = -(np.sum(points**2, axis=1) + dimension * np.log(2 * np.pi)) / 2
    return points, np.log(weights) - log_normal


@cache
def _rotations(dimension: int) -> Array:
    normals = np.random.default_rng(0).standard_normal((_ROTATIONS, dimension, dimension))
    return np.linalg.qr(normals)[0]
