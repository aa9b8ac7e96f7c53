"""Cox's partial likelihood, with Breslow's and Peto's handling of ties."""

from typing import Any, NamedTuple

import numpy as np

from bayesgam.autodiff.ops import Value
from bayesgam.families.cox import martingale_deviance
from bayesgam.linalg.arrow import Symmetric
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.cox.hazard_likelihood import HazardLikelihood
from bayesgam.observations.cox.risk_sets import ArrayOps
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.likelihood import Expansion, Sensitivity
from bayesgam.observations.model import RowData
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.row_likelihood import linear_predictor
from bayesgam.state import Array


class _Moments(NamedTuple):
    risks: Array  # each row's weight times its hazard ratio
    jumps: Array  # each set's events over its total risk
    exposure: Array  # each row's weight times its cumulative hazard
    means: Array  # sets by columns: the mean row, weighted by risk


class PartialLikelihood(HazardLikelihood):
    """Σ over events of η − log Σ exp(η), where the inner sum is over the rows then at risk.

    The information is the sum, over events, of the covariance of the columns in the risk set.
    """

    def __init__(self, parameters: Parameters, timeline: Timeline, given: RowData) -> None:
        super().__init__(parameters, timeline, given)
        matrix = self.at_exits
        # A constant in η cancels. It is taken out, lest a covariate such as a year overflow.
        self.centre = np.zeros(matrix.size)
        self.centre[matrix.dense_places] = matrix.dense.mean(axis=0)
        self.offset_centre = self.mu_offset.mean()
        blocks = [
            (matrix.dense - self.centre[matrix.dense_places], matrix.dense_places),
            (matrix.sparse, matrix.sparse_places),
        ]
        self.centred = ModelMatrix(blocks, matrix.rows, matrix.size)

    def log_ratios(self, ops: Any, beta: Value) -> Value:
        """Each row's η, less the `level`."""
        return linear_predictor(ops, self.centred, self.mu_offset - self.offset_centre, beta)

    def total_risks(self, weights: Array) -> Array:
        """Each set's sum of weighted ratios, as sets by draws, from columns by draws."""
        eta = self.centred.dot(weights) + (self.mu_offset - self.offset_centre)[:, None]
        return self.risk_sets.over_members(ArrayOps, self.data.weights[:, None] * np.exp(eta))

    def level(self, beta: Array) -> Array:
        """The η of the row whose baseline `RiskSets.jumps` gives, for each column of β."""
        return self.centre @ beta + self.offset_centre

    def hazards(self, ops: Any, beta: Value) -> dict[str, Value]:
        """An event's log hazard is that of its share of the risk."""
        sets = self.risk_sets
        eta = self.log_ratios(ops, beta)
        ratios = ops.exp(eta)
        jumps = sets.jumps(ops, ratios)
        return {
            "log_hazard": eta + ops.log(jumps / sets.events)[sets.of_event],
            "cumulative_hazard": ratios * sets.while_at_risk(ops, jumps),
        }

    def at(self, beta: Array, theta: Array, order: int = 0) -> dict[str, Any]:
        """The parameters, with the "jump" of each row's cumulative hazard at its event."""
        at = super().at(beta, theta)
        return at | {
            "jump": np.exp(at["log_hazard"]) * self.risk_sets.events[self.risk_sets.of_event]
        }

    def from_sums(self, ops: Any, beta: Value, theta: Value) -> Value:
        sets = self.risk_sets
        eta = self.log_ratios(ops, beta)
        totals = sets.over_members(ops, self.data.weights * ops.exp(eta))
        return ops.sum(self.events * eta) - ops.sum(sets.events * ops.log(totals))

    def replicate(self, generator: np.random.Generator, beta: Array) -> Array:
        return self.family.random(generator, self.data, {})

    def null_deviance(self, beta: Array) -> float:
        cumulative = self.hazards(ArrayOps, np.zeros(len(beta)))["cumulative_hazard"]
        return float(martingale_deviance(self.data, cumulative).sum())

    def _moments(self, beta: Array, columns: Array) -> _Moments:
        sets = self.risk_sets
        ratios = np.exp(self.log_ratios(ArrayOps, beta))
        risks = self.data.weights * ratios
        jumps = sets.jumps(ArrayOps, ratios)
        sums = sets.over_members(ArrayOps, risks[:, None] * columns)
        exposure = risks * sets.while_at_risk(ArrayOps, jumps)
        return _Moments(risks, jumps, exposure, sums * (jumps / sets.events)[:, None])

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        found = self._moments(beta, self.centred.toarray())
        between = found.means.T @ (self.risk_sets.events[:, None] * found.means)
        return Expansion(
            value=self.value(beta, theta),
            score=self.centred.transpose_dot(self.events - found.exposure),
            information=self.centred.gram(found.exposure) - between,
        )

    def leverage(self, beta: Array, theta: Array, covariance: Symmetric) -> Array:
        """Each row's (x − x̄)ᵀV(x − x̄), summed over its sets by the events expected of it there."""
        assert isinstance(covariance, np.ndarray)
        sets = self.risk_sets
        columns = self.centred.toarray()
        found = self._moments(beta, columns)
        turned = found.jumps[:, None] * (found.means @ covariance)
        cross = np.sum(columns * sets.while_at_risk(ArrayOps, turned), axis=1)
        of_means = sets.while_at_risk(ArrayOps, np.sum(turned * found.means, axis=1))
        of_rows = self.centred.quadratic(covariance)
        return found.exposure * of_rows + found.risks * (of_means - 2 * cross)

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        """In each set, a mean of q = (x − x̄)ᵀV(x − x̄) moves by the covariance of q with x."""
        assert isinstance(weight, np.ndarray)
        sets = self.risk_sets
        found = self._moments(beta, self.centred.toarray())
        squares = sets.over_members(ArrayOps, found.risks * self.centred.quadratic(weight))
        of_means = np.sum((found.means @ weight) * found.means, axis=1)
        by_set = found.jumps * squares - sets.events * of_means
        by_row = self.leverage(beta, theta, weight)
        return self._without_scalars(self.centred.transpose_dot(by_row) - by_set @ found.means)

    def runaway_direction(self, places: Array) -> Array:
        return self.risk_sets.runaway_direction(self.centred.toarray(places))
