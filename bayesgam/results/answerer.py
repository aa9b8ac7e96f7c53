"""The answers that depend on the kind of observation model, as independent rows give them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from bayesgam.errors import ModelError
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.checks import autocorrelation
from bayesgam.results.compare import scores
from bayesgam.results.compare.scores import HeldOutRows
from bayesgam.results.effects import term_effects
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.inference import null_deviance
from bayesgam.results.predict import predictions
from bayesgam.results.predict.new_responses import independent_responses, response_prediction
from bayesgam.results.survival.means import PathSurvival, survival_target
from bayesgam.tables.table import Table

Finding: TypeAlias = tuple[str, bool, str]  # a check's name, whether all is well, and a message


class Answerer:
    """Puts questions to a fit. `results/kinds.py` lists the subclasses for other kinds of rows.

    An observation model says what is asked of each row, as a `Target`. A subclass is needed only
    for answers that no target can express, since they need more of the fit than its parameters.
    """

    def __init__(self, fitted: Fitted) -> None:
        self.fitted = fitted

    def evaluator(
        self, asked: Estimand, kept: Sequence[Placed] = (), is_default: bool = False
    ) -> Evaluator:
        """For what is asked of each row. The other arguments are those of `Evaluator.of`."""
        fitted = self.fitted
        if asked.times is None:
            target = fitted.observation_model.target(asked.scale, asked.parameter)
            return Evaluator.of(fitted, target, asked, kept, is_default)
        target, times = survival_target(fitted, asked)
        if asked.id is None:
            return Evaluator.of(fitted, target, asked, kept, is_default)
        return PathSurvival.of(fitted, target, asked, kept, is_default, times=times)

    def predict(self, new: Any, asked: Estimand, weights: Any = None) -> Answer:
        """What `predict` gives with a credible interval."""
        self.refuse_forecast(asked)
        if weights is not None:
            raise ModelError("weights matter only for interval='prediction'. Remove them.")
        return self._predict(new, asked)

    def _predict(self, new: Any, asked: Estimand) -> Answer:
        return predictions.predict(self.evaluator(asked), new)

    def prediction_interval(self, new: Any, asked: Estimand, weights: Any, jointly: bool) -> Answer:
        """New responses, to be summed up in a table. A band for all rows needs them `jointly`."""
        if asked.scale != "response" or asked.parameter not in (None, "mu"):
            raise ModelError(
                "A prediction interval is for the response itself. Remove scale and parameter."
            )
        return self.simulate(new, asked, weights, jointly)

    def simulate(self, new: Any, asked: Estimand, weights: Any, jointly: bool = True) -> Answer:
        """New responses. Their errors need be correlated only if they are looked at `jointly`."""
        self.refuse_forecast(asked)
        return independent_responses(response_prediction(self.fitted, new, asked), weights)

    def refuse_forecast(self, asked: Estimand) -> None:
        if asked.request.forecast:
            raise ModelError(
                "forecast=True is for a model with ar1() errors, so remove it. A latent series, "
                'such as s(t, bs="ar1"), is forecast without it.'
            )

    def effect(
        self, names: str | Sequence[str], view: View, scale: str, others: str, intercept: bool
    ) -> Answer:
        """The effect of the terms that one or several labels name."""
        return term_effects.effect(self.fitted, names, view, scale, others, intercept)

    def deviance_explained(self) -> float:
        return null_deviance.deviance_explained(self.fitted)

    def held_out_scores(self, table: Table, seed: int) -> pd.DataFrame:
        """The scores of each row of a table like the fit's own, which the fit has not seen."""
        return scores.held_out_scores(self.fitted, table, seed, self.held_out_rows)

    def held_out_rows(self, evaluator: Evaluator, table: Table) -> HeldOutRows:
        return HeldOutRows(evaluator, table)

    def findings(self) -> list[Finding]:
        """For `check()`: tests of what the observation model assumes of the rows together."""
        return autocorrelation.findings(self.fitted)
