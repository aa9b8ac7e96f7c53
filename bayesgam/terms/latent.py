"""A latent process as a term: a series, a spatial field, or the product of the two."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesgam.errors import DataError
from bayesgam.processes.base import Process
from bayesgam.processes.matern import Matern
from bayesgam.processes.series import Series
from bayesgam.processes.times import Placement
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role, Term
from bayesgam.terms.margins import Margin
from bayesgam.terms.multipliers import By, multiplier_at
from bayesgam.terms.process_penalty import ProcessPenalty
from bayesgam.terms.products import Product
from bayesgam.terms.smooth import Smooth
from bayesgam.terms.unseen import BlockWithUnseen, NewTimes, sparse_row_kronecker


@frozen("latent term")
class Latent(Smooth):
    """A smooth whose margins' bases are each a `Process`.

    `transform` picks the functions that were not aliased.
    """

    penalty: ProcessPenalty
    transform: sparse.csr_array

    role = Role.LATENT
    is_sparse = True

    @property
    def processes(self) -> tuple[Process, ...]:
        return tuple(margin.basis for margin in self.margins if isinstance(margin.basis, Process))

    @property
    def series(self) -> Series | None:
        return next((process for process in self.processes if isinstance(process, Series)), None)

    @property
    def time(self) -> str | None:
        """The variable that is the time of the term's series, if it has one."""
        return next((m.variables[0] for m in self.margins if isinstance(m.basis, Series)), None)

    @property
    def bounded(self) -> tuple[str, ...]:
        """The coordinates of any field. Time is left out, since a forecast is no extrapolation."""
        return tuple(name for name in super().bounded if name != self.time)

    def products(self, column_weights: Array) -> list[Product] | None:
        """A new time is forecast from the series' prior, which no table of coefficients does."""
        return None

    def placement(self, frame: Table) -> Placement:
        """Where the rows' times lie among the nodes of the term's series."""
        assert self.series is not None
        margin = self.margins[self.processes.index(self.series)]
        return self.series.place(margin.points(frame))

    def unseen(self, frame: Table) -> Array:
        """Which rows are at times that the coefficients do not give."""
        found = np.zeros(len(frame), dtype=bool)
        if self.series is not None:
            rows = np.flatnonzero(multiplier_at(self.by, frame))
            found[rows] = ~self.series.is_known(self.placement(frame.take(rows)))
        return found

    def block(self, frame: Table) -> sparse.csr_array:
        if (unseen := self.unseen(frame)).any():
            raise DataError(
                f"{self.label} was not fitted at the times in {frame.name_rows(unseen)}, and this "
                "question cannot forecast it. Ask at its own times, or use predict() or effect()."
            )
        return super().block(frame)

    def block_with_unseen(self, frame: Table, new_groups: str, label: str) -> BlockWithUnseen:
        unseen = self.unseen(frame)
        block = sparse.diags_array(1.0 * ~unseen, format="csr") @ super().block(frame)
        if self.series is None or not unseen.any():
            return BlockWithUnseen(block)
        part = frame.take(unseen)
        times = NewTimes(
            label=label,
            rows=np.flatnonzero(unseen),
            series=self.series,
            placement=self.placement(part),
            in_space=self._in_space(part),
            penalty=self.penalty,
            transform=self.transform,
        )
        return BlockWithUnseen(block, new_times=times)

    def _in_space(self, frame: Table) -> sparse.csr_array:
        """The rows by the functions of its field, or by one constant, times any `by`."""
        multiplier = sparse.diags_array(multiplier_at(self.by, frame), format="csr")
        for process, margin in zip(self.processes, self.margins, strict=True):
            if process is not self.series:
                return multiplier @ process.functions(margin.points(frame))
        return multiplier @ sparse.csr_array(np.ones((len(frame), 1)))

    def block_near(self, frame: Table, nearby: Table) -> sparse.csr_array:
        self.block(frame)  # which refuses rows outside the mesh, or at unseen times
        return self.unchecked_block(nearby)

    def unchecked_block(self, frame: Table) -> sparse.csr_array:
        multiplier = multiplier_at(self.by, frame)
        rows = np.flatnonzero(multiplier)
        reached = frame.take(rows)
        factors = [
            process.functions(margin.points(reached))
            for process, margin in zip(self.processes, self.margins, strict=True)
        ]
        shape = (len(frame), len(rows))
        spread = sparse.csr_array((multiplier[rows], (rows, np.arange(len(rows)))), shape)
        return spread @ functools.reduce(sparse_row_kronecker, factors) @ self.transform

    def without(self, columns: Sequence[int]) -> "Latent":
        return replace(self, transform=self.transform[:, np.delete(np.arange(self.size), columns)])


def latent_term(label: str, margins: Sequence[Margin], by: By | None, reach: float = 1.0) -> Latent:
    """The latent term with these margins. `reach` is the size of a numeric `by`.

    Only a lone process may have `free` functions.
    """
    processes = tuple(margin.basis for margin in margins if isinstance(margin.basis, Process))
    reach *= processes[0].reach
    penalty = ProcessPenalty((label,), np.ones(1), np.full(1, np.nan), np.array([reach]), processes)
    size = processes[0].free + penalty.rank
    return Latent(label, penalty, tuple(margins), sparse.eye_array(size, format="csr"), by)


@dataclass(frozen=True)
class MeshField:
    """The Matérn field of a latent term, which may be multiplied by a series."""

    matern: Matern
    margin: Margin  # which reads the field's coordinates
    penalty: ProcessPenalty

    def range(self, parameters: Array) -> float:
        """The field's range, at these parameters of the term's penalty."""
        pairs = self.penalty.with_extras(parameters)
        return float(np.exp(next(x for process, x in pairs if isinstance(process, Matern))[0]))


def mesh_field(term: Term) -> MeshField | None:
    """A term's Matérn field, if it has one."""
    for margin in term.margins:
        if isinstance(margin.basis, Matern) and isinstance(term.penalty, ProcessPenalty):
            return MeshField(margin.basis, margin, term.penalty)
    return None
