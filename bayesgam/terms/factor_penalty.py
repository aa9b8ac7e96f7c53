"""The population of a random term that a joint model has tied to others."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Matrix, Ops, Value
from bayesgam.state import Array, frozen
from bayesgam.terms.penalty import CorrelatedPenalty


@frozen("factor penalty")
class FactorPenalty(CorrelatedPenalty):
    """A group's effects are R·z, for standard normals z that all terms of one `source` share.

    The extras are the entries of R. It describes a finished fit, and is never fitted itself. R may
    have fewer columns than rows, so as a precision it has only the effects' variances.
    """

    width: int = 1
    factors: int = 1  # the length of z
    source: str = ""
    tie: str | None = None  # how the user wrote it, if correlations with other terms are estimated
    is_reduced: bool = False  # whether it is written with rr()

    @property
    def extras(self) -> tuple[str, ...]:
        return tuple(f"{self.names[0]} root {k}" for k in range(self.width * self.factors))

    @property
    def tied_by(self) -> str | None:
        return self.tie

    @property
    def reduced_rank(self) -> int:
        return self.factors if self.is_reduced else 0

    @property
    def rank(self) -> int:
        return self.groups * self.width

    @property
    def entries(self) -> tuple[Array, Array]:
        return np.arange(self.rank), np.arange(self.rank)

    @cached_property
    def loadings(self) -> Matrix:
        return sparse.csr_array(sparse.kron(np.ones((self.groups, 1)), np.eye(self.width)))

    def features(self, ops: Ops, parameters: Value) -> Value:
        return 1 / (np.sum(self.covariance_root(parameters) ** 2, axis=-1) + 1e-300)

    def covariance_root(self, parameters: Array) -> Array:
        entries = parameters[..., len(self.names) :]
        return entries.reshape(*entries.shape[:-1], self.width, self.factors).copy()

    def correlations(self, parameters: Array) -> Array:
        if not self.pairs:
            return parameters[..., :0]
        root = self.covariance_root(parameters)
        return correlations_between(root, root)[..., *np.tril_indices(self.width, -1)]


def correlations_between(first: Array, second: Array) -> Array:
    """The correlations of the effects of one root, in rows, with those of another of its source."""
    first, second = (
        root / np.maximum(np.linalg.norm(root, axis=-1, keepdims=True), 1e-300)
        for root in (first, second)
    )
    return np.clip(first @ second.mT, -1, 1)
