"""The prior precision of a latent series, a latent field, or the product of the two."""

import functools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Matrix, Ops, Value, VectorOps
from bayesgam.processes.base import Extra, Pattern, Process
from bayesgam.state import Array, frozen
from bayesgam.terms.penalty import Penalty


@frozen("process penalty")
class ProcessPenalty(Penalty):
    """τ⁻² times the Kronecker product of the processes' precisions. The last varies fastest."""

    processes: tuple[Process, ...]

    @property
    def reported(self) -> tuple[Extra, ...]:
        return tuple(extra for process in self.processes for extra in process.extras)

    @property
    def extras(self) -> tuple[str, ...]:
        return tuple(f"{extra.kind} {self.names[0]}" for extra in self.reported)

    @property
    def rank(self) -> int:
        return math.prod(process.rank for process in self.processes)

    @cached_property
    def _pattern(self) -> Pattern:
        whole = self.processes[0].pattern
        for process in self.processes[1:]:
            pattern = process.pattern
            whole = Pattern(
                rows=np.add.outer(whole.rows * process.rank, pattern.rows).ravel(),
                columns=np.add.outer(whole.columns * process.rank, pattern.columns).ravel(),
                loadings=_kronecker([whole.loadings, pattern.loadings]),
            )
        return whole

    @property
    def entries(self) -> tuple[Array, Array]:
        return self._pattern.rows, self._pattern.columns

    @cached_property
    def loadings(self) -> Matrix:
        return self._pattern.loadings

    @property
    def parts(self) -> list[Array]:
        found = [np.zeros(1, dtype=int)]
        for process in self.processes:
            found = [
                np.add.outer(a * process.rank, b).ravel() for a in found for b in process.parts
            ]
        return found

    def with_extras(self, parameters: Value) -> list[tuple[Process, Value]]:
        """Each process with its extras, from parameters along the last axis."""
        pairs = []
        start = 1
        for process in self.processes:
            pairs.append((process, parameters[..., start : start + len(process.extras)]))
            start += len(process.extras)
        return pairs

    def features(self, ops: Ops, parameters: Value) -> Value:
        product = ops.exp(-2 * parameters[..., :1])
        count = 1
        for process, x in self.with_extras(parameters):
            of_process = process.pattern.loadings.shape[1]
            count *= of_process
            earlier, latest = np.divmod(np.arange(count), of_process)
            product = product[..., earlier] * process.features(ops, x)[..., latest]
        return product

    def fewer_features(self, parameters: Array) -> sparse.csr_array:
        return _kronecker([p.fewer_features(x) for p, x in self.with_extras(parameters)])

    def _normal_terms(self, ops: VectorOps, parameters: Value, beta: Value) -> tuple[Value, Value]:
        """log|precision| and βᵀ·precision·β, applying each process's root along its axis."""
        log_determinant = -2 * self.rank * parameters[0]
        shape = [process.rank for process in self.processes]
        innovations = beta
        for axis, (process, x) in enumerate(self.with_extras(parameters)):
            terms = process.log_determinant_terms(ops, x)
            log_determinant = log_determinant + self.rank / process.rank * ops.sum(terms)
            before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
            shape[axis] = process.roots[0].shape[0]
            row = np.arange(math.prod(shape)) // after % shape[axis]
            total: Value = 0.0
            for root, weights in zip(process.roots, process.root_weights(ops, x), strict=True):
                along = _kronecker([sparse.eye_array(before), root, sparse.eye_array(after)])
                by_row = weights[row] if getattr(weights, "ndim", 0) else weights
                total = total + by_row * ops.dot(along, innovations)
            innovations = total
        return log_determinant, ops.exp(-2 * parameters[0]) * ops.sum(innovations**2)

    def log_determinant(self, parameters: Array) -> tuple[float, Array]:
        def at(point: Array) -> complex:
            total = -2 * self.rank * point[0]
            for process, x in self.with_extras(point):
                total += (
                    self.rank / process.rank * process.log_determinant_terms(NumericOps, x).sum()
                )
            return total

        steps = parameters + 1e-30j * np.eye(len(parameters))
        return float(at(parameters).real), np.array([at(step).imag * 1e30 for step in steps])

    @property
    def process_ranks(self) -> tuple[int, ...]:
        return tuple(process.rank for process in self.processes)


def _kronecker(matrices: Sequence[sparse.sparray]) -> sparse.csr_array:
    return sparse.csr_array(functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), matrices))
