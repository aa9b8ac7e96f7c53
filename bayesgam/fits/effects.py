"""A term's curve, its derivatives, and the difference between two curves."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.results.effects import term_effects
from bayesgam.results.effects.derivatives import Derivative, derivative
from bayesgam.results.effects.differences import difference
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.predict import outcomes

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class Effects(Questions):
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
    ) -> pd.DataFrame:
        """A term's part of the linear predictor.

        `intercept` adds the uncertainty of the overall mean, so that the band of a straight line
        does not pinch. `scale="response"` gives the mean response as the term's covariates vary,
        with the `others` held at "typical" values, as an "average" over the training rows, or as
        "given" in `new`, which is what `predict` does.
        """
        band = Interval(prob, simultaneous, hdi)
        view = View(new, points, too_far, parameter, unconditional)
        return self._effect(term, view, scale, others, intercept).table(band)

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
    ) -> "xr.DataArray":
        """The draws behind `effect`."""
        view = View(new, points, None, parameter, unconditional)
        return self._effect(term, view, scale, others, intercept).draws()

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
        """A term's first or second derivative in its covariate as written; per day for dates.

        `along` may also name one of the data's columns, as x for s(log(x)). `scale="response"`
        gives the derivative, in such a column, of the `effect` on that scale with these `others`.
        """
        band = Interval(prob, simultaneous, hdi)
        view = View(new, points, too_far, parameter, unconditional)
        asked = Derivative(order, along, scale, others)
        return self._answer(derivative, term, view, asked, is_part=scale == "link").table(band)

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
        """The draws behind `derivative`."""
        view = View(new, points, None, parameter, unconditional)
        asked = Derivative(order, along, scale, others)
        return self._answer(derivative, term, view, asked, is_part=scale == "link").draws()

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
        """The smooth `a` less the smooth `b`, each named by its label or by its level.

        It compares their shapes alone. With `means`, it is the difference of two predictions on
        the link scale, with any other columns that matter taken from `new`, or else typical.
        `term` chooses among several smooths that have these levels.
        """
        band = Interval(prob, simultaneous, hdi)
        view = View(new, points, too_far, parameter, unconditional)
        return self._answer(difference, a, b, view, means, term, is_part=not means).table(band)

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
        """The draws behind `difference`."""
        view = View(new, points, None, parameter, unconditional)
        return self._answer(difference, a, b, view, means, term, is_part=not means).draws()

    def _effect(self, term: Terms, view: View, scale: str, others: str, intercept: bool) -> Answer:
        effect = outcomes.effect if self._has_outcomes else term_effects.effect
        return self._answer(effect, term, view, scale, others, intercept, is_part=scale == "link")
