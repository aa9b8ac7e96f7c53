"""Round a large model matrix to single precision, since a gradient's time goes to reading it.

What the rounding takes from the predictors at the pilot is given back in the offsets. The error
left is 10⁻⁷ of a draw's distance from the pilot, however large the predictors are themselves.
"""

import copy

from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.linalg.rounding import rounded_if_large
from bayesgam.problem.problem import Problem
from bayesgam.state import Array


def with_single_precision(problem: Problem, beta: Array, theta: Array) -> Problem:
    """A problem whose `log_likelihood` reads rounded matrices, and is unchanged at `beta`."""
    points = problem.at_responses(beta, theta)
    return problem.with_responses([_rounded(each.problem, each.beta) for each in points])


def _rounded(problem: Problem, beta: Array) -> Problem:
    if not problem.reads_rows:
        return problem
    weights = problem.structure.column_weights(beta)
    matrices, offsets = dict(problem.rows.matrices), dict(problem.rows.offsets)
    for name, matrix in problem.rows.matrices.items():
        if not isinstance(matrix, ModelMatrix):
            continue
        if (rounded := rounded_if_large(matrix.dense)) is not matrix.dense:
            blocks = [(rounded, matrix.dense_places), (matrix.sparse, matrix.sparse_places)]
            matrices[name] = ModelMatrix(blocks, matrix.rows, matrix.size, matrix.cells)
            offsets[name] = offsets[name] + (matrix.dense - rounded) @ weights[matrix.dense_places]
    result = copy.copy(problem)
    result.rows = copy.copy(problem.rows)
    result.rows.matrices, result.rows.offsets = matrices, offsets
    return result
