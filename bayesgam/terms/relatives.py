"""Many groups that a sparse precision matrix relates, as the animals of a large pedigree are."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.state import Array, frozen
from bayesgam.terms.penalty import SparsePenalty

MANY_GROUPS = 400
_MOST_FILLED = 0.05  # the share of the entries, above which dense matrices are as quick
_ROUNDING = 1e-10  # a partial correlation that is an error of inverting the covariance
_ASYMMETRY = 1e-6  # likewise, as a share of the largest entry
_LEAST_PIVOT = 1e-9  # of its diagonal entry, below which a squared pivot is taken for zero


@frozen("penalty of relatives")
class RelativesPenalty(SparsePenalty):
    """τ⁻² times a sparse positive definite matrix, whose links are of any pattern."""

    @cached_property
    def inverse(self) -> SparseInverse:
        return SparseInverse.of(self.matrix)

    @property
    def band(self) -> None:
        return None

    @property
    def process_ranks(self) -> tuple[int, ...]:
        return (self.rank,)


def sparse_precision(matrix: Array | sparse.csr_array) -> SparseInverse | None:
    """The inverse of a given precision, if that is large, sparse, symmetric and definite.

    Any other is left to the dense route, which says what is wrong with it, if anything is.
    """
    size, diagonal = matrix.shape[0], matrix.diagonal()
    if size <= MANY_GROUPS or not (diagonal > 0).all():
        return None
    entries = sparse.coo_array(matrix)
    is_link = entries.data**2 > _ROUNDING**2 * diagonal[entries.row] * diagonal[entries.col]
    places = entries.row[is_link], entries.col[is_link]
    links = sparse.csr_array((entries.data[is_link], places), matrix.shape)
    if (
        links.nnz > _MOST_FILLED * size**2
        or abs(links - links.T).max() > _ASYMMETRY * diagonal.max()
    ):
        return None
    try:
        inverse = SparseInverse.of((links + links.T) / 2)
    except np.linalg.LinAlgError:
        return None
    return inverse if (inverse.pivots**2 > _LEAST_PIVOT * diagonal[inverse.order]).all() else None
