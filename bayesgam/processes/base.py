"""What a latent process is: sparse basis functions, and a sparse precision for their weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Ops, Value
from bayesgam.bases.base import Basis
from bayesgam.bases.traits import Smoothness
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.state import Array


@dataclass(frozen=True)
class Extra:
    """A parameter of a prior beside its sd, such as a correlation or a range.

    It is held as x: the logit of its place between `lower` and `upper`, or its log if `upper` is
    infinite. REML starts x at `start`, and keeps it between `least` and `most`.
    """

    kind: str  # "rho", "range" or "share"
    lower: float
    upper: float
    start: float = 0.0
    least: float = -10.0
    most: float = 10.0
    short: float = np.nan  # of a range: the default prior puts 5% below this
    dimension: int = 1  # of the space that a range is measured in


@dataclass(frozen=True)
class Pattern:
    """A symmetric matrix that is linear in some features. Both of its triangles are listed."""

    rows: Array
    columns: Array
    loadings: sparse.csr_array  # entries by features

    @classmethod
    def of(cls, matrices: Sequence[sparse.csr_array]) -> "Pattern":
        """Σ feature·matrix."""
        size = matrices[0].shape[0]
        parts = [sparse.coo_array(matrix) for matrix in matrices]
        keys = np.concatenate([part.row.astype(np.int64) * size + part.col for part in parts])
        distinct, entry = np.unique(keys, return_inverse=True)
        feature = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
        values = np.concatenate([part.data for part in parts])
        loadings = sparse.csr_array((values, (entry, feature)), (len(distinct), len(parts)))
        return cls(distinct // size, distinct % size, loadings)


class Process(Basis):
    """A process of sd 1. All but the first `free` of its weights have the precision Q = RᵀR.

    Q and R depend on x, the vector of its `extras`. The functions of x use only arithmetic, exp,
    expm1, log and log1p, since they are differentiated by a complex step.
    """

    by_values = True

    @property
    def rank(self) -> int:
        """The number of rows of Q."""
        raise NotImplementedError

    @property
    def free(self) -> int:
        """The number of functions with flat priors. They come first."""
        return 0

    @property
    def extras(self) -> tuple[Extra, ...]:
        return ()

    @property
    def reach(self) -> float:
        """Its typical size over the data, which is its sd unless it is a walk."""
        return 1.0

    @property
    def parts(self) -> list[Array]:
        """Sets of Q's rows that it does not link, and of which one can vanish without another."""
        return [np.arange(self.rank)]

    def functions(self, x: Array) -> sparse.csr_array:
        """Rows by the `free` + `rank` functions, for points as rows by covariates."""
        raise NotImplementedError

    def evaluate(self, x: Array) -> Array:
        return self.functions(x).toarray()

    @cached_property
    def pattern(self) -> Pattern:
        """Q, as a function of the `features`."""
        raise NotImplementedError

    def features(self, ops: Ops, x: Value) -> Value:
        """For x along the last axis. The result has the features along its last axis."""
        return np.ones(1)

    def fewer_features(self, x: Array) -> sparse.csr_array:
        """A square M with few columns in use, for which M·features is near the features.

        It must be equal to them at x, and give a positive definite Q everywhere. Only the speed
        of sampling depends on it, so it matters where the features are more than a few dozen.
        """
        return sparse.eye_array(self.pattern.loadings.shape[1], format="csr")

    @cached_property
    def roots(self) -> list[sparse.csr_array]:
        """The matrices B of one shape, with which R = Σ diag(weights)·B."""
        raise NotImplementedError

    def root_weights(self, ops: Ops, x: Value) -> list[Value]:
        """For each of the `roots`, one number or one for each of its rows. x is one vector."""
        return [1.0]

    def log_determinant_terms(self, ops: Ops, x: Value) -> Value:
        """A vector that sums to log|Q|. x is one vector."""
        raise NotImplementedError

    def draw(self, x: Array, noise: Array) -> Array:
        """Draws from N(0, Q⁻¹), for x as draws by extras, and noise as draws by Q's rows.

        Unless it is overridden, x may only scale each of the `parts`.
        """
        pattern, start = self.pattern, np.zeros(x.shape[1])
        precision = self.precision(start)
        features = self.features(NumericOps, x) * np.ones((len(x), 1))
        is_diagonal = pattern.rows == pattern.columns
        loadings = pattern.loadings[is_diagonal][np.argsort(pattern.rows[is_diagonal])]
        scales = np.sqrt(precision.diagonal()[:, None] / (loadings @ features.T))
        return (scales * SparseInverse.of(precision).root_times(noise.T)).T

    def precision(self, x: Array) -> sparse.csr_array:
        pattern = self.pattern
        values = pattern.loadings @ self.features(NumericOps, x)
        return sparse.csr_array((values, (pattern.rows, pattern.columns)), (self.rank, self.rank))

    @property
    def _smoothness(self) -> Smoothness:
        return Smoothness(1)
