"""The answers that follow the correlation of ar1() errors: forecasts, paths and their scores."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, choose
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.serial.model import SerialErrors
from bayesgam.observations.serial.series import Series
from bayesgam.observations.serial.spacing import ROW
from bayesgam.observations.targets import parameters_target
from bayesgam.results.answerer import Answerer, Finding
from bayesgam.results.compare.scores import BLOCK, crps, log_mean
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Quantity
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.new_weights import new_observations
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.predict.new_responses import independent_responses, response_prediction
from bayesgam.results.predict.predictions import Prediction
from bayesgam.results.serial.forecasts import (
    Forecast,
    NonlinearForecast,
    forecast_mean,
    forecast_response,
)
from bayesgam.tables.chunks import spans
from bayesgam.tables.table import Table


class SerialAnswerer(Answerer):
    def __init__(self, fitted: Fitted, model: SerialErrors) -> None:
        super().__init__(fitted)
        self.model = model

    def _forecast(
        self,
        new: Any,
        asked: Estimand,
        weights: Any,
        for_responses: bool,
        knows_places: bool = False,
    ) -> Forecast:
        """The new rows placed in their series.

        Where ar1() has no time they follow the data, unless `new` `knows_places` among them.
        """
        if new is None:
            raise ModelError("forecast=True needs new rows: at the fitted ones, it is the data.")
        if asked.groups != "fitted":
            raise ModelError("A forecast continues the series of a fitted group. Remove groups.")
        variables = tuple(n for n in self.model.series_variables if knows_places or n != ROW)
        target = replace(parameters_target(self.model.parameters), variables=variables)
        evaluator = Evaluator.of(self.fitted, target, asked, for_responses=for_responses)
        kind = Forecast if self.model.has_linear_mean else NonlinearForecast
        return kind(Prediction(evaluator, new), self.model.family, weights)

    def predict(self, new: Any, asked: Estimand, weights: Any = None) -> Answer:
        if not asked.request.forecast:
            return super().predict(new, asked, weights)
        choose("parameter of a forecast", asked.parameter or "mu", ("mu",))
        return forecast_mean(self._forecast(new, asked, weights, for_responses=False))

    def simulate(self, new: Any, asked: Estimand, weights: Any, jointly: bool = True) -> Answer:
        if asked.request.forecast:
            return forecast_response(
                self._forecast(new, asked, weights, for_responses=True), jointly
            )
        prediction = response_prediction(self.fitted, new, asked)
        if not (jointly and prediction.size):
            return independent_responses(prediction, weights)
        if prediction.evaluator.population:
            raise ModelError(
                'groups="population" puts each row in a group of its own, but a series belongs to '
                'one. Give the rows a new level of the group, and pass new_groups="sample".'
            )
        sizes = new_observations(
            prediction.structure, prediction.source, prediction.inputs, weights
        )
        generator = prediction.belief.stream.generator("responses")
        at = prediction.parameters(slice(None))
        paths = self._series(prediction).random(generator, sizes.weights, at).T
        quantity = Quantity(prediction.size, paths.__getitem__)
        return prediction.answer(prediction.evaluator.target.name, quantity)

    def _series(self, prediction: Prediction) -> Series:
        """How the errors of the prediction's rows follow one another."""
        source, inputs = prediction.source, prediction.inputs
        if source is None:
            return self.model.series(inputs.frame)
        variables = [prediction.structure.variables[name] for name in self.model.series_variables]
        names = [name for variable in variables for name in variable.inputs]
        table = source.table(names, {ROW: np.arange(len(source.index))}).take(inputs.present)
        return self.model.series(evaluate_all(variables, table))

    def held_out_scores(self, table: Table, seed: int) -> pd.DataFrame:
        """Each row is normal, given the training rows on either side of it."""
        data = self.fitted.beside(table).data
        asked = Estimand(request=Request(new_groups="sample", seed=seed))
        forecast = self._forecast(table, asked, None, for_responses=False, knows_places=True)
        generator = np.random.default_rng(seed)
        parts = []
        for rows in spans(len(table), BLOCK // len(forecast.belief.hyper)):
            means, sds, y = (
                forecast.mean_draws(rows).T,
                forecast.noise_sd(rows, False).T,
                data.y[rows],
            )
            scores = {
                "log_score": log_mean(-(((y - means) / sds) ** 2 + LOG_2PI) / 2 - np.log(sds)),
                "crps": crps(generator.normal(means, sds), y),
                "error": y - forecast.mean(rows),
            }
            parts.append(pd.DataFrame(scores, table.index[rows]))
        return pd.concat(parts)

    def findings(self) -> list[Finding]:
        problems = _serial_problems(self.fitted, self.model.series(self.fitted.used_frame))
        messages = problems or ["ar1() accounts for it."]
        return [("Autocorrelation", not problems, message) for message in messages]


def _serial_problems(fitted: Fitted, series: Series) -> list[str]:
    """Test the innovations at a few draws. At the centre, the fit would itself correlate them."""
    data = fitted.data
    at = fitted.at_draws(slice(10))
    innovations = series.innovations(np.sqrt(data.weights) * (data.y - at["mu"]), at["rho"])
    later = series.steps > 0
    products = innovations[:, later] * innovations[:, series.previous[later]]
    left = products.mean() / np.mean(innovations**2)
    if abs(left) < max(0.1, 3.3 / np.sqrt(later.sum())):
        return []
    mend = "Look for a missing trend or cycle."
    if left < 0 and not series.on_grid and np.all(fitted.at["rho"] < 0.1):
        mend = f"At uneven times rho cannot be negative. Round {series.time} to whole steps."
    return [f"After ar1(), neighbouring residuals still have the correlation {left:.2f}. {mend}"]
