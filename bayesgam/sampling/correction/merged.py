"""A working model of counts in many groups, with one row for each group.

With m the means at the pilot, and δ and b the moves of the dense and of a group's coefficients, the
group's means sum to eᵇ·Σ m·exp(xᵀδ). Many rows pin δ down, so that is close to
A·exp(b + x̄ᵀδ) + ½·Σ m·((x − x̄)ᵀδ)², where A = Σ m and x̄ = Σ m·x/A. It stays far from quadratic in
b, as it must where a group has few events.
"""

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.matrix import ModelMatrix, RowOperator
from bayesgam.observations.row_likelihood import RowLikelihood, linear_predictor
from bayesgam.problem.problem import Problem
from bayesgam.sampling.correction.stand_in import StandIn
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.threads import in_threads

_BLOCK = 2**19  # rows times draws


class MergedLikelihood(RowLikelihood):
    """The exact likelihood, except in the formula that it gives the sampler."""

    def __init__(self, problem: Problem, groups: Array, reference: Array) -> None:
        super().__init__(
            problem.structure.parameters, problem.data, problem.matrices, problem.offsets
        )
        matrix = problem.mu_matrix
        self.reference = reference
        self.pull = matrix.transpose_dot(self.data.mass * self.data.y)
        self.means = (
            self.data.mass * np.exp(self.predictors(reference)[self.parameters.mu]) + 1e-300
        )
        self.totals = np.bincount(groups, self.means)
        shares = sparse.csr_array(
            (self.means / self.totals[groups], (groups, np.arange(matrix.rows)))
        )
        centres = shares @ matrix.dense
        spread = matrix.dense - centres[groups]
        self.within = spread.T @ (self.means[:, None] * spread)
        firsts = np.unique(groups, return_index=True)[1]
        blocks = [(centres, matrix.dense_places), (matrix.sparse[firsts], matrix.sparse_places)]
        self.merged = ModelMatrix(blocks, len(firsts), matrix.size)

    def from_sums(self, ops: VectorOps, beta: Value, theta: Value) -> Value:
        """The log likelihood of the merged rows as a formula, up to a constant."""
        gap = beta - self.reference
        totals = ops.exp(linear_predictor(ops, self.merged, np.log(self.totals), gap))
        total = ops.sum(self.pull * gap) - ops.sum(totals)
        if not len(self.within):
            return total
        return total - ops.quadratic_form(self.within, gap[self.merged.dense_places]) / 2

    def errors(self, column_weights: Array) -> Array:
        """The exact log likelihood less the merged one, for each column of `column_weights`."""
        gaps = np.ascontiguousarray(column_weights - self.reference[:, None])
        dense = gaps[self.merged.dense_places]
        within = np.sum(dense * (self.within @ dense), axis=0) / 2
        merged = _summed_means(self.merged, self.totals, gaps)
        return merged + within - _summed_means(self.mu_matrix, self.means, gaps)


def _summed_means(matrix: RowOperator, means: Array, gaps: Array) -> Array:
    """Σ means·exp(X·gap), for each column of gaps."""

    def of_block(rows: slice) -> Array:
        moves = matrix.take(np.arange(*rows.indices(matrix.rows))).dot(gaps)
        return means[rows] @ np.exp(moves, out=moves)

    return np.asarray(sum(in_threads(of_block, spans(matrix.rows, _BLOCK // gaps.shape[1]))))


class MergedProblem(Problem):
    """A problem whose rows are merged within `groups`, and which is exact at `beta`."""

    linear: MergedLikelihood

    def __init__(self, original: Problem, groups: Array, beta: Array) -> None:
        super().__init__(original.in_memory)
        self.linear = MergedLikelihood(original, groups, original.structure.column_weights(beta))


class MergedStandIn(StandIn[MergedProblem]):
    """Merged rows, whose log weights are summed exactly over all rows."""

    def log_weights(self, column_weights: Array, hyper: Array) -> Array:
        return self.problem.linear.errors(column_weights.T)
