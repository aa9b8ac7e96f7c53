"""The numerical problem that both the optimizer and the sampler solve."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.observations.likelihood import Likelihood
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.observations.separation import separated_coefficients
from bayesgam.observations.warped_likelihood import WarpedLikelihood
from bayesgam.problem.rows import Rows, RowsInMemory
from bayesgam.state import Array
from bayesgam.tables.chunks import Sums


class ResponsePoint(NamedTuple):
    """One response's own problem, with its coefficients and scalars at a point of the whole."""

    problem: "Problem"
    beta: Array
    theta: Array
    places: Array  # of those coefficients in the whole problem, or −1 where one is tied


class Absorption(NamedTuple):
    """Unpenalized coefficients that take up matrix·β for each unit of a loading."""

    loading: int
    places: Array
    matrix: Array


class Problem:
    """A likelihood and a prior, as functions of the standardized coefficients β.

    The `design` of the rows `in_memory` gives the coordinates and the prior. The likelihood is that
    of `source`, which by default is those rows. Where it is a working model or rows in chunks, the
    rows in memory may be only a subsample, and `frame`, `data`, `matrices`, `offsets` and `rows`
    describe that subsample.
    """

    in_chunks = False
    near: tuple[Array, Array] | None = None  # hyperparameters and coefficients near the optimum
    known_start: Array | None = None  # coefficients from which every search should start

    def __init__(self, rows: Assembly | RowsInMemory, source: Rows | None = None) -> None:
        self.in_memory = rows if isinstance(rows, RowsInMemory) else RowsInMemory(rows)
        self.source = source or self.in_memory
        self.count = self.source.count

        self.design = design = self.in_memory.design
        self.structure = design.structure
        self.priors = design.priors
        self.precision = design.precision
        self.unpenalized = design.unpenalized
        self.flat = design.flat

        self.frame = design.frame
        self.data = self.in_memory.data
        self.matrices = design.matrices
        self.offsets = design.offsets
        self.mu_matrix = design.matrices[self.structure.parameters.mu]
        self.mu_offset = design.offsets[self.structure.parameters.mu]
        self.rows = self.in_memory.block

        self.linear = self.source.likelihood  # of the column weights
        self.likelihood: Likelihood = self.linear  # of the coefficients, with the warp
        if any(placed.warp for placed in self.structure.placed):
            self.likelihood = WarpedLikelihood(self.structure, self.linear)

    def with_rows(self, in_memory: RowsInMemory) -> Self:
        """A copy of the problem for other rows in memory, such as the same under new priors."""
        return type(self)(in_memory)

    @property
    def responses(self) -> tuple["Problem", ...]:
        """The problem of each response, which has the rows. Only a joint model has others."""
        return (self,)

    def with_responses(self, responses: Sequence["Problem"]) -> Self:
        """A copy with changed `responses`."""
        (only,) = responses
        return only  # type: ignore[return-value]

    def at_responses(self, beta: Array, theta: Array) -> Iterator[ResponsePoint]:
        yield ResponsePoint(self, beta, theta, np.arange(len(beta)))

    def from_responses(self, betas: Sequence[Array], theta: Array) -> Array:
        """The coefficients that come nearest to giving each of the `responses` its own."""
        return betas[0]

    def absorptions(self, beta: Array, theta: Array) -> list[Absorption]:
        """How a joint model's intercepts and slopes take up its shared terms, near a point."""
        return []

    @cached_property
    def subsample(self) -> "Problem":
        """The problem of the rows in memory alone, which gives a cheap start for many rows."""
        return Problem(self.in_memory)

    @property
    def for_pilot(self) -> "Problem":
        """The problem on which a sampler's pilot is sought: this one, or one that is safer."""
        return self

    @property
    def all_rows(self) -> Rows:
        """The rows with their exact likelihood, in this problem's standardized coordinates."""
        return self.source

    @property
    def reads_rows(self) -> bool:
        """Whether each value of the likelihood takes a pass over the rows."""
        return not self.linear.quadratic

    @property
    def sampled_rows(self) -> int:
        """How many rows `log_likelihood` reads, if it reads any."""
        return len(self.data)

    def log_likelihood(self, ops: VectorOps, column_weights: Value, theta: Value) -> Value:
        """The formula that NUTS runs on, from sufficient statistics if there are any."""
        summed = self.linear.from_sums(ops, column_weights, theta)
        return self.rows.summed_over_rows(ops, column_weights, theta) if summed is None else summed

    def to_model(self, beta: Array) -> Array:
        """The coefficients that users see, from standardized ones."""
        return self.design.to_model(beta)

    def to_standardized(self, coefficients: Array) -> Array:
        """Standardized coefficients, from those that users see."""
        return self.design.to_standardized(coefficients)

    def deviance(self, beta: Array, theta: Array) -> float:
        return self.source.deviance(self.structure.column_weights(beta), theta)

    def pearson(self, beta: Array, theta: Array) -> Array:
        """The Pearson statistic of all rows, and the sum that Fletcher's correction needs."""
        return self.source.pearson(self.structure.column_weights(beta), theta)

    def flat_places(self, *predictors: str) -> Array:
        """The places of these predictors' coefficients that have flat priors and act linearly."""
        terms = [p for p in self.structure.terms_of(*predictors) if not p.warp]
        places = np.concatenate([np.arange(0), *(placed.places for placed in terms)])
        return places[self.flat[places]]

    def names_along(self, direction: Array, *predictors: str) -> list[str]:
        """The coefficients, or smooths, that a direction of the standardized ones moves."""
        structure = self.structure
        places = self.flat_places(*predictors)
        direction = self.to_model(direction)
        if (change := structure.observation_model.to_reported(structure)) is not None:
            direction = change @ direction
        columns = sum(structure.matrix(name, self.frame).toarray(places) for name in predictors)
        sizes = np.abs(direction[places]) * np.std(columns, axis=0)
        names = {
            i: structure.coefficient_names[i] if placed.is_parametric else placed.label
            for placed in structure.placed
            for i in placed.places
        }
        return list(dict.fromkeys(names[i] for i in places[sizes >= 1e-4 * sizes.max()]))

    @cached_property
    def separated(self) -> list[str]:
        """The terms along which the likelihood rises without end, under flat priors."""
        predictors = self.structure.observation_model.separable
        places = self.flat_places(*predictors)
        if not len(places):
            return []
        direction = np.zeros(self.structure.size)
        signs = self.structure.family.escapes(self.data)
        if (runaway := self.linear.runaway_direction(places)) is not None:
            direction[places] = runaway
        elif signs is not None and signs.any():
            direction[places] = self._separating_direction(places, signs)
        return self.names_along(direction, *predictors) if direction.any() else []

    def _separating_direction(self, places: Array, signs: Array) -> Array:
        """A direction of the coefficients at `places` that separates all rows, or else zero.

        It is sought among the rows in memory, to which any other rows that contradict it are added.
        """
        columns = self.mu_matrix.toarray(places)
        direction = separated_coefficients(columns, signs)
        while direction.any() and self.source is not self.in_memory:
            more_columns, more_signs = _rows_against(self.source, places, direction)
            if not len(more_signs):
                break
            columns = np.vstack([columns, more_columns])
            signs = np.append(signs, more_signs)
            direction = separated_coefficients(columns, signs)
        return direction


def _rows_against(source: Rows, places: Array, direction: Array) -> tuple[Array, Array]:
    """The columns and signs of each block's 20 rows that lose most along a direction, if any do."""

    def summary(block: RowLikelihood) -> Sums:
        columns = block.mu_matrix.toarray(places)
        signs = np.asarray(block.family.escapes(block.data))
        moves = columns @ direction
        gains = np.where(signs == 0, -np.abs(moves), signs * moves)
        worst = np.argsort(gains)[: min(20, (gains < -1e-5).sum())]
        return [columns[worst]], [signs[worst]]

    columns, signs = source.sum(summary)
    return np.concatenate(columns), np.concatenate(signs)
