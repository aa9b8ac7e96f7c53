"""Predictions and new responses at rows of covariates."""

import numbers
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.errors import ModelError, choose
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.streams import check_seed
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.kinds import answerer_of
from bayesgam.results.predict import predictions
from bayesgam.results.predict.design_matrices import design_matrix
from bayesgam.results.unknowns.by_row import over_gaps

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class Predictions(Questions):
    """Predictions and new responses, at new rows or at the training rows."""

    def predict(
        self,
        new: Any = None,
        scale: str = "response",
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        interval: str = "credible",
        parameter: str | None = None,
        groups: str = "fitted",
        new_groups: str = "error",
        weights: Any = None,
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
        forecast: bool = False,
    ) -> pd.DataFrame:
        """The mean response at rows of covariates, with its credible interval.

        The mean is that of the whole response, with any excess zeros, and before any censoring or
        truncation. Some families give a median, a location or a quantile instead, and the table's
        `attrs["label"]` then says so.

        Args:
            interval: "credible" for the uncertainty of the mean, or "prediction" for that of a new
                response. A new response is never censored, but keeps within the bounds of trunc().

        Returns:
            A DataFrame with the index of the rows, and the columns mean, sd, lower and upper. With
            several categories or responses, each of those has a column for each. A row with a
            missing covariate is blank.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.predict({"times": [20, 30]}).round(1)
                mean   sd  lower  upper
            0 -115.7  5.5 -126.5 -104.9
            1   29.4  6.1   17.4   41.3
            >>> band = fit.predict({"times": [20, 30]}, interval="prediction")
        """
        band = Interval(prob, simultaneous, hdi)
        choose("interval", interval, ("credible", "prediction"))
        request = Request(exclude, new_groups, unconditional, seed, forecast)
        asked = Estimand(groups, scale, parameter, request=request)
        if interval == "credible":
            return self._predict(new, asked, weights).table(band)
        self._check_estimable(new, asked)

        def ask(fitted: Fitted, rows: Any, weights: Any) -> Answer:
            return answerer_of(fitted).prediction_interval(rows, asked, weights, simultaneous)

        return self._ask(over_gaps(ask, new, request, weights), True).table(band)

    def predict_draws(
        self,
        new: Any = None,
        scale: str = "response",
        exclude: Terms | None = None,
        *,
        parameter: str | None = None,
        groups: str = "fitted",
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
        forecast: bool = False,
        weights: Any = None,
    ) -> "xr.DataArray":
        """The draws of the mean response at rows of covariates, which `predict` summarizes.

        Args:
            weights: the prior weights of the rows, which matter only to a `forecast`: a column's
                name, one number, or a number for each row.

        Returns:
            An xarray by chain, draw and row, and by any category or response. A mode simulates one
            chain of 4,000 draws.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> draws = fit.predict_draws({"times": [20, 30]})
            >>> rise = draws.isel(row=1) - draws.isel(row=0)
            >>> float((rise > 0).mean())
            1.0
        """
        request = Request(exclude, new_groups, unconditional, seed, forecast)
        return self._predict(
            new, Estimand(groups, scale, parameter, request=request), weights
        ).draws()

    def simulate(
        self,
        new: Any = None,
        exclude: Terms | None = None,
        *,
        groups: str = "fitted",
        new_groups: str = "error",
        weights: Any = None,
        unconditional: bool = False,
        seed: int = 0,
        forecast: bool = False,
    ) -> "xr.DataArray":
        """New responses at rows of covariates, one for each draw of the parameters.

        Returns:
            An xarray by chain, draw and row. A binomial's response is the share of successes. An
            ordinal's is in the data's own numbers. Text levels, and categories without an order,
            are numbered from 0, in the order of `attrs["levels"]`.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> responses = fit.simulate({"times": [20, 30]}, seed=1)
            >>> upper_decile = responses.quantile(0.9, ["chain", "draw"])
        """
        check_seed(seed)
        asked = Estimand(
            groups, request=Request(exclude, new_groups, unconditional, seed, forecast)
        )

        def ask(fitted: Fitted, rows: Any, weights: Any) -> Answer:
            return answerer_of(fitted).simulate(rows, asked, weights)

        answer = self._ask(over_gaps(ask, new, asked.request, weights), True)
        self._check_estimable(new, asked)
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
        """The level that the maximum of one block in `period` exceeds, for gev and gumbel.

        Args:
            period: the return period, as a number of blocks above 1. With yearly maxima, 100 gives
                the level that is exceeded once in a century.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, and the index of the rows.

        Example:
            >>> warmest = bg.datasets.load("nottem").groupby("year", as_index=False).max()
            >>> fit = bg.GAM("temp ~ year", warmest, "gumbel").fit()
            >>> level = fit.return_level(100, {"year": [1939]})
        """
        if not isinstance(period, numbers.Real):
            raise ModelError(f"period must be one number of blocks, such as 100, not {period!r}.")
        request = Request(exclude, new_groups, unconditional, seed)
        band = Interval(prob, simultaneous, hdi)

        def ask(fitted: Fitted, rows: Any, _: Any) -> Answer:
            return predictions.return_level(fitted, period, rows, request)

        return self._answer(over_gaps(ask, new, request)).table(band)

    def design_matrix(
        self,
        new: Any = None,
        exclude: Terms | None = None,
        *,
        parameter: str | None = None,
        new_groups: str = "error",
    ) -> pd.DataFrame:
        """The matrix that, times `coefficients`, is the linear predictor less its offset.

        Args:
            new_groups: "error" refuses a group that the fit has not seen, and "zero" gives it no
                effect.

        Returns:
            A DataFrame with a column for every coefficient. Those of other formulas and of excluded
            terms hold zeros. With several categories or responses and no `parameter`, a row comes
            once for each.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.design_matrix({"Girth": [10], "Height": [70]})
               (Intercept)  Girth  Height
            0          1.0   10.0    70.0
        """
        return design_matrix(self._fitted, new, parameter, Request(exclude, new_groups))

    def _predict(self, new: Any, asked: Estimand, weights: Any) -> Answer:
        def ask(fitted: Fitted, rows: Any, weights: Any) -> Answer:
            return answerer_of(fitted).predict(rows, asked, weights)

        return self._answer(over_gaps(ask, new, asked.request, weights))
