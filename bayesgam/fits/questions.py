"""The questions that a mode and a posterior answer alike."""

import numbers
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, choose
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.streams import check_seed
from bayesgam.results.effects import curve_features, term_effects
from bayesgam.results.effects.derivatives import Derivative, derivative
from bayesgam.results.effects.differences import difference
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference import parameters
from bayesgam.results.inference.estimability import warn_unless_estimable
from bayesgam.results.predict import outcomes, predictions
from bayesgam.results.predict.design_matrices import design_matrix
from bayesgam.results.predict.error_forecasts import forecast_mean, forecast_response
from bayesgam.results.predict.predictions import Request

if TYPE_CHECKING:
    import xarray as xr

Terms: TypeAlias = str | Sequence[str]


class Questions:
    """Each table has the columns mean, sd, lower and upper, and `bayesgam.plot` draws it.

    With data, it has their rows and index; without, it is on a grid, whose columns come first.
    These arguments mean the same wherever they occur:

    - `term`: a label such as "s(x)", or a list of labels to sum.
    - `prob`: the probability of the band, which is equal-tailed and pointwise by default.
    - `hdi`: gives the shortest interval instead.
    - `simultaneous`: gives a band that holds the whole curve.
    - `parameter`: the parameter, category or response that is meant, where several have formulas.
    - `unconditional`: for a mode, adds the uncertainty of the smoothing parameters.
    - `points`: the size of the grid along each numeric covariate. A factor has all its levels.
    - `too_far`: blanks the rows whose nearest observation is further than this, with the covariates
      scaled to the unit square. For a level's curve, only that level's observations count.
    - `along`: the covariate to follow, where there are several.

    An argument that can have no effect in a call gets a warning, unless it is at its default or
    asks for what is so anyway. Each `_draws` method gives an xarray. A mode simulates 4,000 draws,
    which `seed` chooses. The draws of fits to different rows are independent.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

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

    @property
    def _has_outcomes(self) -> bool:
        return self._fitted.structure.family.outcomes is not None

    def _means(self, new: Any, scale: str, parameter: str | None, request: Request) -> Answer:
        predict = outcomes.predict if self._has_outcomes else predictions.predict
        return predict(self._fitted, new, scale, parameter, request)

    def _effect(self, term: Terms, view: View, scale: str, others: str, intercept: bool) -> Answer:
        effect = outcomes.effect if self._has_outcomes else term_effects.effect
        return self._answer(effect, term, view, scale, others, intercept, is_part=scale == "link")

    def _answer(self, ask: Callable[..., Answer], *arguments: Any, is_part: bool = False) -> Answer:
        """`ask(fitted, *arguments)`, with a warning if it is not estimable.

        An answer that `is_part` of a linear predictor is defined by the columns that were kept.
        """
        answer = ask(self._fitted, *arguments)
        if not is_part:
            warn_unless_estimable(self._fitted, lambda fitted: ask(fitted, *arguments))
        return answer

    def _check_estimable(self, new: Any, request: Request) -> None:
        """For an answer that reads all the family's parameters at new rows."""
        warn_unless_estimable(
            self._fitted, lambda fitted: predictions.linear_predictors(fitted, new, request)
        )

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

    def _new_responses(self, new: Any, weights: Any, request: Request, jointly: bool) -> Answer:
        if self._fitted.structure.response is None:
            raise ModelError(
                "A Predictor has no likelihood, so it cannot give new responses or a prediction "
                "interval. Put its predict_draws through your own likelihood, or use "
                "pm.sample_posterior_predictive."
            )
        predict = forecast_response if request.forecast else predictions.predict_response
        return predict(self._fitted, new, weights, request, jointly)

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

    def effect(
        self,
        term: Terms,
        data: Any = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        *,
        scale: str = "link",
        others: str = "typical",
        intercept: bool = False,
        hdi: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
        too_far: float | None = None,
    ) -> pd.DataFrame:
        """A term's part of the linear predictor.

        `intercept` adds the uncertainty of the overall mean, so that the band of a straight line
        does not pinch. `scale="response"` gives the mean response as the term's covariates vary,
        with the `others` held at "typical" values, as an "average" over the training rows, or as
        "given" in `data`, which is what `predict` does.
        """
        band, view = (
            Interval(prob, simultaneous, hdi),
            View(data, points, too_far, parameter, unconditional),
        )
        return self._effect(term, view, scale, others, intercept).table(band)

    def effect_draws(
        self,
        term: Terms,
        data: Any = None,
        *,
        scale: str = "link",
        others: str = "typical",
        intercept: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> "xr.DataArray":
        """The draws behind `effect`."""
        view = View(data, points, None, parameter, unconditional)
        return self._effect(term, view, scale, others, intercept).draws()

    def derivative(
        self,
        term: Terms,
        data: Any = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        *,
        order: int = 1,
        along: str | None = None,
        scale: str = "link",
        others: str = "typical",
        hdi: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
        too_far: float | None = None,
    ) -> pd.DataFrame:
        """A term's first or second derivative in its covariate as written; per day for dates.

        `along` may also name one of the data's columns, as x for s(log(x)). `scale="response"`
        gives the derivative, in such a column, of the `effect` on that scale with these `others`.
        """
        band, view = (
            Interval(prob, simultaneous, hdi),
            View(data, points, too_far, parameter, unconditional),
        )
        asked = Derivative(order, along, scale, others)
        return self._answer(derivative, term, view, asked, is_part=scale == "link").table(band)

    def derivative_draws(
        self,
        term: Terms,
        data: Any = None,
        *,
        order: int = 1,
        along: str | None = None,
        scale: str = "link",
        others: str = "typical",
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> "xr.DataArray":
        """The draws behind `derivative`."""
        view = View(data, points, None, parameter, unconditional)
        asked = Derivative(order, along, scale, others)
        return self._answer(derivative, term, view, asked, is_part=scale == "link").draws()

    def difference(
        self,
        a: Any,
        b: Any,
        data: Any = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        *,
        means: bool = False,
        term: str | None = None,
        hdi: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
        too_far: float | None = None,
    ) -> pd.DataFrame:
        """The smooth `a` less the smooth `b`, each named by its label or by its level.

        It compares their shapes alone. With `means`, it is the difference of two predictions on
        the link scale, with any other columns that matter taken from `data`, or else typical.
        `term` chooses among several smooths that have these levels.
        """
        band, view = (
            Interval(prob, simultaneous, hdi),
            View(data, points, too_far, parameter, unconditional),
        )
        return self._answer(difference, a, b, view, means, term, is_part=not means).table(band)

    def difference_draws(
        self,
        a: Any,
        b: Any,
        data: Any = None,
        *,
        means: bool = False,
        term: str | None = None,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> "xr.DataArray":
        """The draws behind `difference`."""
        view = View(data, points, None, parameter, unconditional)
        return self._answer(difference, a, b, view, means, term, is_part=not means).draws()

    def stretches(
        self,
        term: Terms,
        prob: float = 0.95,
        simultaneous: bool = True,
        *,
        order: int = 1,
        along: str | None = None,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> pd.DataFrame:
        """Where a curve credibly rises or falls; with `order=2`, where it is convex or concave."""
        view = View(None, points, None, parameter, unconditional)
        return curve_features.stretches(
            self._fitted, term, view, Interval(prob, simultaneous), order, along
        )

    def peak(
        self,
        term: Terms,
        prob: float = 0.95,
        *,
        lowest: bool = False,
        along: str | None = None,
        hdi: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> pd.DataFrame:
        """Where a curve is highest, or `lowest`. `at_edge` is the chance that this is at an end."""
        view = View(None, points, None, parameter, unconditional)
        return curve_features.peak(self._fitted, term, view, Interval(prob, hdi=hdi), lowest, along)

    def monotone(
        self,
        term: Terms,
        *,
        along: str | None = None,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> pd.DataFrame:
        """The probabilities that a curve is increasing, and decreasing, over its data's range."""
        return curve_features.monotone(
            self._fitted, term, View(None, points, None, parameter, unconditional), along
        )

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

    def coefficient_draws(self, *, unconditional: bool = False, seed: int = 0) -> "xr.DataArray":
        """The draws of `coefficients` that lie behind all other draws.

            fit.coefficient_draws().sel(coefficient="x").std()

        Args:
            unconditional: for a mode, adds the uncertainty of the smoothing parameters.
            seed: for a mode, chooses the draws, as in `predict_draws`.

        Returns:
            An xarray by chain, draw and coefficient.
        """
        import xarray as xr

        belief = self._fitted.belief(unconditional, seed)
        coords = {
            "chain": np.arange(belief.shape[0]),
            "draw": np.arange(belief.shape[1]),
            "coefficient": list(self._fitted.structure.coefficient_names),
        }
        values = belief.weights.T[belief.order].reshape(*belief.shape, -1).copy()
        return xr.DataArray(values, coords, list(coords), "beta")

    def group_effects(
        self, term: str, prob: float = 0.95, *, parameter: str | None = None
    ) -> pd.DataFrame:
        """The coefficients of a random effect, one row per group and effect."""
        return parameters.group_effects(self._fitted, term, Interval(prob), parameter)

    def variance_components(self, prob: float = 0.95) -> pd.DataFrame:
        """Each term's standard deviation τ, the correlations, and the family's parameters."""
        return parameters.variance_components(self._fitted, Interval(prob))
