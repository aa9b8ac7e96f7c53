"""The constants of one stage of the whitening, whose precision is in blocks or in a band."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Profile, Value, VectorOps
from bayesgam.state import Array


class Adjustment(Protocol):
    """A linear map of a stage's z, which is the identity at the pilot."""

    def __call__(
        self, ops: VectorOps, z: Value, hyper: Value, features: Value
    ) -> tuple[Value, Value]:
        """The new z, and the log Jacobian."""


@dataclass(frozen=True)
class WhitenedStage:
    """One stage's terms in u = H⁻¹(target − coupling·earlier) + L⁻ᵀz, where H = LLᵀ.

    H is the `information` plus the prior precision, which the `loadings` give.
    """

    places: Array
    rotation: Array | None  # coefficients = rotation·u, with determinant ±1
    information: Array  # blocks by width by width, or else the entries of the `profile`
    loadings: sparse.csr_array  # gives the same entries of the prior from the penalties' features
    coupling: Array  # to as many of the first u as it has columns
    targets: Array  # the target at the pilot, and then its derivative in each loading, in columns
    profile: Profile | None = None
    adjustment: Adjustment | None = None

    @property
    def target(self) -> Array:
        return np.ascontiguousarray(self.targets[:, 0])


@dataclass(frozen=True)
class StagePrecision:
    """The fields of a `WhitenedStage` that give its precision."""

    information: Array
    loadings: sparse.csr_array
    profile: Profile | None = None
    adjustment: Adjustment | None = None

    @property
    def size(self) -> int:
        return self.profile.size if self.profile else self.information[..., 0].size

    def precision(self, features: Array) -> sparse.csr_array:
        """The stage's H as a sparse matrix, at some features of the penalties."""
        entries = self.information + (self.loadings @ features).reshape(self.information.shape)
        if self.profile is None:
            return block_diagonal(entries)
        places = self.profile.rows, self.profile.columns
        upper = sparse.csr_array((entries, places), (self.size, self.size))
        return upper + sparse.triu(upper, 1).T


def block_diagonal(blocks: Array) -> sparse.csr_array:
    """The sparse matrix with these diagonal blocks, which come as blocks by width by width."""
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()


def positive_part(blocks: Array) -> Array:
    """Remove negative curvature, which rounding or a likelihood that is not log-concave leaves."""
    sizes = np.sqrt(np.abs(np.einsum("cii->ci", blocks)))
    sizes = np.maximum(sizes, 1e-6 * sizes.max(axis=1, keepdims=True) + 1e-150)
    outer = sizes[:, :, None] * sizes[:, None, :]
    values, vectors = np.linalg.eigh(blocks / outer)
    return (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.mT * outer
