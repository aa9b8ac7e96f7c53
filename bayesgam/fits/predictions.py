"""Predictions and new responses at rows of covariates."""

import numbers
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.errors import ModelError, choose
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.fitted.streams import check_seed
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.predict import outcomes, predictions
from bayesgam.results.predict.design_matrices import design_matrix
from bayesgam.results.predict.error_forecasts import forecast_mean, forecast_response
from bayesgam.results.predict.predictions import Request

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class Predictions(Questions):
    def predict(
        self,
        new: Any = None,
        scale: str = "response",
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        interval: str = "credible",
        parameter: str | None = None,
        new_groups: str = "error",
        weights: Any = None,
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
        forecast: bool = False,
    ) -> pd.DataFrame:
        """The mean at new rows, or at the training rows, on the "response" or the "link" scale.

        `exclude` leaves out terms, or the "offset". A group that the fit has not seen is an error,
        unless `new_groups` is "sample" (drawn from the population) or "zero".
        `interval="prediction"` is for a new response, with the `weights` or trials given.

        The mean is that of the whole response, zeros and all, before any censoring or truncation.
        `parameter` asks for one part, such as "mu" or "zi". A new response is never censored, but
        keeps within the bounds of trunc().

        With ar1() errors, `forecast` conditions on the observed residuals. The errors that are
        still to come are part of the prediction interval, and not of the credible one.
        """
        band = Interval(prob, simultaneous, hdi)
        request = Request(exclude, new_groups, unconditional, seed, forecast)
        answer = self._prediction(new, scale, interval, parameter, weights, request, simultaneous)
        return answer.table(band)

    def predict_draws(
        self,
        new: Any = None,
        scale: str = "response",
        exclude: Terms | None = None,
        *,
        parameter: str | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
        forecast: bool = False,
        weights: Any = None,
    ) -> "xr.DataArray":
        """The draws behind `predict`, by chain, draw and row."""
        request = Request(exclude, new_groups, unconditional, seed, forecast)
        return self._prediction(new, scale, "credible", parameter, weights, request, True).draws()

    def simulate(
        self,
        new: Any = None,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        weights: Any = None,
        unconditional: bool = False,
        seed: int = 0,
        forecast: bool = False,
    ) -> "xr.DataArray":
        """New responses, one for each draw, at new rows or at the training rows.

            fit.simulate({"x": [0.2, 0.8]}, seed=1).quantile(0.9, ["chain", "draw"])

        Args:
            new: the rows. The other arguments are those of `predict`.

        Returns:
            An xarray by chain, draw and row. A binomial's response is the share of successes. An
            ordinal's is in the data's own numbers. Text levels, and categories without an order,
            are numbered from 0, in the order of `attrs["levels"]`.
        """
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed, forecast)
        if self._has_outcomes and not forecast:
            answer = outcomes.simulate(self._fitted, new, weights, request)
        else:
            answer = self._new_responses(new, weights, request, True)
        self._check_estimable(new, request)
        return answer.draws()

    def return_level(
        self,
        period: float,
        new: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """For gev and gumbel: the level that one block in `period` exceeds."""
        if not isinstance(period, numbers.Real):
            raise ModelError(f"period must be one number of blocks, such as 100, not {period!r}.")
        request = Request(exclude, new_groups, unconditional, seed)
        band = Interval(prob, simultaneous, hdi)
        return self._answer(predictions.return_level, period, new, request).table(band)

    def design_matrix(
        self,
        new: Any = None,
        exclude: Terms | None = None,
        *,
        parameter: str | None = None,
        new_groups: str = "error",
    ) -> pd.DataFrame:
        """The matrix that, times `coefficients`, is the linear predictor less its offset.

        It has a column for every coefficient, and zeros for those of other formulas and of excluded
        terms. With several categories or responses and no `parameter`, a row comes once for each.
        """
        return design_matrix(self._fitted, new, parameter, Request(exclude, new_groups))

    def _prediction(
        self,
        new: Any,
        scale: str,
        interval: str,
        parameter: str | None,
        weights: Any,
        request: Request,
        jointly: bool,
    ) -> Answer:
        choose("interval", interval, ("credible", "prediction"))
        if request.forecast and interval == "credible":
            choose("scale", scale, ("response", "link"))
            choose("parameter of a forecast", parameter or "mu", ("mu",))
            return self._answer(forecast_mean, new, weights, request)
        if interval == "credible":
            if weights is not None:
                raise ModelError("weights matter only for interval='prediction'. Remove them.")
            return self._answer(lambda f: type(self)(f)._means(new, scale, parameter, request))
        self._check_estimable(new, request)
        if self._has_outcomes and scale == "response" and not request.forecast:
            return outcomes.predict_response(self._fitted, new, weights, request, parameter)
        if scale != "response" or parameter not in (None, "mu"):
            raise ModelError(
                "A prediction interval is for the response itself. Remove scale and parameter."
            )
        return self._new_responses(new, weights, request, jointly)

    def _means(self, new: Any, scale: str, parameter: str | None, request: Request) -> Answer:
        predict = outcomes.predict if self._has_outcomes else predictions.predict
        return predict(self._fitted, new, scale, parameter, request)

    def _new_responses(self, new: Any, weights: Any, request: Request, jointly: bool) -> Answer:
        if self._fitted.structure.response is None:
            raise ModelError(
                "A Predictor has no likelihood, so it cannot give new responses or a prediction "
                "interval. Put its predict_draws through your own likelihood, or use "
                "pm.sample_posterior_predictive."
            )
        predict = forecast_response if request.forecast else predictions.predict_response
        return predict(self._fitted, new, weights, request, jointly)
