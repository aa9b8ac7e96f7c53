"""The functions with which a formula is written once, whatever it is then run on.

A formula takes `ops` as an argument, and otherwise uses only arithmetic and indexing. `NumericOps`
runs it on arrays and jets, `TensorOps` on PyTensor's tensors, and `TapeOps` records it for the
compiled sampler.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from bayesgam.state import Array

Value: TypeAlias = Any  # a number or an array, or the jet, tensor or traced vector of the `ops`
Matrix: TypeAlias = Array | sparse.csr_array


@dataclass(frozen=True)
class BlockPrecision:
    """A symmetric, block diagonal matrix: a constant information, plus a prior that varies."""

    information: Array  # blocks by width by width
    slots: Array  # the places of the prior's entries in the flattened upper triangles

    @classmethod
    def of(cls, information: Array, in_prior: Array) -> "BlockPrecision":
        """`in_prior` marks the entries that the prior may have."""
        return cls(information, np.flatnonzero(np.triu(in_prior.reshape(information.shape))))

    @property
    def stops(self) -> Array:
        """For each row of a block's upper Cholesky factor, the column after its last entry."""
        filled = self.information != 0
        filled.flat[self.slots] = True
        width = filled.shape[1]
        pattern = filled.any(axis=0) | np.eye(width, dtype=bool)
        return np.maximum.accumulate(width - pattern[:, ::-1].argmax(axis=1))


@dataclass(frozen=True, eq=False)
class Profile:
    """Where a symmetric band matrix has entries, on and above its diagonal."""

    size: int
    rows: Array
    columns: Array

    @property
    def band(self) -> int:
        return int((self.columns - self.rows).max())

    @property
    def stops(self) -> Array:
        """For each row of its upper Cholesky factor, the column after the last entry."""
        last = np.arange(self.size)
        np.maximum.at(last, self.rows, self.columns)
        return np.maximum.accumulate(last) + 1


class Ops(Protocol):
    """Functions of each element."""

    def exp(self, x: Value, /) -> Value: ...

    def expm1(self, x: Value, /) -> Value: ...

    def log(self, x: Value, /) -> Value: ...

    def log1p(self, x: Value, /) -> Value: ...

    def softplus(self, x: Value, /) -> Value:
        """log(1 + eˣ)."""

    def log1mexp(self, x: Value, /) -> Value:
        """log(1 − eˣ), for x below 0."""

    def log_ndtr(self, x: Value, /) -> Value:
        """The log of the standard normal distribution function."""

    def gammaln(self, x: Value, /) -> Value: ...

    def arctan(self, x: Value, /) -> Value: ...

    def sin(self, x: Value, /) -> Value: ...

    def floor(self, x: Value, /) -> Value: ...

    def where(self, condition: Value, a: Value, b: Value, /) -> Value: ...

    def constant(self, x: Value, /) -> Value:
        """The value, without its derivatives."""

    def log_wright(self, log_z: Value, shape: Value, /) -> Value:
        """Wright's function, log Σ zʲ / (j! Γ(j·shape)) over j = 1, 2, ..., for a shape above 0."""

    def log_gamma_tails(self, shape: Value, log_x: Value, /) -> tuple[Value, Value]:
        """log P(X ≤ x) and log P(X > x), for a gamma variable of scale 1 and a finite log x."""

    def log_beta_tails(self, a: Value, b: Value, logit: Value, /) -> tuple[Value, Value]:
        """log P(X ≤ x) and log P(X > x), for a beta variable and a finite logit of x."""

    def log_sum(self, term: Callable[..., Value], count: int, /, *arguments: Value) -> Value:
        """log Σ exp(term(k, *arguments)) over k = 0, ..., count − 1, for finite terms.

        `term` gets many k at once, as an array. All that differs by row must be an argument.
        """


class VectorOps(Ops, Protocol):
    """And functions of whole vectors. The matrices are constants."""

    def sum(self, x: Value, /) -> Value: ...

    def dot(self, matrix: Matrix, x: Value, /) -> Value: ...

    def quadratic_form(self, matrix: Matrix, x: Value, /) -> Value:
        """xᵀMx, for a symmetric M."""

    def searchsorted(self, edges: Array, x: Value, /) -> Value:
        """How many of the ascending edges lie below each element."""

    def gather(self, table: Value, places: Value, /) -> Value:
        """The table's elements at places that `searchsorted` has given."""

    def concatenate(self, parts: Sequence[Value], /) -> Value: ...

    def scatter(self, size: int, parts: Sequence[tuple[Array, Value]], /) -> Value:
        """The vector with each part's values at its places, and zero elsewhere."""

    def band_solve(self, factor: Array, x: Value, /, transposed: bool = False) -> Value:
        """L⁻¹x or L⁻ᵀx, where `factor[d, j]` is L[j + d, j]."""

    def triangular_solve(
        self, lower: sparse.csc_array, x: Value, /, transposed: bool = False
    ) -> Value:
        """L⁻¹x or L⁻ᵀx."""

    def solve_band(
        self, profile: Profile, entries: Value, target: Value, z: Value, /
    ) -> tuple[Value, Value]:
        """H⁻¹·target + L⁻ᵀz and log|L|, where H = LLᵀ has these entries."""

    def solve_blocks(
        self, precision: BlockPrecision, prior: Value, target: Value, z: Value, /
    ) -> tuple[Value, Value]:
        """H⁻¹·target + L⁻ᵀz and log|L|, where H = LLᵀ has the given entries for its prior."""
