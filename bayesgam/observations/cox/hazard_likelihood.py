"""What the full and the partial likelihood of a Cox model share."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.autodiff.ops import Value
from bayesgam.families.cox import events_of
from bayesgam.observations.cox.risk_sets import ArrayOps, RiskSets
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.likelihood import Sensitivity
from bayesgam.observations.model import RowData
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.state import Array


class HazardLikelihood(RowLikelihood):
    """A likelihood in each row's log hazard at its exit, and its cumulative hazard until then."""

    def __init__(self, parameters: Parameters, timeline: Timeline, given: RowData) -> None:
        self.at_exits = given.matrices[parameters.mu].in_memory()
        super().__init__(parameters, given.data, {parameters.mu: self.at_exits}, given.offsets)
        self.timeline = timeline
        self.strata = timeline.strata_of(given.frame)
        self.events = self.data.weights * events_of(self.data)

    @cached_property
    def risk_sets(self) -> RiskSets:
        return RiskSets(self.data, self.strata, self.timeline.resolution)

    @abstractmethod
    def hazards(self, ops: Any, beta: Value) -> dict[str, Value]:
        """The "log_hazard" and the "cumulative_hazard" of each row, as a formula."""

    @abstractmethod
    def replicate(self, generator: np.random.Generator, beta: Array) -> Array:
        """A new time for each row, after its entry and without censoring."""

    def at(self, beta: Array, theta: Array, order: int = 0) -> dict[str, Any]:
        return super().at(beta, theta) | self.hazards(ArrayOps, beta)

    def at_draws(self, betas: Array, thetas: Array) -> dict[str, Any]:
        each = [self.hazards(ArrayOps, beta) for beta in betas.T]
        hazards = {name: np.array([values[name] for values in each]) for name in each[0]}
        return super().at_draws(betas, thetas) | hazards

    def replicates(self, generator: np.random.Generator, betas: Array, thetas: Array) -> Array:
        return np.array([self.replicate(generator, beta) for beta in betas.T])

    def value(self, beta: Array, theta: Array) -> float:
        with np.errstate(all="ignore"):
            densities = self.family.log_density(ArrayOps, self.data, self.hazards(ArrayOps, beta))
            return float(densities.sum())

    def from_sums(self, ops: Any, beta: Value, theta: Value) -> Value:
        return ops.sum(self.family.log_density(ops, self.data, self.hazards(ops, beta)))

    @abstractmethod
    def null_deviance(self, beta: Array) -> float:
        """The deviance of the model with only the baseline and any offset. β is the fit's."""

    @staticmethod
    def _without_scalars(trace_by_beta: Array) -> Sensitivity:
        return Sensitivity(
            trace_by_beta, np.zeros(0), np.zeros(0), np.zeros((0, len(trace_by_beta)))
        )
