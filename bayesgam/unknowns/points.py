"""Standard points for an integral over one unit's continuous unknowns, with their volumes.

One unknown gets equal steps, since the trapezoid rule converges geometrically and needs no single
peak. Two or three get a product of Gauss and Hermite's rule, and more get Sobol's points, with the
weights and the first three moments of a normal.

Each unit's points are shifted or turned in its own way, so that the units' errors do not add up.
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
    sides = np.round(4 * 1.4**levels), np.round(3 * 1.26**levels)
    few = [np.ones_like(several), np.ceil(13 * 1.5**levels), sides[0] ** 2, sides[1] ** 3]
    return np.select([dimensions == k for k in range(len(few))], few, several).astype(int)


def standard_points(dimension: int, count: int, units: Array) -> tuple[Array, Array]:
    """Points as units by `count` by `dimension`, and the log of each one's volume.

    In one dimension they span −1 to 1, and in more they suit a standard normal.
    """
    if dimension == 0:
        return np.empty((len(units), 1, 0)), np.zeros(1)
    if dimension == 1:
        steps = np.arange(count) + (units[:, None] * _GOLDEN + 0.5) % 1
        return (2 * steps / count - 1)[..., None], np.full(count, np.log(2 / count))
    points, weights = (_product if dimension <= 3 else _sobol)(dimension, count)
    log_normal = -(np.sum(points**2, axis=1) + dimension * np.log(2 * np.pi)) / 2
    return points @ _rotations(dimension)[units % _ROTATIONS], np.log(weights) - log_normal


@cache
def _product(dimension: int, count: int) -> tuple[Array, Array]:
    points, weights = np.polynomial.hermite_e.hermegauss(round(count ** (1 / dimension)))
    places = np.indices([len(points)] * dimension).reshape(dimension, -1).T
    return points[places], np.prod(weights[places] / weights.sum(), axis=1)


@cache
def _sobol(dimension: int, count: int) -> tuple[Array, Array]:
    """They spread wider than the normal, so that they still serve when the integrand moves."""
    half = special.ndtri(scipy.stats.qmc.Sobol(dimension, seed=0).random(count // 2))
    variance = 1 + dimension**-0.5
    points = np.vstack([half, -half]) * variance**0.5
    weights = special.softmax(-np.sum(points**2, axis=1) * (1 - 1 / variance) / 2)
    return points @ np.linalg.inv(np.linalg.cholesky(points.T * weights @ points)).T, weights


@cache
def _rotations(dimension: int) -> Array:
    normals = np.random.default_rng(0).standard_normal((_ROTATIONS, dimension, dimension))
    return np.linalg.qr(normals)[0]
