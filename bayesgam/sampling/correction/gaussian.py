"""Correct the draws of an exponential family's Gaussian working model."""

import numpy as np

from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.gaussian_model import GaussianModel, GaussianRows, at_unit_scale
from bayesgam.sampling.correction.remainders import (
    BLOCK,
    CHECKED_DRAWS,
    precise_enough,
    sample_rows,
)
from bayesgam.sampling.correction.stand_in import StandIn
from bayesgam.state import Array
from bayesgam.tables.chunks import Sums, spans

_REACH = 6.0  # standard deviations of a row's linear predictor
_NODES = np.cos(np.pi * (np.arange(7) + 0.5) / 7)  # Chebyshev's


class GaussianStandIn(StandIn[GaussianModel]):
    """A Gaussian working model, whose log weights come from the exact deviance at each draw."""

    def log_weights(self, column_weights: Array, hyper: Array) -> Array | None:
        working = self.problem.source
        log_sigma = self.problem.structure.log_sigma(hyper)
        twice_scale = 2 * np.exp(2 * working.log_sigma)

        def estimate(noise: float) -> tuple[Array, float]:
            exact, error = deviances(working, column_weights, noise * twice_scale)
            found = (working.deviances(column_weights) - exact) * np.exp(-2 * log_sigma) / 2
            found += working.scale_curvature * (log_sigma - working.log_sigma) ** 2 / 2
            return found, error / twice_scale

        return precise_enough(estimate)


def deviances(working: GaussianRows, column_weights: Array, noise: float) -> tuple[Array, float]:
    """The deviance of all rows at each draw, and its greatest error at the outermost draws.

    In an exponential family a row's deviance depends on a draw through one number, and is
    interpolated by a polynomial in that. `noise` is the sd that sampling the rows may add.
    """
    centre = column_weights.mean(axis=0)
    gaps = column_weights - centre
    spread = gaps.T @ gaps / len(gaps)
    single_gaps = np.ascontiguousarray(gaps.T, np.float32)
    checked = np.argsort(np.sum(gaps @ working.sums.information * gaps, axis=1))[-CHECKED_DRAWS:]
    extreme = gaps[checked].T
    to_powers = np.linalg.inv(np.vander(_NODES, increasing=True))
    # The root mean square of u³, u⁴ and so on, for a normal u of which `_REACH` sds make 1.
    typical = np.sqrt([15, 105, 945, 10395]) / _REACH ** np.arange(3, 7)
    count = working.count

    def sums(block: RowLikelihood) -> Sums:
        family, data, matrix = block.family, block.data, block.mu_matrix
        x = matrix.toarray()
        (eta,) = block.predictors(centre).values()
        reach = _REACH * np.sqrt(np.einsum("ij,ij->i", x @ spread, x).clip(1e-300))
        moves = np.vstack([_NODES[:, None] * reach, (x @ extreme).T])
        values = family.deviance(data, at_unit_scale(family, eta + moves))
        powers = to_powers @ values[: len(_NODES)]
        x /= reach[:, None]
        rows, factors = sample_rows(typical @ np.abs(powers[3:]), noise**2 * len(data) / count)
        higher = (powers[3:, rows] * factors).astype(np.float32)
        return (
            powers[0].sum(),
            powers[1] @ x,
            x.T @ (powers[2, :, None] * x),
            _higher_powers(x[rows].astype(np.float32), single_gaps, higher),
            values[len(_NODES) :].sum(axis=1),
        )

    level, slope, curve, rest, exact = working.sum(sums, len(centre))
    total = level + gaps @ slope + np.sum(gaps @ curve * gaps, axis=1) + rest
    return total, float(np.abs(total[checked] - exact).max())


def _higher_powers(x: Array, gaps: Array, powers: Array) -> Array:
    """Σ over rows of c₃u³ + c₄u⁴ + ..., with u = x·gaps. Being small, these can be float32."""
    total = np.zeros(gaps.shape[1])
    for rows in spans(len(x), 4 * BLOCK // gaps.shape[1]):
        u = x[rows] @ gaps
        power = u * u
        for coefficients in powers[:, rows]:
            power *= u
            total += coefficients @ power
    return total
