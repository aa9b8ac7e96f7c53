"""Settle the signs of eigenvectors, which LAPACK leaves to rounding."""

import numpy as np

from bayesgam.state import Array


def with_settled_signs(vectors: Array) -> Array:
    """The columns, turned towards one fixed vector, so that reordered rows give the same basis.

    That vector has no symmetry, so the odd functions of even knots are not at right angles to it.
    """
    towards = 1 / (np.pi + np.arange(len(vectors)))
    return np.where(towards @ vectors < 0, -vectors, vectors)
