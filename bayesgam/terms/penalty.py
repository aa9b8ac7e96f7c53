"""The prior precision of a term's penalized coefficients, as a function of its parameters.

The parameters are log τ for each of `names`, then any `extras`. A penalty is a list of matrix
entries, so that every criterion's gradient is a sum over entries, whatever its structure. The
entries are linear in a few features of the parameters, such as each τ⁻².
"""

import contextlib
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import linalg, sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import BlockPrecision, Matrix, Ops, Value, VectorOps
from bayesgam.errors import ModelError
from bayesgam.linalg.band import BandInverse
from bayesgam.linalg.cell_matrix import CellInverse
from bayesgam.linalg.factor import Factor
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.processes.base import Extra
from bayesgam.state import Array, frozen

_MOST_INFLATION = 1e4  # of a variance by collinearity, up to which a Cholesky factor is accurate


@frozen("penalty")
class Penalty:
    """The prior precision of one term's penalized coefficients."""

    names: tuple[str, ...]  # terms that use the same name share a parameter
    units: Array  # mgcv's smoothing parameter is units · φ/τ²
    fixed: Array  # smoothing parameters that the formula fixes, else NaN
    reach: Array  # the root mean square of the term at τ = 1

    # Whether the log determinant is that of the diagonal, up to a constant.
    determinant_is_diagonal: ClassVar[bool] = False

    @property
    def extras(self) -> tuple[str, ...]:
        """The names of the parameters beside the τ, such as correlations or local scales."""
        return ()

    @property
    def reported(self) -> tuple[Extra, ...]:
        """What each of the `extras` is, where they are correlations in time, ranges or shares."""
        return ()

    @property
    def shifted(self) -> Array:
        """The places of the τ that are not the standard deviations that users see."""
        return np.arange(0)

    @property
    def rank(self) -> int:
        """The number of penalized coefficients."""
        raise NotImplementedError

    @property
    def parts(self) -> list[Array]:
        """Sets of its rows that it does not link, and of which one can vanish without another."""
        return [np.arange(self.rank)]

    @property
    def entries(self) -> tuple[Array, Array]:
        """The rows and columns of the entries that may be non-zero."""
        return np.arange(self.rank), np.arange(self.rank)

    # The forms that a precision may have. Each is None or empty unless it has that form.

    @property
    def diagonals(self) -> Array | None:
        """The rows d_j, if the precision is Σ τ_j⁻² diag(d_j)."""
        return None

    @property
    def dense_matrices(self) -> Array | None:
        """The stack of S_j, if the precision is Σ τ_j⁻² S_j and those are not all diagonal."""
        return None

    @property
    def band(self) -> BandInverse | None:
        """The inverse of S, if the precision is τ⁻² S for a band matrix S."""
        return None

    @property
    def local(self) -> "LocalPenalty | None":
        """The lasso or horseshoe, if each coefficient has a scale of its own."""
        return None

    @property
    def correlated(self) -> "CorrelatedPenalty | None":
        """The covariance of one group's effects, if they are correlated."""
        return None

    @property
    def tied_by(self) -> str | None:
        """How the user wrote the id that correlates its effects with those of other terms."""
        return None

    @property
    def reduced_rank(self) -> int:
        """The number of factors of an rr() term, and 0 for any other."""
        return 0

    @property
    def process_ranks(self) -> tuple[int, ...]:
        """The sizes of the latent processes whose Kronecker product the precision is."""
        return ()

    def fixed_matrices(self) -> Array | None:
        """The stack of S_j, if the precision is Σ τ_j⁻² S_j, whether or not they are diagonal."""
        return self.dense_matrices

    def features(self, ops: Ops, parameters: Value) -> Value:
        """The functions in which the entries are linear, for parameters along the last axis."""
        return ops.exp(-2 * parameters)

    @cached_property
    def loadings(self) -> Matrix:
        """The matrix that takes the features to the entries."""
        raise NotImplementedError

    def fewer_features(self, parameters: Array) -> sparse.csr_array:
        """A matrix that gives all features, nearly, from a few. See `Process.fewer_features`."""
        return sparse.eye_array(self.loadings.shape[1], format="csr")

    def values(self, parameters: Array) -> Array:
        """The entries, for parameters along the last axis."""
        features = self.features(NumericOps, parameters)
        values = self.loadings @ features.reshape(-1, features.shape[-1]).T
        return values.T.reshape(*features.shape[:-1], len(values))

    def log_density(self, ops: VectorOps, parameters: Value, coefficients: Value) -> Value:
        """The log density of the normal distribution with mean zero and this precision."""
        log_determinant, squares = self._normal_terms(ops, parameters, coefficients)
        return (log_determinant - squares - self.rank * np.log(2 * np.pi)) / 2

    def _normal_terms(self, ops: VectorOps, parameters: Value, beta: Value) -> tuple[Value, Value]:
        """log|precision| and βᵀ·precision·β. Unless overridden, the precision is diagonal."""
        diagonal = ops.dot(self.loadings, self.features(ops, parameters))
        return ops.sum(ops.log(diagonal)), ops.sum(diagonal * beta**2)

    def jacobian(self, parameters: Array) -> Array:
        """The derivatives of the entries, as parameters by entries, by a complex step."""
        return self.values(parameters + 1e-30j * np.eye(len(parameters))).imag * 1e30

    def log_determinant(self, parameters: Array) -> tuple[float, Array]:
        """log|precision| and its gradient."""
        values = self.values(parameters)
        return float(np.log(values).sum()), self.jacobian(parameters) @ (1 / values)

    def draw(self, parameters: Array, noise: Array) -> Array:
        """Draws of the coefficients, from a row of parameters and of standard normals for each."""
        rows, columns = self.entries
        if np.array_equal(rows, columns):
            return noise / np.sqrt(self.values(parameters))
        draws, inverse = np.empty_like(noise), None
        for number, point in enumerate(parameters):
            precision = sparse.csr_array((self.values(point), (rows, columns)), (self.rank,) * 2)
            try:
                inverse = SparseInverse.of(precision, like=inverse)
            except np.linalg.LinAlgError as error:
                raise ModelError(
                    f"The prior of {self.names[0]} is too nearly improper at some of its draws to "
                    "be drawn from. Give its parameters firmer priors."
                ) from error
            draws[number] = inverse.root_times(noise[number])
        return draws


