"""The exact likelihood of rows that are too many for one model matrix, as sums over chunks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.linalg.arrow import Symmetric
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.problem import Problem
from bayesgam.problem.rows import BlockSummary, Rows, RowsInMemory
from bayesgam.state import Array
from bayesgam.structure.design import Design
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import Chunks, InMemory, Sums
from bayesgam.tables.table import Table


@dataclass(frozen=True)
class ChunkReader:
    """Makes a chunk's likelihood. It has no data, so it is cheap to send to a worker."""

    structure: Structure
    parametric: Array  # with `change`, the standardized coordinates of a `Design`
    change: Array

    def __call__(self, frame: Table) -> RowLikelihood | None:
        """The likelihood of the rows with weight, in standardized coordinates; None without any."""
        structure = self.structure
        data = structure.observations(frame)
        if not (used := data.mass > 0).all():
            data, frame = data.take(used), frame.take(used)
        if not len(data):
            return None
        matrices = {name: self._matrix(name, frame) for name in structure.named}
        return RowLikelihood(structure.parameters, data, matrices, structure.offsets(frame))

    def _matrix(self, predictor: str, frame: Table) -> ModelMatrix:
        matrix = self.structure.matrix(predictor, frame)
        columns = np.flatnonzero(np.isin(matrix.dense_places, self.parametric))
        places = np.searchsorted(self.parametric, matrix.dense_places[columns])
        matrix.dense[:, columns] = matrix.dense[:, columns] @ self.change[np.ix_(places, places)]
        return matrix


class ChunkedRows(Rows):
    """Rows whose model matrices are built anew in each pass over the chunks."""

    def __init__(self, design: Design, chunks: Chunks, count: int) -> None:
        self.reader = ChunkReader(design.structure, design.parametric, design.change)
        self.chunks = chunks
        self.count = count
        self.likelihood = ChunkedLikelihood(self)

    def sum(self, summary: BlockSummary, columns: int | None = None) -> Sums:
        reader = self.reader  # so that a worker is not sent the chunks with it

        def of_chunk(frame: Table) -> Sums:
            block = reader(frame)
            return () if block is None else summary(block)

        return self.chunks.sum(of_chunk, columns or reader.structure.dense_size)


class ChunkedLikelihood(Likelihood):
    """The likelihood of rows in chunks. Each method is one pass over them."""

    def __init__(self, source: Rows) -> None:
        self.source = source
        self._latest: tuple[tuple[bytes, bytes, bool], Expansion] | None = None

    def value(self, beta: Array, theta: Array) -> float:
        """The log likelihood, from a pass that also gives the expansion for an accepted step."""
        return self.expand(beta, theta).value

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        def summary(block: RowLikelihood) -> Sums:
            part = block.expand(beta, theta, expected)
            return part.value, part.score, part.information

        key = (beta.tobytes(), theta.tobytes(), expected)
        if self._latest is None or self._latest[0] != key:
            self._latest = key, Expansion(*self.source.sum(summary))
        return self._latest[1]

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        def summary(block: RowLikelihood) -> Sums:
            return block.sensitivity(beta, theta, weight, expected)

        return Sensitivity(*self.source.sum(summary))


class ChunkedProblem(Problem):
    """The exact problem of rows in chunks.

    It keeps in memory the assembly's subsample, or all rows if there is none. Pass `in_memory` if
    the matrices of those rows are built already.
    """

    in_chunks = True

    def __init__(self, assembly: Assembly, in_memory: RowsInMemory | None = None) -> None:
        if in_memory is None:
            sample = assembly.sample
            in_memory = RowsInMemory(assembly if sample is None else assembly.take(sample))
        chunks = assembly.chunks or InMemory(assembly.frame)
        super().__init__(in_memory, ChunkedRows(in_memory.design, chunks, assembly.rows))
        self.assembly = assembly

    def with_rows(self, in_memory: RowsInMemory) -> Self:
        return type(self)(self.assembly, in_memory)


def problem_of(assembly: Assembly) -> Problem:
    """The exact problem of an assembly's rows, whether they are in memory or in chunks."""
    return ChunkedProblem(assembly) if assembly.chunks else Problem(assembly)
