"""Functions of one covariate that are a polynomial in each piece of its range."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from bayesgam.state import Array

_CELLS_PER_KNOT = 8


def polynomial_pieces(coefficients: Array, piece: Array, offset: Array) -> Array:
    """Rows by functions, from coefficients as falling powers by pieces by functions."""
    order, pieces, functions = coefficients.shape
    powers = np.ones((len(piece), order))
    places = np.empty((len(piece), order), np.int32)
    for k in reversed(range(order)):
        places[:, k] = piece + k * pieces
        if k:
            powers[:, k - 1] = powers[:, k] * offset
    return weighted_rows(powers, places, coefficients.reshape(order * pieces, functions))


class KnotFinder:
    """Counts the sorted knots below each value. A table of even cells spares most a search."""

    def __init__(self, knots: Array) -> None:
        self.knots = np.append(knots, np.inf)
        self.cells = _CELLS_PER_KNOT * len(knots)
        self.scale = self.cells / np.ptp(knots)
        counts = np.bincount(self._cell(knots), minlength=self.cells + 1)
        self.before = np.cumsum(counts) - counts
        self.is_crowded = counts > 1

    def _cell(self, x: Array) -> Array:
        return np.fmin(np.fmax((x - self.knots[0]) * self.scale, 0), self.cells).astype(np.intp)

    def __call__(self, x: Array) -> Array:
        cell = self._cell(x)
        below = self.before[cell]
        below += x > self.knots[below]
        crowded = np.flatnonzero(self.is_crowded[cell])
        below[crowded] = np.searchsorted(self.knots[:-1], x[crowded])
        return below


def weighted_rows(weights: Array, places: Array, table: Array) -> Array:
    """Row i of the result is Σⱼ weights[i, j]·table[places[i, j]]."""
    rows, width = weights.shape
    starts = np.arange(
        0, width * rows + 1, width, dtype=np.int32 if weights.size < 2**31 else np.int64
    )
    return sparse.csr_array((weights.ravel(), places.ravel(), starts), (rows, len(table))) @ table


def odd_power_pieces(knots: Array, weights: Array, exponent: int) -> Array:
    """The coefficients of Σⱼ weightsⱼ·|x − knotsⱼ|^exponent in x itself, between sorted knots.

    A term is (x − knot)^exponent to the right of its knot, and minus that to the left.
    """
    return _signed_sums(_binomial_terms(knots, exponent)[..., None] * weights)


def odd_power_kernel(knots: Array, exponent: int) -> LinearOperator:
    """The matrix |knotsᵢ − knotsⱼ|^exponent, with products in linear time."""
    terms, powers = _binomial_terms(knots, exponent), np.vander(knots, exponent + 1).T

    def times(weights: Array) -> Array:
        return np.sum(powers * _signed_sums(terms * weights.ravel())[:, 1:], axis=0)

    return LinearOperator((len(knots), len(knots)), times, dtype=float)


def _binomial_terms(knots: Array, exponent: int) -> Array:
    """The coefficients of (x − knot)^exponent, as falling powers by knots."""
    return np.array([math.comb(exponent, k) * (-knots) ** k for k in range(exponent + 1)])


def _signed_sums(terms: Array) -> Array:
    """For each cut along the second axis, the terms before it less those after."""
    before = np.cumsum(terms, axis=1)
    total = before[:, -1:]
    return np.concatenate([-total, 2 * before - total], axis=1)
