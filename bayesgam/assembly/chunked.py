"""The exact likelihood of rows that are too many to hold, as sums over chunks of them."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.likelihood import (
    Expansion,
    Likelihood,
    RowLikelihood,
    Sensitivity,
    WarpedLikelihood,
)
from bayesgam.assembly.problem import Problem, pearson_sums
from bayesgam.assembly.separation import separated_coefficients
from bayesgam.assembly.structure import Structure
from bayesgam.families.base import Observations
from bayesgam.state import Array
from bayesgam.tables.chunks import Chunks, InMemory
from bayesgam.tables.table import Table
from bayesgam.terms.matrix import ModelMatrix


@dataclass(frozen=True)
class Reader:
    """What a chunk is read with. It holds no data, so it is cheap to send to a worker."""

    structure: Structure
    parametric: Array
    change: Array

    def __call__(self, frame: Table) -> tuple[Observations, ModelMatrix, Array]:
        """The rows with weight: responses, the matrix in working coordinates, and offsets."""
        data = self.structure.observations(frame)
        if not (used := data.mass > 0).all():
            data, frame = data.take(used), frame.take(used)
        if not len(data):
            return data, ModelMatrix([], 0, self.structure.size, self.structure.cells), np.empty(0)
        matrix = self.structure.matrix(0, frame)
        own = np.isin(matrix.dense_places, self.parametric)
        matrix.dense[:, own] = matrix.dense[:, own] @ self.change
        return data, matrix, self.structure.predictors[0].offset(frame)

    def at(self, eta: Array, sigma: float = 1.0) -> dict[str, Any]:
        return {"eta": eta, "mu": self.structure.family.transform.inverse(eta), "sigma": sigma}


class ChunkedLikelihood(Likelihood):
    """Each method is one pass over the data."""

    def __init__(self, reader: Reader, chunks: Chunks) -> None:
        self.reader = reader
        self.chunks = chunks
        self._latest: tuple[Any, Expansion] | None = None

    def total(self, summary: Callable[[RowLikelihood], tuple[Any, ...]]) -> tuple[Any, ...]:
        """The sum of a summary of each chunk's likelihood."""
        reader = self.reader

        def one(frame: Table) -> tuple[Any, ...]:
            data, matrix, offset = reader(frame)
            if not len(data):
                return ()
            return summary(RowLikelihood(reader.structure, data, [matrix], [offset]))

        return self.chunks.sum(one, reader.structure.dense_size)

    def value(self, beta: Array, theta: Array) -> float:
        """A step that is accepted is expanded next, so one pass does for both."""
        return self.expand(beta, theta).value

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        def sums(rows: RowLikelihood) -> tuple[Any, ...]:
            part = rows.expand(beta, theta, expected)
            return part.value, part.score, part.information

        key = (beta.tobytes(), theta.tobytes(), expected)
        if self._latest is None or self._latest[0] != key:
            self._latest = key, Expansion(*self.total(sums))
        return self._latest[1]

    def sensitivity(
        self, beta: Array, theta: Array, weight: Array, expected: bool = False
    ) -> Sensitivity:
        def sums(rows: RowLikelihood) -> tuple[Any, ...]:
            return tuple(vars(rows.sensitivity(beta, theta, weight, expected)).values())

        return Sensitivity(*self.total(sums))


class ChunkedProblem(Problem):
    """A problem whose own rows are a subsample, which gives only its coordinates and a start."""

    def __init__(self, assembly: Assembly) -> None:
        sample = assembly if assembly.sample is None else assembly.take(assembly.sample)
        self.subsample = Problem(sample)
        vars(self).update(vars(self.subsample))  # which spares building its matrices twice
        self.chunks = assembly.chunks or InMemory(assembly.frame)
        self.reader = Reader(self.structure, self.parametric, self.change)
        self.all_rows = ChunkedLikelihood(self.reader, self.chunks)
        self._count = assembly.rows
        self._use(self.all_rows)

    def _use(self, likelihood: Likelihood) -> None:
        self.linear = likelihood
        shaped = any(placed.warp for placed in self.structure.placed)
        self.likelihood = WarpedLikelihood(self.structure, likelihood) if shaped else likelihood

    def with_likelihood(self, likelihood: Likelihood) -> Self:
        result = copy.copy(self)
        result._use(likelihood)
        return result

    @property
    def count(self) -> int:
        return self._count

    def deviance(self, beta: Array, theta: Array) -> float:
        weights = self.structure.weights_of(beta)

        def sums(rows: RowLikelihood) -> tuple[Any, ...]:
            return (rows.family.deviance(rows.data, rows.at(weights, theta)).sum(),)

        return float(self.all_rows.total(sums)[0])

    def pearson(self, beta: Array, theta: Array) -> Array:
        weights = self.structure.weights_of(beta)

        def sums(rows: RowLikelihood) -> tuple[Any, ...]:
            return (pearson_sums(rows.family, rows.data, rows.at(weights, theta)),)

        return self.all_rows.total(sums)[0]

    def _escape(self, places: Array, columns: Array, signs: Array) -> Array:
        """Rows from all the data that stand in the way of a direction join the subsample's."""
        reader, family = self.reader, self.structure.family
        while (direction := separated_coefficients(columns, signs)).any():

            def against(frame: Table, direction: Array = direction) -> tuple[Any, ...]:
                data, matrix, _ = reader(frame)
                own, pulls = matrix.toarray(places), np.asarray(family.escapes(data))
                gains = np.where(pulls == 0, -np.abs(own @ direction), pulls * (own @ direction))
                worst = np.argsort(gains)[: min(20, (gains < -1e-5).sum())]
                return [own[worst]], [pulls[worst]]

            rows, more = map(np.concatenate, self.chunks.sum(against, self.structure.size))
            if not len(rows):
                break
            columns, signs = np.vstack([columns, rows]), np.append(signs, more)
        return direction
