"""Predictions, contrasts and slopes in the response's units, each averaged over rows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.fits.survival import read_id
from bayesgam.fitted.streams import check_seed
from bayesgam.results.averages import averages
from bayesgam.results.averages.averaged_rows import Over
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.request import Estimand, Request

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class Averages(Questions):
    """Predictions, their contrasts and their slopes, each averaged over rows within a draw."""

    _ARGUMENTS = """
    new: the rows to average over: a DataFrame, or a dict of columns. The default is the
        training rows.
    variable: the name of the column that changes, as the data have it: "x", and not
        "log(x)". A contrast also takes a list of columns, which all get its values.
    values: two values of the column, of which the second is compared with the first. More
        values give all pairs, and a factor's default is all its levels. In a list, None
        stands for the rows as they are.
    kind: "difference" or "ratio", of the two averages.
    by: what divides the rows into sets that each get an answer: a column's name, a list of
        names, or a value for each row. A column that no formula names must be in `new`.
    at: by a column's name, a value that it takes in every row. A list gives an answer for
        each of its values.
    weights: the rows' weights in the average: a column's name, or a number for each row.
        The fit's prior weights play no part. Its `frequencies` do, at the training rows and
        in data that have their column.
    total: whether to give the weighted sum over the rows, in place of their mean.
    """

    def average(
        self,
        new: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        weights: Any = None,
        total: bool = False,
        prob: float = 0.95,
        simultaneous: bool = False,
        hdi: bool = False,
        groups: str = "fitted",
        scale: str = "response",
        parameter: str | None = None,
        times: Any = None,
        horizon: Any = None,
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The mean of the predictions over rows, with its credible interval.

        The rows are averaged within each draw, so the interval allows for their correlation.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper. Its index has the levels of
            `by`, then the values of any lists in `at`, and any categories or times.

        Example:
            >>> formula = "weight ~ Variety + s(Time, by=Variety)"
            >>> fit = bg.GAM(formula, bg.datasets.load("soybean"), "gamma", link="log").fit()
            >>> grams = fit.average(by="Variety")  # over each variety's own rows
            >>> on_day_70 = fit.average(at={"Variety": ["F", "P"], "Time": 70})
        """
        band = Interval(prob, simultaneous, hdi)
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id), horizon)
        over = Over(new, by, weights, bool(total))
        return self._answer(averages.average, asked, over, at).table(band)

    def average_draws(
        self,
        new: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        weights: Any = None,
        total: bool = False,
        groups: str = "fitted",
        scale: str = "response",
        parameter: str | None = None,
        times: Any = None,
        horizon: Any = None,
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws of the mean prediction over rows, which `average` summarizes.

        Returns:
            An xarray by chain, draw and row, whose rows are those of the table from `average`. A
            mode simulates one chain of 4,000 draws.

        Example:
            >>> formula = "weight ~ Variety + s(Time, by=Variety)"
            >>> fit = bg.GAM(formula, bg.datasets.load("soybean"), "gamma", link="log").fit()
            >>> fit.average_draws(by="Variety").shape
            (1, 4000, 2)
        """
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id), horizon)
        over = Over(new, by, weights, bool(total))
        return self._answer(averages.average, asked, over, at).draws()

    def contrast(
        self,
        variable: str | Sequence[str],
        values: Any = None,
        new: Any = None,
        *,
        by: Any = None,
        kind: str = "difference",
        at: Any = None,
        weights: Any = None,
        total: bool = False,
        prob: float = 0.95,
        simultaneous: bool = False,
        hdi: bool = False,
        groups: str = "fitted",
        scale: str = "response",
        parameter: str | None = None,
        times: Any = None,
        horizon: Any = None,
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The change in the average prediction when a column goes from one value to another.

        The column takes each value in every row. Another column that is constant within each of its
        levels changes with it, and the table's heading then says so.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper. Its index has the levels of
            `by`, then the values of any lists in `at`, the pairs of values, and any categories or
            times.

        Example:
            >>> formula = "weight ~ Variety + s(Time, by=Variety)"
            >>> fit = bg.GAM(formula, bg.datasets.load("soybean"), "gamma", link="log").fit()
            >>> ratios = fit.contrast("Variety", at={"Time": [30, 70]}, kind="ratio")
            >>> growth = fit.contrast("Time", [30, 70], by="Variety")
            >>> if_all_were_f = fit.contrast("Variety", [None, "F"], total=True)
        """
        band = Interval(prob, simultaneous, hdi)
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id), horizon)
        over = Over(new, by, weights, bool(total))
        return self._answer(averages.contrast, variable, values, kind, asked, over, at).table(band)

    def contrast_draws(
        self,
        variable: str | Sequence[str],
        values: Any = None,
        new: Any = None,
        *,
        by: Any = None,
        kind: str = "difference",
        at: Any = None,
        weights: Any = None,
        total: bool = False,
        groups: str = "fitted",
        scale: str = "response",
        parameter: str | None = None,
        times: Any = None,
        horizon: Any = None,
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws of a change in the average prediction, which `contrast` summarizes.

        Returns:
            An xarray by chain, draw and row, whose rows are those of the table from `contrast`. A
            mode simulates one chain of 4,000 draws.

        Example:
            >>> formula = "weight ~ Variety + s(Time, by=Variety)"
            >>> fit = bg.GAM(formula, bg.datasets.load("soybean"), "gamma", link="log").fit()
            >>> chance_of_a_gram = (fit.contrast_draws("Variety", ["F", "P"]) > 1).mean()
        """
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id), horizon)
        over = Over(new, by, weights, bool(total))
        return self._answer(averages.contrast, variable, values, kind, asked, over, at).draws()

    def slope(
        self,
        variable: str,
        new: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        weights: Any = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        hdi: bool = False,
        groups: str = "fitted",
        scale: str = "response",
        parameter: str | None = None,
        times: Any = None,
        horizon: Any = None,
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The derivative of the prediction in a column, averaged over rows.

        This is the average marginal effect. It follows the column through every term, offset and
        link. For dates it is per day.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper. Its index has the levels of
            `by`, then the values of any lists in `at`, and any categories or times.

        Example:
            >>> formula = "weight ~ Variety + s(Time, by=Variety)"
            >>> fit = bg.GAM(formula, bg.datasets.load("soybean"), "gamma", link="log").fit()
            >>> grams_a_day = fit.slope("Time", by="Variety", at={"Time": [30, 50]})
        """
        band = Interval(prob, simultaneous, hdi)
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id), horizon)
        over = Over(new, by, weights)
        return self._answer(averages.slope, variable, asked, over, at).table(band)

    def slope_draws(
        self,
        variable: str,
        new: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        weights: Any = None,
        groups: str = "fitted",
        scale: str = "response",
        parameter: str | None = None,
        times: Any = None,
        horizon: Any = None,
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws of the prediction's average derivative in a column, which `slope` summarizes.

        Returns:
            An xarray by chain, draw and row, whose rows are those of the table from `slope`. A mode
            simulates one chain of 4,000 draws.

        Example:
            >>> formula = "weight ~ Variety + s(Time, by=Variety)"
            >>> fit = bg.GAM(formula, bg.datasets.load("soybean"), "gamma", link="log").fit()
            >>> fit.slope_draws("Time", by="Variety").shape
            (1, 4000, 2)
        """
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id), horizon)
        over = Over(new, by, weights)
        return self._answer(averages.slope, variable, asked, over, at).draws()
