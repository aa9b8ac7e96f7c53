"""A linear map of all coefficients that changes only a few of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesgam.linalg.arrow import Arrow, LowRank, Square, Symmetric, spread_block
from bayesgam.state import Array


@dataclass(frozen=True)
class BlockMap:
    """The identity matrix M, but for `block` in the rows and columns at `places`.

    None of these is in a cell, so the map keeps the pattern of an arrow and of its inverse.
    """

    block: Array
    places: Array

    @property
    def T(self) -> "BlockMap":
        return BlockMap(self.block.T, self.places)

    def __matmul__(self, values: Array) -> Array:
        """For a vector or for columns."""
        result = values.copy()
        result[self.places] = self.block @ values[self.places]
        return result

    def pull_back(self, information: Square) -> Square:
        """MᵀAM: the information about β, where A is that about Mβ."""
        if not isinstance(information, Arrow):
            return self.T @ (self.T @ information.T).T
        unchanged = np.ones(len(information))
        unchanged[self.places] = 0
        whole = spread_block(self.block, self.places, len(information))
        whole = whole + sparse.diags_array(unchanged)
        return replace(information, matrix=whole.T.tocsr() @ information.matrix @ whole)

    def push_forward(self, covariance: Symmetric) -> Symmetric:
        """MVMᵀ: the covariance of Mβ, where V is that of β."""
        if not isinstance(covariance, LowRank):
            return self @ (self @ covariance.T).T
        left = self @ covariance.left
        right = left if covariance.right is covariance.left else self @ covariance.right
        return replace(covariance, left=left, right=right)
