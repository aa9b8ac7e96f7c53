"""A term's curve, its derivatives, and the difference between two curves."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.errors import ModelError
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.effects.derivatives import Derivative, derivative
from bayesgam.results.effects.differences import difference
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.effects.ratios import as_ratio
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.kinds import answerer_of

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class Effects(Questions):
    """The curves and surfaces of terms, their derivatives, and their differences."""

    _ARGUMENTS = """
    new: the rows at which the term is wanted: a DataFrame, or a dict of columns. The
        default is a grid over the range of the data.
    scale: "link" for the term's part of the linear predictor, or "response" for the mean
        response as the term's covariates vary.
    order: 1 for the first derivative, or 2 for the second.
    a: the first smooth: its label, or its level of a factor, as in s(x, by=f).
    b: the smooth that is subtracted, named in the same way.
    means: whether to compare the two levels' whole predictions on the link scale, and not
        the smooths' shapes alone. Other columns that matter come from `new`, or else are at
        typical values.
    """

    def effect(
        self,
        term: Terms,
        new: Any = None,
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
        ratio: bool = False,
    ) -> pd.DataFrame:
        """A term's part of the linear predictor, with its credible band.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, which `bayesgam.plot` draws. It
            has the index of `new`, or else the grid's covariates as its first columns.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.effect("s(times)", points=3).round(1)
               times  mean    sd  lower  upper
            0    2.4  25.9  11.3    3.6   48.1
            1   30.0  54.9   5.8   43.6   66.2
            2   57.6  37.9  16.2    6.1   69.6
            >>> figure = bg.plot(fit.effect("s(times)", simultaneous=True))
        """
        band = Interval(prob, simultaneous, hdi)
        view = View(new, points, too_far, parameter, unconditional)
        return self._effect(term, view, scale, others, intercept, ratio).table(band)

    def effect_draws(
        self,
        term: Terms,
        new: Any = None,
        *,
        scale: str = "link",
        others: str = "typical",
        intercept: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
        ratio: bool = False,
    ) -> "xr.DataArray":
        """The draws of a term's part of the linear predictor, which `effect` summarizes.

        Returns:
            An xarray by chain, draw and row. On a grid, the covariates are coordinates of the rows.
            A mode simulates one chain of 4,000 draws.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.effect_draws("s(times)", points=50).shape
            (1, 4000, 50)
        """
        view = View(new, points, None, parameter, unconditional)
        return self._effect(term, view, scale, others, intercept, ratio).draws()

    def derivative(
        self,
        term: Terms,
        new: Any = None,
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
        """The first or second derivative of a term's curve, with its credible band.

        The derivative is in the covariate as the formula writes it. For dates it is per day.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, which `bayesgam.plot` draws. It
            has the index of `new`, or else the grid's covariates as its first columns.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.derivative("s(times)", {"times": [15, 25]}).round(1)
               mean   sd  lower  upper
            0 -15.8  1.5  -18.7  -12.9
            1  23.8  1.7   20.5   27.0
        """
        band = Interval(prob, simultaneous, hdi)
        view = View(new, points, too_far, parameter, unconditional)
        asked = Derivative(order, along, scale, others)
        return self._term_answer(derivative, term, view, asked, is_part=scale == "link").table(band)

    def derivative_draws(
        self,
        term: Terms,
        new: Any = None,
        *,
        order: int = 1,
        along: str | None = None,
        scale: str = "link",
        others: str = "typical",
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> "xr.DataArray":
        """The draws of the derivative of a term's curve, which `derivative` summarizes.

        Returns:
            An xarray by chain, draw and row. On a grid, the covariates are coordinates of the rows.
            A mode simulates one chain of 4,000 draws.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> steepest = fit.derivative_draws("s(times)").max("row")
        """
        view = View(new, points, None, parameter, unconditional)
        asked = Derivative(order, along, scale, others)
        return self._term_answer(derivative, term, view, asked, is_part=scale == "link").draws()

    def difference(
        self,
        a: Any,
        b: Any,
        new: Any = None,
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
        """The smooth `a` less the smooth `b` on the link scale, with its credible band.

        Args:
            term: the label of a smooth, where several smooths have the levels `a` and `b`.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, which `bayesgam.plot` draws. It
            has the index of `new`, or else the grid's covariates as its first columns.

        Example:
            >>> formula = "weight ~ Variety + s(Time, by=Variety)"
            >>> fit = bg.GAM(formula, bg.datasets.load("soybean"), "gamma", link="log").fit()
            >>> figure = bg.plot(fit.difference("P", "F", means=True))
        """
        band = Interval(prob, simultaneous, hdi)
        view = View(new, points, too_far, parameter, unconditional)
        return self._term_answer(difference, a, b, view, means, term, is_part=not means).table(band)

    def difference_draws(
        self,
        a: Any,
        b: Any,
        new: Any = None,
        *,
        means: bool = False,
        term: str | None = None,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> "xr.DataArray":
        """The draws of the smooth `a` less the smooth `b`, which `difference` summarizes.

        Args:
            term: the label of a smooth, where several smooths have the levels `a` and `b`.

        Returns:
            An xarray by chain, draw and row. On a grid, the covariates are coordinates of the rows.
            A mode simulates one chain of 4,000 draws.

        Example:
            >>> formula = "weight ~ Variety + s(Time, by=Variety)"
            >>> fit = bg.GAM(formula, bg.datasets.load("soybean"), "gamma", link="log").fit()
            >>> widest_gap = fit.difference_draws("P", "F", means=True).max("row")
        """
        view = View(new, points, None, parameter, unconditional)
        return self._term_answer(difference, a, b, view, means, term, is_part=not means).draws()

    def _effect(
        self, term: Terms, view: View, scale: str, others: str, intercept: bool, ratio: bool = False
    ) -> Answer:
        if ratio and scale == "response":
            raise ModelError(
                "ratio=True is the exponential of an effect on the link scale. Remove "
                'scale="response", or compare two means with contrast(kind="ratio").'
            )

        def ask(fitted: Fitted) -> Answer:
            effect = answerer_of(fitted).effect(term, view, scale, others, intercept)
            return as_ratio(fitted, effect, term, view.parameter) if ratio else effect

        return self._term_answer(ask, is_part=scale == "link")
