"""Coordinates in which a dense penalty is a band, as those of a two-dimensional `ad` smooth are.

A smooth's coefficients are not those of its B-splines, each of which overlaps only its neighbours.
Going back to those makes a Cholesky factorization cost its band, and not the cube of its size. The
band is found in the numbers, so any other basis is simply left as it is.
"""

import numpy as np
from scipy import linalg

from bayesgam.predictors.placed import Placed
from bayesgam.state import Array

_ROUNDING = 1e-10  # of the diagonal entries in the same row and column
_WIDEST = 0.4  # of a matrix's size: the furthest from the diagonal that a band may reach


def to_basis_functions(placed: Placed) -> Array | None:
    """The basis functions' coefficients from the term's, and from a constant if it is centred.

    The matrix is square. It is None unless the term has a dense penalty, and B-splines' constant.
    """
    term = placed.term
    transform, penalty = term.basis_transform, term.penalty
    if transform is None or penalty is None or penalty.dense_matrices is None or term.warp:
        return None
    functions = len(transform)
    matrix = np.column_stack([transform, np.ones(functions)])[:, :functions]
    if term.size < functions - 1 or np.linalg.cond(matrix / np.abs(matrix).max(axis=0)) > 1e6:
        return None
    return matrix


def significant_entries(matrices: Array) -> Array:
    """Which entries are more than rounding errors in any of a stack of symmetric matrices."""
    sizes = np.abs(matrices)
    total = np.sum(sizes / (sizes.max(axis=(1, 2), keepdims=True) + 1e-300), axis=0)
    roots = np.sqrt(np.diag(total))
    pattern = total > _ROUNDING * np.outer(roots, roots)
    return pattern | pattern.T


def is_band(matrices: Array) -> bool:
    rows, columns = np.nonzero(significant_entries(matrices))
    return bool(np.abs(rows - columns).max() <= _WIDEST * matrices.shape[1])


def banded_penalties(placed: Placed) -> tuple[Array, Array] | None:
    """G, and the term's penalties as band matrices on G times its penalized coefficients.

    Those products are the basis functions' coefficients, once the unpenalized functions have been
    used to make a few of them zero.
    """
    penalty = placed.term.penalty
    whole = to_basis_functions(placed)
    if whole is None or penalty is None or penalty.dense_matrices is None:
        return None
    span = np.arange(placed.term.free, placed.term.size)
    change = whole[:, span]
    if (null := np.delete(whole, span, axis=1)).size:
        zeros = linalg.qr(null.T, pivoting=True, mode="r")[1][: null.shape[1]]
        change = np.delete(
            change - null @ np.linalg.solve(null[zeros], change[zeros]), zeros, axis=0
        )
    inverse = np.linalg.inv(change)
    matrices = inverse.T @ penalty.dense_matrices @ inverse
    return (change, matrices * significant_entries(matrices)) if is_band(matrices) else None
