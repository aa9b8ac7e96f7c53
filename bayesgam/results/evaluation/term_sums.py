"""Sums of terms at the rows of a frame, including groups and times that the fit never saw."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from bayesgam.errors import choose
from bayesgam.families.links import Link
from bayesgam.fitted.belief import Belief, population_root
from bayesgam.fitted.streams import Stream
from bayesgam.linalg.matrix import Block, ModelMatrix
from bayesgam.predictors.placed import Placed, known_parts
from bayesgam.results.evaluation.bands import Quantity
from bayesgam.results.evaluation.unseen_times import UnseenTimes
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import spans
from bayesgam.tables.table import Table

NEW_GROUPS = ("error", "sample", "zero")
_BLOCK = 2**18  # values of draws, which stay in the processor's cache


@dataclass(frozen=True)
class Novelty:
    """The rows that belong to one new group, and the term's columns there."""

    placed: Placed
    name: str
    rows: Array
    columns: Array
    in_symmetric_prior: bool = False  # whether its categories share a formula

    def noise(self, belief: Belief) -> Array:
        """Standard normal values, seeded by name, so that a group has one curve in all rows."""

        def named(label: str, stream: Stream = belief.stream) -> Array:
            shape = len(belief.hyper), belief.population_roots(self.placed).shape[-1], 1
            return stream.generator(f"{label}\0{self.name}").standard_normal(shape)

        if (population := self.placed.term.population) and population.source:
            return named(population.source, belief.stream.joint)
        of_category = named(self.placed.label)
        # Log odds against one reference have its part in common, and so the correlation ½.
        return (
            (of_category + named(self.placed.term.label)) / 2**0.5
            if self.in_symmetric_prior
            else of_category
        )

    def variance(self, hyper: Array) -> Array:
        """The variance of the group's part in each of its rows, at these hyperparameters."""
        return np.sum((self.columns @ population_root(self.placed, hyper)) ** 2, axis=1)

    def draws(self, belief: Belief) -> Array:
        """The group's part of the linear predictor, as its rows by draws."""
        effects = belief.population_roots(self.placed) @ self.noise(belief)
        return self.columns @ effects[..., 0].T


