"""Correct the draws of a quadratic working model in the coefficients and the family's scalars."""

import numpy as np

from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.joint_model import JointModel, QuadraticRows, Taylor
from bayesgam.sampling.correction.remainders import (
    CHECKED_DRAWS,
    precise_enough,
    summed_remainders,
)
from bayesgam.sampling.correction.row_quadratics import Centre, RowQuadratics
from bayesgam.sampling.correction.stand_in import StandIn
from bayesgam.state import Array
from bayesgam.tables.chunks import Sums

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
        rows = RowQuadratics.of(block, Centre(centre, scalars))
        few = np.append(probes, checked)
        measured = rows.remainders(gaps[few], scalar_gaps[few])
        sizes = np.sqrt(np.mean(measured[:_PROBES] ** 2, axis=0))
        rest = summed_remainders(rows, sizes, noise**2 * len(rows) / count, gaps, scalar_gaps)
        return *Taylor.of(block, rows.derivatives), rest, measured[_PROBES:].sum(axis=1)

    *parts, rest, exact = working.sum(sums)
    total = Taylor(*parts).at(gaps, scalar_gaps) + rest
    return total, float(np.abs(rest[checked] - exact).max())