@frozen("diagonal penalty")
class DiagonalPenalty(Penalty):
    """Σ τ_j⁻² diag(weights_j). Its determinant is exact however far apart the τ lie."""

    weights: Array

    determinant_is_diagonal = True

    @property
    def diagonals(self) -> Array:
        return self.weights

    def fixed_matrices(self) -> Array:
        return self.matrices

    @property
    def matrices(self) -> Array:
        return self.weights[:, :, None] * np.eye(self.rank)

    @property
    def rank(self) -> int:
        return self.weights.shape[1]

    @cached_property
    def loadings(self) -> Matrix:
        return self.weights.T

    def jacobian(self, parameters: Array) -> Array:
        return -2 * np.exp(-2 * parameters)[:, None] * self.weights


@frozen("local penalty")
class LocalPenalty(Penalty):
    """diag(weights / (τ ψ)²) with a local scale ψ per coefficient: the lasso or the horseshoe."""

    weights: Array
    kind: str
    coefficients: tuple[str, ...]
    adapts: bool = False  # whether a mode estimates the horseshoe's scales, or else is a ridge

    @property
    def extras(self) -> tuple[str, ...]:
        return self.coefficients

    @property
    def rank(self) -> int:
        return len(self.weights)

    def features(self, ops: Ops, parameters: Value) -> Value:
        return ops.exp(-2 * (parameters[..., 0, None] + parameters[..., 1:]))

    @cached_property
    def loadings(self) -> Matrix:
        return sparse.diags_array(self.weights, format="csr")

    @property
    def local(self) -> "LocalPenalty":
        return self


def adapts(penalty: Penalty | None) -> bool:
    """Whether it is a horseshoe whose local scales a mode estimates."""
    return isinstance(penalty, LocalPenalty) and penalty.adapts


def with_local_scales(penalty: Penalty, coefficients: tuple[str, ...]) -> LocalPenalty:
    """A horseshoe on a diagonal penalty's coefficients."""
    assert isinstance(penalty, DiagonalPenalty)
    (weights,) = penalty.weights
    common = penalty.names, penalty.units, penalty.fixed, penalty.reach
    return LocalPenalty(*common, weights, "horseshoe", coefficients, adapts=True)