@dataclass(frozen=True)
class Linear:
    """A sum of terms at some rows, as a function of the coefficients.

    It is the matrix times the column weights, plus the offset, plus the effects of any new groups
    and of series at new times.
    """

    matrix: ModelMatrix
    offset: Array | float = 0.0
    novelties: list[Novelty | UnseenTimes] = field(default_factory=list)

    def _matrix_at_centre(self, belief: Belief) -> ModelMatrix:
        """The matrix with the columns of new times, which depend on the hyperparameters."""
        matrix = self.matrix
        blocks = []
        for times in self.novelties:
            if isinstance(times, UnseenTimes):
                spread = sparse.eye_array(matrix.rows, format="csc")[:, times.rows].tocsr()
                blocks.append((spread @ times.block(belief.hyper_centre), times.placed.places))
        if not blocks:
            return matrix
        blocks += [(matrix.dense, matrix.dense_places), (matrix.sparse, matrix.sparse_places)]
        return ModelMatrix(blocks, matrix.rows, matrix.size)

    def centre(self, belief: Belief) -> Array:
        """The sum in each row, at the centre of the belief."""
        return self._matrix_at_centre(belief).dot(belief.centre) + self.offset

    def sd(self, belief: Belief) -> Array:
        """The sum's standard deviation in each row, under a normal belief."""
        assert belief.root is not None
        matrix = self._matrix_at_centre(belief)
        if belief.cell_covariance is None:
            variance = np.sum(matrix.dot(belief.root) ** 2, axis=1)
        else:
            variance = matrix.quadratic(belief.covariance)
        for novelty in self.novelties:
            variance[novelty.rows] += novelty.variance(belief.hyper_centre)
        return np.sqrt(variance)

    def draws(self, belief: Belief) -> Array:
        """The sum, as rows by draws."""
        values = self.matrix.dot(belief.column_weights) + np.reshape(self.offset, (-1, 1))
        for novelty in self.novelties:
            values[novelty.rows] += novelty.draws(belief)
        return values

    def draws_in_blocks(self, belief: Belief) -> Iterator[Array]:
        """The sum's draws, a few rows at a time. There must be no new groups or times."""
        matrix = self.matrix
        offsets = np.broadcast_to(self.offset, matrix.rows)
        columns = np.column_stack([matrix.dense, offsets])
        column_weights = np.vstack(
            [belief.column_weights[matrix.dense_places], np.ones(len(belief.hyper))]
        )
        entries = matrix.sparse.data, matrix.sparse_places[matrix.sparse.indices]
        sparse_part = sparse.csr_array((*entries, matrix.sparse.indptr), (matrix.rows, matrix.size))
        for rows in spans(matrix.rows, _BLOCK // len(belief.hyper)):
            values = columns[rows] @ column_weights
            if sparse_part.nnz:
                values += sparse_part[rows] @ belief.column_weights
            yield values

    def values(self, belief: Belief, centre: bool) -> Array:
        """The sum as rows by draws. At the `centre` of the belief, there is one draw."""
        return self.centre(belief)[:, None] if centre else self.draws(belief)


def term_blocks(
    terms: Sequence[Placed], frame: Table, new_groups: str = "error"
) -> tuple[list[tuple[Block, Array]], list[Novelty | UnseenTimes]]:
    """Each term's columns with their places, and the new groups and times among the rows."""
    choose("new_groups", new_groups, NEW_GROUPS)
    blocks: list[tuple[Block, Array]] = []
    novelties: list[Novelty | UnseenTimes] = []
    for placed in terms:
        found = placed.term.block_with_unseen(frame, new_groups, placed.label)
        blocks.append((found.block, placed.places))
        novelties += [Novelty(placed, new.name, new.rows, new.columns) for new in found.new_groups]
        if found.new_times:
            novelties.append(UnseenTimes(placed, found.new_times))
    return blocks, novelties


def sum_of(
    structure: Structure,
    terms: Sequence[Placed],
    frame: Table,
    offset: Array | float = 0.0,
    new_groups: str = "error",
) -> Linear:
    """The sum of some terms, with their known parts, plus the formula's `offset`."""
    blocks, novelties = term_blocks(terms, frame, new_groups)
    offset = offset + known_parts(terms, frame)
    if structure.observation_model.prior_correlation_root is not None:
        novelties = [
            replace(n, in_symmetric_prior=True) if isinstance(n, Novelty) else n for n in novelties
        ]
    return Linear(ModelMatrix(blocks, len(frame), structure.size), offset, novelties)


def sum_near(
    structure: Structure,
    terms: Sequence[Placed],
    frame: Table,
    nearby: Table,
    offset: Array | float = 0.0,
    new_groups: str = "error",
) -> Linear:
    """The sum of some terms at `nearby`, a small step from `frame` that may leave their domains."""
    blocks = []
    others = []
    for placed in terms:
        if (block := placed.term.block_near(frame, nearby)) is None:
            others.append(placed)
        else:
            blocks.append((block, placed.places))
            offset = offset + placed.term.known_part(nearby)
    rest = sum_of(structure, others, nearby, offset, new_groups)
    matrix = rest.matrix
    blocks += [(matrix.dense, matrix.dense_places), (matrix.sparse, matrix.sparse_places)]
    return replace(rest, matrix=ModelMatrix(blocks, len(frame), structure.size))


def linear_quantity(
    size: int,
    build: Callable[[slice], Linear],
    belief: Belief,
    link: Link | None = None,
) -> Quantity:
    """The quantity of `size` rows whose sum of terms `build` gives for each slice of them."""
    cache: dict[tuple[int, int], Linear] = {}

    def at(rows: slice) -> Linear:
        if (key := (rows.start, rows.stop)) not in cache:
            cache.clear()
            cache[key] = build(rows)
        return cache[key]

    def draws(rows: slice) -> Array:
        return at(rows).draws(belief)

    def blocks(rows: slice) -> Iterator[Array]:
        if not (linear := build(rows)).novelties:
            yield from linear.draws_in_blocks(belief)
            return
        stop, step = min(rows.stop, size), max(8 * _BLOCK // len(belief.hyper), 1)
        for start in range(rows.start, stop, step):
            yield build(slice(start, min(start + step, stop))).draws(belief)

    link = link or Link("identity")
    if belief.root is None:
        return Quantity(size, draws, link=link, blocks=blocks)
    return Quantity(
        size, draws, lambda rows: at(rows).centre(belief), lambda rows: at(rows).sd(belief), link
    )
