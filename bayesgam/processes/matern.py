"""A Matérn field of smoothness 1 on a mesh of triangles (Lindgren, Rue and Lindström 2011)."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Ops, Value
from bayesgam.bases.traits import Domain
from bayesgam.processes.base import Extra, Pattern, Process
from bayesgam.processes.mesh import Mesh
from bayesgam.processes.spectrum import Spectrum
from bayesgam.state import Array, frozen

_SHORT = 0.05  # of the data's diameter: the default prior puts 5% of the range below this


@frozen("process spde")
class Matern(Process):
    """bs="spde": Q = (κ⁴C + 2κ²G + GC⁻¹G)/(4πκ²), with C the lumped mass and G the stiffness.

    Its weights are the field's values at the nodes. x is the log of the range √8/κ, in the
    coordinates' own units. C and κ are held in units of the data's `diameter`.
    """

    vertices: Array
    triangles: Array
    diameter: float
    loops: tuple[Array, ...] = ()  # of a boundary that the field may not cross
    covariates = 2

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh(self.vertices, self.triangles)

    @property
    def rank(self) -> int:
        return len(self.vertices)

    @cached_property
    def extras(self) -> tuple[Extra, ...]:
        fine = float(np.quantile(self.mesh.side_lengths.max(axis=1), 0.1))
        # Beyond some thousand edges, Q is too ill-conditioned to factorize.
        longest = max(min(5 * self.diameter, 2000 * fine), self.diameter)
        shortest = min(fine / 2, _SHORT * self.diameter)
        extra = Extra(
            "range",
            lower=0.0,
            upper=np.inf,
            start=np.log(self.diameter / 4),
            least=np.log(shortest),
            most=np.log(longest),
            short=_SHORT * self.diameter,
            dimension=2,
        )
        return (extra,)

    def contains(self, x: Array) -> Array:
        return self.mesh.locate(x)[0] >= 0

    def functions(self, x: Array) -> sparse.csr_array:
        """A row is zero outside the mesh."""
        triangle, weights = self.mesh.locate(x)
        starts = 3 * np.arange(len(x) + 1)
        entries = (weights.ravel(), self.triangles[triangle].ravel(), starts)
        matrix = sparse.csr_array(entries, (len(x), self.rank))
        matrix.sort_indices()
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _mass(self) -> Array:
        return self.mesh.mass() / self.diameter**2

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        return self.mesh.stiffness()

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self._mass, self._stiffness)

    def _log_kappa(self, x: Value) -> Value:
        return np.log(np.sqrt(8) * self.diameter) - x

    @cached_property
    def pattern(self) -> Pattern:
        root = self.roots[1]
        matrices = [sparse.diags_array(self._mass), 2 * self._stiffness, root.T @ root]
        return Pattern.of([(matrix + matrix.T) / (8 * np.pi) for matrix in matrices])

    def features(self, ops: Ops, x: Value) -> Value:
        """κ², 1 and κ⁻²."""
        return ops.exp(self._log_kappa(x[..., np.zeros(3, dtype=int)]) * np.array([2.0, 0, -2]))

    @cached_property
    def roots(self) -> list[sparse.csr_array]:
        """R = (κ·C^(1/2) + κ⁻¹·C^(-1/2)·G)/(2√π)."""
        return [
            sparse.diags_array(self._mass**0.5, format="csr"),
            sparse.csr_array(sparse.diags_array(self._mass**-0.5) @ self._stiffness),
        ]

    def root_weights(self, ops: Ops, x: Value) -> list[Value]:
        kappa = ops.exp(self._log_kappa(x[0]))
        return [kappa / np.sqrt(4 * np.pi), 1 / (kappa * np.sqrt(4 * np.pi))]

    def log_determinant_terms(self, ops: Ops, x: Value) -> Value:
        """log|Q| = 2Σ log(κ² + λᵢ) + log|C| − n·log(4πκ²), for the eigenvalues λ of C⁻¹G."""
        points, weights = self._spectrum.quadrature
        log_kappa = self._log_kappa(x[0])
        shared = np.log(self._mass / (4 * np.pi)).sum() - 2 * self.rank * log_kappa
        return 2 * weights * ops.log(ops.exp(2 * log_kappa) + points) + shared / len(points)

    def draw(self, x: Array, noise: Array) -> Array:
        """R⁻¹·noise, which is N(0, Q⁻¹). x is draws by 1, and `noise` draws by nodes."""
        kappa = np.exp(self._log_kappa(x[:, 0]))
        solved = self._spectrum.solve(kappa**2, noise)
        return np.sqrt(4 * np.pi) * kappa[:, None] * solved / np.sqrt(self._mass)

    @property
    def _domain(self) -> Domain:
        return Domain("mesh", loops=self.loops)