@frozen("dense penalty")
class DensePenalty(Penalty):
    """Σ τ_j⁻² BⱼᵀBⱼ, for penalties that no change of basis makes diagonal together."""

    roots: tuple[Array, ...]

    @cached_property
    def matrices(self) -> Array:
        return np.array([root.T @ root for root in self.roots])

    @property
    def rank(self) -> int:
        return self.roots[0].shape[1]

    @property
    def entries(self) -> tuple[Array, Array]:
        return np.divmod(np.arange(self.rank**2), self.rank)

    @cached_property
    def loadings(self) -> Matrix:
        return self.matrices.reshape(len(self.roots), -1).T

    def _normal_terms(self, ops: VectorOps, parameters: Value, beta: Value) -> tuple[Value, Value]:
        return weighted_sum_terms(ops, self.matrices, self.features(ops, parameters), beta)

    def jacobian(self, parameters: Array) -> Array:
        return -2 * np.exp(-2 * parameters)[:, None] * self.matrices.reshape(len(self.roots), -1)

    def log_determinant(self, parameters: Array) -> tuple[float, Array]:
        matrix = self.values(parameters).reshape(self.rank, self.rank)
        with contextlib.suppress(np.linalg.LinAlgError):
            factor = Factor(matrix)
            if (matrix.diagonal() * factor.inverse.diagonal()).max() < _MOST_INFLATION:
                traces = factor.inverse.ravel() @ self.loadings
                return factor.log_determinant, -2 * np.exp(-2 * parameters) * traces
        # Pivoted QR of rows sorted by size is accurate row by row (Cox and Higham 1998), so a
        # weak penalty is not lost in the rounding error of a strong one.
        owner = np.repeat(np.arange(len(self.roots)), [len(root) for root in self.roots])
        rows = np.vstack(self.roots) * np.exp(-parameters)[owner, None]
        order = np.argsort(-np.abs(rows).max(axis=1))
        q, r, _ = linalg.qr(rows[order], mode="economic", pivoting=True)
        shares = np.bincount(owner[order], (q**2).sum(axis=1))
        return 2 * float(np.log(np.abs(np.diag(r))).sum()), -2 * shares

    @property
    def dense_matrices(self) -> Array:
        return self.matrices


def weighted_sum_terms(
    ops: VectorOps, matrices: Array, factors: Value, beta: Value
) -> tuple[Value, Value]:
    """log|P| and βᵀPβ, for P = Σ factor·matrix. Entries that are zero throughout cost nothing."""
    size = matrices.shape[1]
    block = BlockPrecision.of(np.zeros((1, size, size)), matrices.any(axis=0))
    entries = ops.dot(matrices.reshape(len(matrices), -1).T[block.slots], factors)
    _, half = ops.solve_blocks(block, entries, np.zeros(size), np.zeros(size))
    rows, columns = np.divmod(block.slots, size)
    return 2 * half, ops.sum(np.where(rows == columns, 1, 2) * entries * beta[rows] * beta[columns])


@frozen("sparse penalty")
class SparsePenalty(Penalty):
    """τ⁻² times a positive definite band matrix."""

    matrix: sparse.csr_array

    determinant_is_diagonal = True

    @cached_property
    def inverse(self) -> CellInverse:
        return BandInverse.of(self.matrix)

    @property
    def rank(self) -> int:
        return self.matrix.shape[0]

    @property
    def entries(self) -> tuple[Array, Array]:
        return np.repeat(np.arange(self.rank), np.diff(self.matrix.indptr)), self.matrix.indices

    @cached_property
    def loadings(self) -> Matrix:
        return self.matrix.data[:, None]

    def _normal_terms(self, ops: VectorOps, parameters: Value, beta: Value) -> tuple[Value, Value]:
        log_determinant = self.inverse.log_determinant - 2 * self.rank * parameters[0]
        squares = self.features(ops, parameters)[0] * ops.quadratic_form(self.matrix, beta)
        return log_determinant, squares

    def log_determinant(self, parameters: Array) -> tuple[float, Array]:
        slope = np.array([-2.0 * self.rank])
        return self.inverse.log_determinant + float(slope @ parameters), slope

    @property
    def band(self) -> BandInverse | None:
        assert isinstance(self.inverse, BandInverse)
        return self.inverse

    def draw(self, parameters: Array, noise: Array) -> Array:
        return np.exp(parameters[:, :1]) * self.inverse.root_times(noise.T).T


