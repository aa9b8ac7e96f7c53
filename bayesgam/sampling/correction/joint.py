"""Correct the draws of a quadratic working model in the coefficients and the family's scalars."""

from functools import partial

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.observations.row_likelihood import RowDerivatives, RowLikelihood
from bayesgam.problem.joint_model import JointModel, QuadraticRows, Taylor
from bayesgam.sampling.correction.remainders import (
    BLOCK,
    CHECKED_DRAWS,
    precise_enough,
    sample_rows,
)
from bayesgam.sampling.correction.stand_in import StandIn
from bayesgam.state import Array
from bayesgam.tables.chunks import Sums, spans

_PROBES = 6  # draws, at which each row's remainder is measured


class JointStandIn(StandIn[JointModel]):
    """A quadratic working model, whose log weights are the sum of its rows' remainders."""

    def log_weights(self, column_weights: Array, hyper: Array) -> Array | None:
        working = self.problem.source
        theta = hyper[:, self.problem.structure.first_scalar :]

        def estimate(noise: float) -> tuple[Array, float]:
            exact, error = log_likelihoods(working, column_weights, theta, noise)
            return exact - working.likelihood.values(column_weights, theta), error

        return precise_enough(estimate)


def log_likelihoods(
    working: QuadraticRows, column_weights: Array, theta: Array, noise: float
) -> tuple[Array, float]:
    """The log likelihood of all rows at each draw, and its greatest error at the outermost draws.

    `noise` is the sd that sampling the rows may add.
    """
    centre, scalars = column_weights.mean(axis=0), theta.mean(axis=0)
    gaps, scalar_gaps = column_weights - centre, theta - scalars
    curvature = working.likelihood.taylor
    checked = np.argsort(curvature.fall(gaps, scalar_gaps))[-CHECKED_DRAWS:]
    probes = np.linspace(0, len(gaps) - 1, _PROBES).astype(int)
    count = working.count

    def sums(block: RowLikelihood) -> Sums:
        derivatives = block.row_derivatives(centre, scalars, in_scalars=True)
        predictors = list(block.predictors(centre).values())
        remainders = partial(_remainders, block, derivatives, predictors, scalars)
        everything = np.arange(len(block.data))
        few = np.append(probes, checked)
        measured = remainders(everything, gaps[few], scalar_gaps[few])
        sizes = np.sqrt(np.mean(measured[:_PROBES] ** 2, axis=0))
        rows, factors = sample_rows(sizes, noise**2 * len(everything) / count)
        rest = np.zeros(len(gaps))
        for part in spans(len(rows), BLOCK // len(gaps)):
            rest += remainders(rows[part], gaps, scalar_gaps) @ factors[part]
        return *Taylor.of(block, derivatives), rest, measured[_PROBES:].sum(axis=1)

    *parts, rest, exact = working.sum(sums)
    total = Taylor(*parts).at(gaps, scalar_gaps) + rest
    return total, float(np.abs(rest[checked] - exact).max())


def _remainders(
    block: RowLikelihood,
    derivatives: RowDerivatives,
    predictors: list[Array],
    scalars: Array,
    rows: Array,
    gaps: Array,
    scalar_gaps: Array,
) -> Array:
    """Each row's log density less its quadratic, as an array of draws by rows.

    The draws lie at `gaps` and `scalar_gaps` from where the derivatives were taken.
    """
    moves = [matrix.take(rows).dot(gaps.T).T for matrix in block.matrices.values()]
    moves += list(scalar_gaps.T[:, :, None])
    centres = [*(eta[rows] for eta in predictors), *scalars]
    linked = [centre + move for centre, move in zip(centres, moves, strict=True)]
    at = block.parameters.in_order(linked)
    left = block.family.log_density(NumericOps, block.data.take(rows), at)
    left = left - derivatives.values[rows]
    scores, observed = derivatives.scores[rows], derivatives.observed[rows]
    for a, move in enumerate(moves):
        pull = sum(observed[:, a, b] * other for b, other in enumerate(moves))
        left -= move * (scores[:, a] - pull / 2)
    return left
