"""A latent process as a term: a series, a spatial field, or the product of the two."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Matrix, Ops, Value, VectorOps
from bayesgam.errors import DataError
from bayesgam.processes.base import Extra, Pattern, Process
from bayesgam.processes.series import Series
from bayesgam.processes.times import Placement
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table
from bayesgam.terms.base import By
from bayesgam.terms.margins import Margin
from bayesgam.terms.penalty import Penalty
from bayesgam.terms.smooth import Smooth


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
            own = process.pattern
            whole = Pattern(
                rows=np.add.outer(whole.rows * process.rank, own.rows).ravel(),
                columns=np.add.outer(whole.columns * process.rank, own.columns).ravel(),
                loadings=_kronecker([whole.loadings, own.loadings]),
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
        """Each process with its x, from parameters along the last axis."""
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
            own_count = process.pattern.loadings.shape[1]
            count *= own_count
            earlier, own = np.divmod(np.arange(count), own_count)
            product = product[..., earlier] * process.features(ops, x)[..., own]
        return product

    def fewer_features(self, parameters: Array) -> sparse.csr_array:
        return _kronecker([p.fewer_features(x) for p, x in self.with_extras(parameters)])

    def _normal_terms(self, ops: VectorOps, parameters: Value, beta: Value) -> tuple[Value, Value]:
        """The root of a Kronecker product is applied along one axis after another."""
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


@frozen("latent term")
class Latent(Smooth):
    """Each margin's basis is a `Process`. `transform` picks the functions that were not aliased."""

    transform: sparse.csr_array

    is_sparse = True

    @property
    def processes(self) -> tuple[Process, ...]:
        return tuple(margin.basis for margin in self.margins if isinstance(margin.basis, Process))

    def multiplier(self, frame: Table) -> Array:
        """The value of `by` in each row, or 1 where the frame does not have it."""
        if self.by and self.by.variable in frame.columns:
            return self.by.values(frame).astype(float)
        return np.ones(len(frame))

    @property
    def series(self) -> Series | None:
        return next((process for process in self.processes if isinstance(process, Series)), None)

    @property
    def time(self) -> str | None:
        """The variable of its series."""
        return next((m.variables[0] for m in self.margins if isinstance(m.basis, Series)), None)

    @property
    def bounded(self) -> tuple[str, ...]:
        """A forecast is no extrapolation."""
        return tuple(name for name in super().bounded if name != self.time)

    def placement(self, frame: Table) -> Placement:
        """Of the rows' times, among the nodes of its series."""
        assert self.series is not None
        margin = self.margins[self.processes.index(self.series)]
        return self.series.place(margin.points(frame))

    def unseen(self, frame: Table) -> Array:
        """Which of its rows are at times that its coefficients do not give."""
        found = np.zeros(len(frame), dtype=bool)
        if self.series is not None:
            rows = np.flatnonzero(self.multiplier(frame))
            found[rows] = ~self.series.is_known(self.placement(frame.take(rows)))
        return found

    def block(self, frame: Table) -> sparse.csr_array:
        if (unseen := self.unseen(frame)).any():
            raise DataError(
                f"{self.label} was not fitted at the times in {frame.name_rows(unseen)}, and this "
                "question cannot forecast it. Ask at its own times, or use predict() or effect()."
            )
        return super().block(frame)

    def block_at_seen(self, frame: Table, unseen: Array) -> sparse.csr_array:
        """With zeros in the rows that are `unseen`."""
        return sparse.diags_array(1.0 * ~unseen, format="csr") @ super().block(frame)

    def unchecked_block(self, frame: Table) -> sparse.csr_array:
        multiplier = self.multiplier(frame)
        rows = np.flatnonzero(multiplier)
        own = frame.take(rows)
        factors = [
            process.functions(margin.points(own))
            for process, margin in zip(self.processes, self.margins, strict=True)
        ]
        shape = (len(frame), len(rows))
        spread = sparse.csr_array((multiplier[rows], (rows, np.arange(len(rows)))), shape)
        return spread @ functools.reduce(sparse_row_kronecker, factors) @ self.transform

    def without(self, columns: Sequence[int]) -> "Latent":
        return replace(self, transform=self.transform[:, np.delete(np.arange(self.size), columns)])


def latent_term(label: str, margins: Sequence[Margin], by: By | None, reach: float = 1.0) -> Latent:
    """Only a lone process may have `free` functions. `reach` is the size of a numeric `by`."""
    processes = tuple(margin.basis for margin in margins if isinstance(margin.basis, Process))
    reach *= processes[0].reach
    penalty = ProcessPenalty((label,), np.ones(1), np.full(1, np.nan), np.array([reach]), processes)
    size = processes[0].free + penalty.rank
    return Latent(label, penalty, tuple(margins), sparse.eye_array(size, format="csr"), by)


def sparse_row_kronecker(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Row by row products of all columns, with the right one's varying fastest."""
    entries = left.tocoo()
    pairs = right[entries.row].tocoo()  # a copy of its row for each entry on the left
    columns = entries.col[pairs.row].astype(np.int64) * right.shape[1] + pairs.col
    shape = (left.shape[0], left.shape[1] * right.shape[1])
    values = entries.data[pairs.row] * pairs.data
    return sparse.csr_array((values, (entries.row[pairs.row], columns)), shape)


def _kronecker(matrices: Sequence[sparse.sparray]) -> sparse.csr_array:
    return sparse.csr_array(functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), matrices))
