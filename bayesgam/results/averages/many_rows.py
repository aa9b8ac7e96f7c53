"""Sum a mean, or its slope, over very many rows at every draw, without an array of them all.

This serves a mean that is the inverse link of one sum of terms, as most are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from bayesgam.progress import counted
from bayesgam.results.evaluation.bands import MANY_VALUES
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.stencils import Point, Stencil
from bayesgam.results.evaluation.term_sums import Linear, sum_near
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.tables.table import Table
from bayesgam.threads import available_cores, in_threads

if TYPE_CHECKING:
    from bayesgam.results.averages.sum_kernel import TiledDraws

_MOST_ROWS = 8192  # of which one thread builds the model matrix at once
_MOST_ENTRIES = 2_000_000  # in that matrix


@dataclass(frozen=True)
class ManyRows:
    """What sums the target of an evaluator, or its derivative by a `stencil`."""

    evaluator: Evaluator
    stencil: Stencil | None
    draws: "TiledDraws"  # of the column weights, of 1, and of half a population's covariances

    @classmethod
    def of(cls, evaluator: Evaluator, stencil: Stencil | None, rows: int) -> "ManyRows | None":
        """None if the rows are few, or if the target is not of the kind that this can sum."""
        target, belief, population = evaluator.target, evaluator.belief, evaluator.population
        if rows * len(belief.hyper) < MANY_VALUES or target.function or target.sums:
            return None
        from bayesgam.results.averages.sum_kernel import LINKS, TiledDraws

        if target.link.name not in LINKS or (population and not evaluator.has_closed_form):
            return None
        parts = [belief.column_weights, np.ones((1, len(belief.hyper)))]
        if population and target.link.name == "log":
            parts.append(population.covariance_draws / 2)
        return cls(evaluator, stencil, TiledDraws(np.vstack(parts)))

    def sums(
        self, table: Table, levels: Array, weights: Array, otherwise: Callable[[slice], Array]
    ) -> Array:
        """Levels by draws, for rows whose `levels` rise from 0 without a gap.

        `otherwise` gives the same for a slice of the rows that has new groups or times.
        """
        frame = self.evaluator.frame(table)
        points = self.stencil.points(table, self.evaluator.frame) if self.stencil else []

        def of_rows(rows: slice) -> Array | None:
            here = frame.take(rows)
            linear = self.evaluator.linear(here, *self.evaluator.target.predictors)
            if linear.novelties:
                return None
            matrix = self._columns(linear, here)
            if points:
                first, *others = (self._weighted(point.take(rows), here) for point in points)
                matrix = sparse.vstack([matrix, sum(others, first)], "csr")
            link = self.evaluator.target.link.name
            return self.draws.sums(link, matrix, levels[rows] - levels[rows][0], weights[rows])

        most = min(_MOST_ROWS, _MOST_ENTRIES // self.evaluator.belief.row_width)
        chunks = spans(len(table), min(most, -(-len(table) // available_cores())))
        totals = np.zeros((levels[-1] + 1, len(self.evaluator.belief.hyper)))
        found = counted(in_threads(of_rows, chunks), "chunk", len(chunks))
        for rows, sums in zip(chunks, found, strict=True):
            first, last = levels[rows][[0, -1]]
            totals[first : last + 1] += otherwise(rows) if sums is None else sums
        return totals

    def _weighted(self, point: Point, frame: Table) -> sparse.csr_array:
        """The part of the predictor that the stencil moves, at a point and times its weights."""
        evaluator, stencil, nearby = self.evaluator, self.stencil, point.frame
        assert stencil is not None
        moving = [placed for placed in evaluator.terms if placed in stencil.moving]
        offset = evaluator.offset(nearby, *evaluator.target.predictors)
        structure, new_groups = evaluator.fitted.structure, evaluator.request.new_groups
        linear = sum_near(structure, moving, frame, nearby, offset, new_groups)
        return sparse.diags_array(point.weights) @ self._columns(linear, nearby)

    def _columns(self, linear: Linear, frame: Table) -> sparse.csr_array:
        """The matrix that takes the `draws` to a sum of terms, with any population's shift."""
        matrix, height = linear.matrix, self.draws.height
        dense = [matrix.dense, np.broadcast_to(linear.offset, matrix.rows)]
        if (population := self.evaluator.population) and height > matrix.size + 1:
            dense.append(population.variance_loadings(frame))
        both = sparse.hstack([_stored_by_rows(np.column_stack(dense)), matrix.sparse], "csr")
        places = [matrix.dense_places, np.arange(matrix.size, height), matrix.sparse_places]
        entries = both.data, np.concatenate(places)[both.indices], both.indptr
        return sparse.csr_array(entries, (matrix.rows, height))


def _stored_by_rows(dense: Array) -> sparse.csr_array:
    """`sparse.csr_array(dense)`, which takes several times as long."""
    rows, width = dense.shape
    entries = dense.ravel(), np.tile(np.arange(width), rows), width * np.arange(rows + 1)
    matrix = sparse.csr_array(entries, dense.shape)
    matrix.eliminate_zeros()
    return matrix
