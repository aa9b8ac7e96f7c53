"""The answers of a Cox model that need its baseline: survival, new times and their scores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import DataError, ModelError, warn
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.families.observed import Values
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.cox.hazard_likelihood import HazardLikelihood
from bayesgam.observations.cox.model import CoxModel
from bayesgam.observations.targets import parameters_target
from bayesgam.predictors.placed import Placed
from bayesgam.results.answerer import Answerer, Finding
from bayesgam.results.compare.scores import HeldOutRows
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Quantity, from_values
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.inputs import as_source, available
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.inference.goodness import deviance
from bayesgam.results.survival import proportionality
from bayesgam.results.survival.cox_hazards import SmoothHazards, hazards_of
from bayesgam.results.survival.curves import at_pairs, warn_of_spans
from bayesgam.results.survival.hazards import Hazards
from bayesgam.results.survival.means import HazardSurvival, PathSurvival, survival_target
from bayesgam.results.survival.paths import are_spans
from bayesgam.state import Array
from bayesgam.tables.table import Table

_LONG_LIVED = 0.025  # the share of new times after the last exit, from which an interval has some


class CoxAnswerer(Answerer):
    """What the two Cox models share."""

    def __init__(self, fitted: Fitted, model: CoxModel) -> None:
        super().__init__(fitted)
        self.timeline = model.timeline

    @property
    def _strata(self) -> tuple[str, ...]:
        return (self.timeline.strata,) if self.timeline.strata else ()

    def evaluator(
        self, asked: Estimand, kept: Sequence[Placed] = (), is_default: bool = False
    ) -> Evaluator:
        if asked.times is None:
            return super().evaluator(asked, kept, is_default)
        target, times = survival_target(self.fitted, asked)
        target = replace(target, variables=self._strata)
        kind = HazardSurvival if asked.id is None else PathSurvival
        return kind.of(self.fitted, target, asked, kept, is_default, times=times)

    def deviance_explained(self) -> float:
        fitted = self.fitted
        assert isinstance(fitted.rows, HazardLikelihood)
        return 1 - deviance(fitted) / fitted.rows.null_deviance(fitted.belief().centre)

    def findings(self) -> list[Finding]:
        return proportionality.findings(self.fitted, self.timeline)


class SmoothBaselineAnswerer(CoxAnswerer):
    def simulate(self, new: Any, asked: Estimand, weights: Any, jointly: bool = True) -> Answer:
        """Times of events, from the first entry on, and without censoring."""
        self.refuse_forecast(asked)
        if weights is not None:
            raise ModelError(
                "In a Cox model a weight repeats a row, so a new time has none. Remove it."
            )
        timeline, target = self.timeline, parameters_target(self.fitted.structure.parameters)
        hazards = SmoothHazards(HazardSurvival.of(self.fitted, target, asked), timeline, new)
        rows = np.arange(len(hazards.inputs.frame))
        if len(rows):
            beyond = np.exp(-hazards.cumulative(rows, np.full(len(rows), timeline.last), True))
            if count := np.sum(beyond > _LONG_LIVED):
                warn(
                    f"Extrapolating: in {count} of {len(rows)} rows, up to {beyond.max():.0%} of "
                    f"new times lie beyond the last exit, {timeline.time} = {timeline.last:g}. "
                    "They assume that the hazard stays as it was then."
                )
        quantity = Quantity(len(rows), lambda wanted: hazards.draw_times(rows[wanted]))
        return _by_row(hazards, timeline.time, quantity)

    def held_out_rows(self, evaluator: Evaluator, table: Table) -> HeldOutRows:
        return _HeldOutTimes(evaluator, table)


class _HeldOutTimes(HeldOutRows):
    def at_draws(self, draws: Array) -> Values:
        """The parameters, with the hazards that the density of a Cox model reads."""
        hazards, rows = hazards_of(self.evaluator, self.table), np.arange(len(self.table))
        cumulative = hazards.between(rows, self.data.entries, self.data.y, False)({})
        return {
            **super().at_draws(draws),
            "log_hazard": hazards.log_hazard(rows, self.data.y, False)[:, draws].T,
            "cumulative_hazard": cumulative[:, draws].T,
        }


class FreeBaselineAnswerer(CoxAnswerer):
    """As in mgcv, the response of cox.ph is the survival until each row's own time."""

    def _asks_for_survival(self, asked: Estimand) -> bool:
        is_response = asked.scale == "response" and asked.parameter in (None, "mu")
        return is_response and asked.times is None

    def evaluator(
        self, asked: Estimand, kept: Sequence[Placed] = (), is_default: bool = False
    ) -> Evaluator:
        if not self._asks_for_survival(asked):
            return super().evaluator(asked, kept, is_default)
        if asked.id is not None:
            raise ModelError("With id, survival needs times=. Give those, or pass scale='link'.")
        target = replace(
            parameters_target(self.fitted.structure.parameters),
            label="survival",
            is_survival=True,
            variables=(*self._strata, self.timeline.time),
        )
        return HazardSurvival.of(self.fitted, target, asked, kept, is_default)

    def _predict(self, new: Any, asked: Estimand) -> Answer:
        if not self._asks_for_survival(asked):
            return super()._predict(new, asked)
        structure, time = self.fitted.structure, self.timeline.time
        if new is not None and not available(structure, new := as_source(structure, new), time):
            raise DataError(
                f"As in mgcv, cox.ph predicts the survival until each row's {time}, which the data "
                "lack. Add it, call survival(new, times), or pass scale='link'."
            )
        if are_spans(structure, new, each_alone=True):
            warn_of_spans("predict()")
        evaluator = self.evaluator(asked)
        hazards = hazards_of(evaluator, new, also=[time])
        frame = hazards.inputs.frame
        if evaluator.population and len(frame):
            evaluator.warn_of_biased_population(
                len(frame), lambda which: which.values(hazards.table)
            )
            quantity = from_values(len(frame), evaluator.values(hazards.table), evaluator.belief)
            return _by_row(hazards, "survival", quantity)
        times = as_numbers(time, frame[time], frame) if len(frame) else np.zeros(0)
        if (times < 0).any():
            raise DataError(f"The time '{time}' is negative in {frame.name_rows(times < 0)}.")
        rows = np.arange(len(frame))
        hazards.warn_beyond_follow_up(rows, times, "survival")
        return _by_row(hazards, "survival", at_pairs(hazards, "survival", rows, times))

    def simulate(self, new: Any, asked: Estimand, weights: Any, jointly: bool = True) -> Answer:
        raise ModelError(
            "The partial likelihood of cox.ph gives no distribution of new times. Use "
            'family="cox", or survival().'
        )


def _by_row(hazards: Hazards, label: str, quantity: Quantity) -> Answer:
    return Answer(label, quantity, hazards.belief, hazards.inputs.index, hazards.inputs.present)
