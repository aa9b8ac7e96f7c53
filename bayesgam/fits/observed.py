"""The responses of new rows beside their predictions."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.explain.observed import Comparison, observed_vs_predicted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@shared_arguments
class Observed(Questions):
    """Observed against predicted, as a table and as a figure."""

    _ARGUMENTS = """
    new: rows with their responses, best some that the fit has not seen.
    by: what sorts the rows into bins: a column's name, or a value for each row. The default
        is the predicted rate.
    bins: the most bins of a number or a date, which have about equal exposures. A factor has
        one for each level.
    exposure: what the responses are amounts per: a column's name, or a number for each row.
        The default is the fit's weights and trials, times the exponential of any offset under
        a log link.
    prob: the probability with which a bin's observed rate lies within its limits, if the
        model is right.
    weights: the rows' values of the fit's weights, if they lack that column: another column's
        name, one number, or a number for each row.
    """

    def observed_vs_predicted(
        self,
        new: Any,
        by: Any = None,
        bins: int = 10,
        prob: float = 0.95,
        *,
        exposure: Any = None,
        weights: Any = None,
        new_groups: str = "error",
        seed: int = 0,
    ) -> pd.DataFrame:
        """The observed and the predicted response per unit of exposure, in bins of rows.

        Returns:
            A DataFrame with a row for each bin, which `bayesgam.plot` draws. Its columns are rows,
            exposure, observed, and mean for the prediction. The columns sd, lower and upper say how
            far the observed rate may lie by chance, from the family's noise and the uncertainty of
            the fit. The bins of a number also have a start and an end.

        Example:
            >>> data = bg.datasets.load("quakes")
            >>> fit = bg.GAM("stations ~ mag", data[::2], "negative_binomial").fit()
            >>> table = fit.observed_vs_predicted(data[1::2].query("mag < 6"), "depth", bins=4)
            >>> is_chance = table["observed"].between(table["lower"], table["upper"])
        """
        asked = Estimand(request=Request(new_groups=new_groups, seed=seed))
        choice = Comparison(by, bins, exposure, weights)
        table = observed_vs_predicted(self._fitted, new, choice, asked, Interval(prob))
        self._check_estimable(new, asked)
        return table

    def plot_observed(
        self,
        new: Any,
        by: Any = None,
        bins: int = 10,
        prob: float = 0.95,
        *,
        exposure: Any = None,
        weights: Any = None,
        new_groups: str = "error",
        seed: int = 0,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """A figure of `observed_vs_predicted`, over bars of the exposures.

        Returns:
            The matplotlib figure.

        Example:
            >>> data = bg.datasets.load("quakes")
            >>> fit = bg.GAM("stations ~ mag", data[::2], "negative_binomial").fit()
            >>> figure = fit.plot_observed(data[1::2].query("mag < 6"))
        """
        from bayesgam.plots.tables import plot_table

        table = self.observed_vs_predicted(
            new,
            by,
            bins,
            prob,
            exposure=exposure,
            weights=weights,
            new_groups=new_groups,
            seed=seed,
        )
        return plot_table(table, ax)