@frozen("correlated penalty")
class CorrelatedPenalty(Penalty):
    """Σ⁻¹ for each group. τ are the standard deviations; the extras give partial correlations.

    With a `shift` T, they are those of the effects c at the covariates' origins, and a group's
    coefficients are T·c (see `terms/origins.py`). Σ at year 0 would be all but singular.
    """

    groups: int
    pairs: tuple[str, ...]
    shift: Array | None = None

    @property
    def shifted(self) -> Array:
        if self.shift is None:
            return np.arange(0)
        return np.flatnonzero((self.shift != np.eye(len(self.names))).any(axis=1))

    @property
    def extras(self) -> tuple[str, ...]:
        return self.pairs

    @property
    def rank(self) -> int:
        return self.groups * len(self.names)

    @property
    def entries(self) -> tuple[Array, Array]:
        d = len(self.names)
        group, row, column = np.indices((self.groups, d, d)).reshape(3, -1)
        return group * d + row, group * d + column

    def correlation_root(self, ops: Ops, parameters: Value) -> list[Value]:
        """The rows of the correlation matrix's Cholesky factor, each along the last axis.

        The partial correlations are tanh(x/2), for the extras x.
        """
        units = np.eye(len(self.names))
        place = len(self.names)
        rows = []
        for i, diagonal_unit in enumerate(units):
            row: Value = 0 * parameters[..., 0, None]
            remaining: Value = 1.0  # the length of the rest of the row
            for unit in units[:i]:
                growth = ops.exp(parameters[..., place, None] / 2)
                twice_cosh = growth + 1 / growth
                row = row + remaining * (growth - 1 / growth) / twice_cosh * unit
                remaining = remaining * 2 / twice_cosh
                place += 1
            rows.append(row + remaining * diagonal_unit)
        return rows

    def correlations(self, parameters: Array) -> Array:
        """The correlation of a group's coefficients, for each of the `pairs`."""
        root = self.covariance_root(parameters)
        root /= np.linalg.norm(root, axis=-1, keepdims=True)
        rows, columns = np.tril_indices(len(self.names), -1)
        return np.clip((root @ root.mT)[..., rows, columns], -1, 1)

    def covariance_root(self, parameters: Array) -> Array:
        """A root of the covariance of one group's coefficients."""
        root = np.stack(self.correlation_root(NumericOps, parameters), axis=-2)
        root = np.exp(parameters[..., : len(self.names), None]) * root
        return root if self.shift is None else self.shift @ root

    def _inverse_root(self, ops: Ops, parameters: Value) -> list[Value]:
        """The rows of the inverse of the Cholesky factor of Σ before any shift."""
        inverse: list[Value] = []
        units = np.eye(len(self.names))
        for i, row in enumerate(self.correlation_root(ops, parameters)):
            known = sum(row[..., j, None] * inverse[j] for j in range(i))
            inverse.append(
                (units[i] * ops.exp(-parameters[..., i, None]) - known) / row[..., i, None]
            )
        return inverse

    def features(self, ops: Ops, parameters: Value) -> Value:
        """Σ⁻¹, flattened."""
        first, second = np.divmod(np.arange(len(self.names) ** 2), len(self.names))
        return sum(
            row[..., first] * row[..., second] for row in self._inverse_root(ops, parameters)
        )

    @cached_property
    def loadings(self) -> Matrix:
        copies = np.ones((self.groups, 1))
        back = np.eye(len(self.names)) if self.shift is None else np.linalg.inv(self.shift)
        return sparse.csr_array(sparse.kron(copies, sparse.csr_array(np.kron(back, back).T), "csr"))

    def _normal_terms(self, ops: VectorOps, parameters: Value, beta: Value) -> tuple[Value, Value]:
        d = len(self.names)
        effects = [beta[j::d] for j in range(d)]
        if self.shift is not None:
            effects = [
                sum(effects[j] * row[j] for j in range(d)) for row in np.linalg.inv(self.shift)
            ]
        log_determinant: Value = 0.0
        squares: Value = 0.0
        for i, row in enumerate(self._inverse_root(ops, parameters)):
            log_determinant = log_determinant + 2 * self.groups * ops.log(row[i])
            squares = squares + ops.sum(sum(row[j] * effects[j] for j in range(i + 1)) ** 2)
        return log_determinant, squares

    def log_determinant(self, parameters: Array) -> tuple[float, Array]:
        log_sd, half = np.split(parameters, [len(self.names)])
        value = 2 * self.groups * (np.log(np.cosh(half / 2)).sum() - log_sd.sum())
        return value, self.groups * np.concatenate([np.full(len(log_sd), -2), np.tanh(half / 2)])

    @property
    def correlated(self) -> "CorrelatedPenalty":
        return self

    def draw(self, parameters: Array, noise: Array) -> Array:
        by_group = noise.reshape(len(noise), self.groups, -1)
        return (by_group @ self.covariance_root(parameters).mT).reshape(noise.shape)
