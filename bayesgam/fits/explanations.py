"""Each term's part in a prediction, and the terms that matter most."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.errors import each_warning_once
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.explain import one_row
from bayesgam.results.explain.explanations import explanation, explanation_table
from bayesgam.results.explain.importance import importance, importance_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@shared_arguments
class Explanations(Questions):
    """The parts of which predictions are made."""

    _ARGUMENTS = """
    groups: "fitted" gives each row the effects of its own groups. With "typical" or
        "population" those are zero on the link scale, and are left out.
    """

    def explain(
        self,
        new: Any = None,
        exclude: Terms | None = None,
        *,
        parameter: str | None = None,
        groups: str = "fitted",
        new_groups: str = "error",
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each term's part in each row's prediction, on the scale of the link.

        A part is measured from its weighted mean over the training rows, and "(Intercept)" holds
        the sum of those means. An interaction such as x:f hands to x and f all that they can
        express. So no part depends on a covariate's origin or on a factor's first level.

        Returns:
            A DataFrame with the index of the rows, and a column for the intercept, each term and
            each offset. A row sums to the mean of `predict(scale="link")`, and is blank if that is.
            With several categories or responses, each has such columns under its name.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.explain({"Girth": [10, 18], "Height": [70, 80]}).round(1)
               (Intercept)  Girth  Height
            0         30.2  -15.3    -2.0
            1         30.2   22.4     1.4
        """
        asked = Estimand(groups, "link", parameter, request=Request(exclude, new_groups, seed=seed))
        return explanation_table(self._explanation(new, asked))

    def plot_explanation(
        self,
        row: Any,
        most: int = 10,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        parameter: str | None = None,
        groups: str = "fitted",
        new_groups: str = "error",
        seed: int = 0,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """A waterfall from the average training row to one row's prediction.

        Each bar is a part from `explain`, with its credible interval about its end. The title has
        the prediction on the scale of the response.

        Args:
            row: one row: a DataFrame, a Series, or a dict of values.
            most: how many of the largest parts get a bar. Any others share one.

        Returns:
            The matplotlib figure.

        Example:
            >>> data = bg.datasets.load("quakes")
            >>> fit = bg.GAM("stations ~ s(mag) + s(depth) + lat", data, "poisson").fit()
            >>> figure = fit.plot_explanation(data.iloc[2])
        """
        from bayesgam.plots.explanations import plot_waterfall

        band, source = Interval(prob), one_row.read_row(self._with_data._fitted, row)
        asked = Estimand(groups, "link", parameter, request=Request(exclude, new_groups, seed=seed))
        with each_warning_once():
            steps = one_row.waterfall(self._explanation(source, asked), source, most, band)
            on_response = replace(asked, scale="response")
            prediction = self._ask(lambda fitted: one_row.response_of(fitted, source, on_response))
            return plot_waterfall(steps, prediction.label, prediction.table(band), ax)

    def importance(
        self,
        new: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        parameter: str | None = None,
        weights: Any = None,
        new_groups: str = "error",
        seed: int = 0,
    ) -> pd.DataFrame:
        """The terms, ranked by the standard deviation of their parts in `explain` over the rows.

        Noise alone gives any term some spread. The lower limit allows for that, and is 0 for a term
        that cannot be told from noise. The mean of an unpenalized factor or the like is lowered by
        what noise adds to it.

        Args:
            weights: how much each row counts: a column's name, a number for each row, or 1 for
                equal weights. By default rows count as the fit's weights and trials do, where they
                have those columns.
            new_groups: "error" refuses a group that the fit has not seen, and "zero" gives it no
                effect.

        Returns:
            A DataFrame with a row for each term, from the most important down, and the columns
            mean, sd, lower and upper, on the scale of the link. `bayesgam.plot` draws it.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.importance()[["mean", "sd"]].round(1)
                    mean   sd
            term
            Girth   14.5  0.8
            Height   2.1  0.8
        """
        band, request = Interval(prob), Request(exclude, new_groups, seed=seed)
        asked = Estimand(scale="link", parameter=parameter, request=request)
        answer = self._ask(lambda fitted: importance(fitted, new, weights, asked))
        return importance_table(answer, band)

    def _explanation(self, new: Any, asked: Estimand) -> Answer:
        answer = self._ask(lambda fitted: explanation(fitted, new, asked))
        self._check_estimable(new, asked)
        return answer
