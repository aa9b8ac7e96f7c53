"""The prior precision of a term's penalized coefficients, as a function of its parameters.

The parameters are log τ for each of `names`, then any `extras`. A penalty is a list of matrix
entries, so that every criterion's gradient is a sum over entries, whatever its structure.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from bayesgam.state import Array, frozen
from bayesgam.terms.band import BandInverse


@frozen("penalty")
class Penalty:
    names: tuple[str, ...]  # terms that use the same name share a parameter
    units: Array  # mgcv's smoothing parameter is units · φ/τ²
    fixed: Array  # smoothing parameters that the formula fixes, else NaN
    reach: Array  # the root mean square of the term at τ = 1

    @property
    def extras(self) -> tuple[str, ...]:
        return ()

    @property
    def rank(self) -> int:
        raise NotImplementedError

    @property
    def entries(self) -> tuple[Array, Array]:
        """The rows and columns of the entries that may be non-zero."""
        return np.arange(self.rank), np.arange(self.rank)

    def values(self, parameters: Array) -> Array:
        """The entries, for parameters along the last axis."""
        raise NotImplementedError

    def jacobian(self, parameters: Array) -> Array:
        """Parameters by entries, exact to rounding by a complex step."""
        return self.values(parameters + 1e-30j * np.eye(len(parameters))).imag * 1e30

    def log_determinant(self, parameters: Array) -> tuple[float, Array]:
        """log|precision| and its gradient."""
        values = self.values(parameters)
        return float(np.log(values).sum()), self.jacobian(parameters) @ (1 / values)


@frozen("diagonal penalty")
class DiagonalPenalty(Penalty):
    """Σ τ_j⁻² diag(weights_j). Its determinant is exact however far apart the τ lie."""

    weights: Array

    @property
    def matrices(self) -> Array:
        return self.weights[:, :, None] * np.eye(self.rank)

    @property
    def rank(self) -> int:
        return self.weights.shape[1]

    def values(self, parameters: Array) -> Array:
        return np.exp(-2 * parameters) @ self.weights

    def jacobian(self, parameters: Array) -> Array:
        return -2 * np.exp(-2 * parameters)[:, None] * self.weights


@frozen("local penalty")
class LocalPenalty(Penalty):
    """diag(weights / (τ ψ)²) with a local scale ψ per coefficient: the lasso or the horseshoe."""

    weights: Array
    kind: str
    coefficients: tuple[str, ...]

    @property
    def extras(self) -> tuple[str, ...]:
        return self.coefficients

    @property
    def rank(self) -> int:
        return len(self.weights)

    def values(self, parameters: Array) -> Array:
        return self.weights * np.exp(-2 * (parameters[..., :1] + parameters[..., 1:]))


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

    def values(self, parameters: Array) -> Array:
        return np.exp(-2 * parameters) @ self.matrices.reshape(len(self.roots), -1)

    def jacobian(self, parameters: Array) -> Array:
        return -2 * np.exp(-2 * parameters)[:, None] * self.matrices.reshape(len(self.roots), -1)

    def log_determinant(self, parameters: Array) -> tuple[float, Array]:
        # Pivoted QR of rows sorted by size is accurate row by row (Cox and Higham 1998), so a
        # weak penalty is not lost in the rounding error of a strong one.
        owner = np.repeat(np.arange(len(self.roots)), [len(root) for root in self.roots])
        rows = np.vstack(self.roots) * np.exp(-parameters)[owner, None]
        order = np.argsort(-np.abs(rows).max(axis=1))
        q, r, _ = linalg.qr(rows[order], mode="economic", pivoting=True)
        shares = np.bincount(owner[order], (q**2).sum(axis=1))
        return 2 * float(np.log(np.abs(np.diag(r))).sum()), -2 * shares


@frozen("sparse penalty")
class SparsePenalty(Penalty):
    """τ⁻² times a positive definite band matrix."""

    matrix: sparse.csr_array

    @cached_property
    def inverse(self) -> BandInverse:
        return BandInverse.of(self.matrix)

    @property
    def rank(self) -> int:
        return self.matrix.shape[0]

    @property
    def entries(self) -> tuple[Array, Array]:
        return np.repeat(np.arange(self.rank), np.diff(self.matrix.indptr)), self.matrix.indices

    def values(self, parameters: Array) -> Array:
        return np.exp(-2 * parameters) * self.matrix.data

    def log_determinant(self, parameters: Array) -> tuple[float, Array]:
        slope = np.array([-2.0 * self.rank])
        return self.inverse.log_determinant + float(slope @ parameters), slope


@frozen("correlated penalty")
class CorrelatedPenalty(Penalty):
    """Σ⁻¹ for each group. τ are the standard deviations; the extras give partial correlations."""

    groups: int
    pairs: tuple[str, ...]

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

    def correlation_root(self, parameters: Array) -> Array:
        """The Cholesky factor of the correlation matrix, from partial correlations tanh(x/2)."""
        d = len(self.names)
        root = np.zeros((*parameters.shape[:-1], d, d), dtype=parameters.dtype)
        place = d
        for row in range(d):
            left: Array | float = 1.0
            for column in range(row):
                root[..., row, column] = left * np.tanh(parameters[..., place] / 2)
                left, place = left / np.cosh(parameters[..., place] / 2), place + 1
            root[..., row, row] = left
        return root

    def correlations(self, parameters: Array) -> Array:
        root = self.correlation_root(parameters)
        rows, columns = np.tril_indices(len(self.names), -1)
        return (root @ root.mT)[..., rows, columns]

    def covariance_root(self, parameters: Array) -> Array:
        return np.exp(parameters[..., : len(self.names), None]) * self.correlation_root(parameters)

    def values(self, parameters: Array) -> Array:
        inverse = np.linalg.inv(self.correlation_root(parameters))
        inverse = inverse * np.exp(-parameters[..., None, : len(self.names)])
        return np.tile((inverse.mT @ inverse).reshape(*parameters.shape[:-1], -1), self.groups)

    def log_determinant(self, parameters: Array) -> tuple[float, Array]:
        log_sd, half = np.split(parameters, [len(self.names)])
        value = 2 * self.groups * (np.log(np.cosh(half / 2)).sum() - log_sd.sum())
        return value, self.groups * np.concatenate([np.full(len(log_sd), -2), np.tanh(half / 2)])
