"""Centile curves, z-scores and growth charts."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.streams import check_seed
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.predict import centiles
from bayesgam.results.predict.centiles import Centiles
from bayesgam.results.unknowns.by_row import over_gaps

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

Probabilities: TypeAlias = float | Sequence[float]

USUAL = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)


@shared_arguments
class CentileQuestions(Questions):
    """The centiles and z-scores of a continuous response."""

    _ARGUMENTS = """
    probabilities: the share of responses that lies below each centile: a number between 0
        and 1, or a list of them.
    weights: the prior weights of the rows, where they divide the variance: a column's name,
        one number, or a number for each row. The default is the column that the fit used.
    """

    def centiles(
        self,
        new: Any = None,
        probabilities: Probabilities = USUAL,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        weights: Any = None,
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The centiles of a continuous response at rows of covariates, with credible intervals.

        They describe the response before any censoring, truncation or known errors. The column mean
        is the value at a mode's estimates, or at a posterior's mean coefficients and median
        parameters. So the z-score of a point on a centile curve is exactly that centile's.

        Returns:
            A DataFrame with a row for each row and probability, and the columns probability, mean,
            sd, lower and upper.

        Example:
            >>> fit = bg.GAM("weight ~ s(Time)", bg.datasets.load("soybean"), "lognormal").fit()
            >>> fit.centiles({"Time": [60]}, [0.03, 0.5, 0.97])[["probability", "mean"]].round(2)
               probability   mean
            0         0.03   6.02
            0         0.50  11.78
            0         0.97  23.08
        """
        check_seed(seed)
        interval = Interval(prob, simultaneous, hdi)
        request = Request(exclude, new_groups, unconditional, seed)
        self._check_estimable(new, Estimand(request=request))
        return self._centiles(new, probabilities, weights, request).table(interval)

    def centiles_draws(
        self,
        new: Any = None,
        probabilities: Probabilities = USUAL,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        weights: Any = None,
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws of the centiles of a continuous response, which `centiles` summarizes.

        Returns:
            An xarray by chain, draw, row and probability. A mode simulates one chain of 4,000
            draws.

        Example:
            >>> fit = bg.GAM("weight ~ s(Time)", bg.datasets.load("soybean"), "lognormal").fit()
            >>> fit.centiles_draws({"Time": [60]}, [0.25, 0.75]).shape
            (1, 4000, 1, 2)
        """
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        self._check_estimable(new, Estimand(request=request))
        return self._centiles(new, probabilities, weights, request).draws()

    def z_scores(
        self,
        new: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        weights: Any = None,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The centile of each measured response, as a quantile of the standard normal distribution.

        The response must be continuous. A censored row has no z-score.

        Args:
            new: the rows, with the response's column too: a DataFrame, or a dict of columns. The
                default is the training rows.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, and the index of the rows.

        Example:
            >>> fit = bg.GAM("weight ~ s(Time)", bg.datasets.load("soybean"), "lognormal").fit()
            >>> fit.z_scores({"Time": [60], "weight": [17.0]})["mean"].round(1).tolist()
            [1.0]
        """
        check_seed(seed)
        interval = Interval(prob, hdi=hdi)
        request = Request(exclude, new_groups, unconditional, seed)
        self._check_estimable(new, Estimand(request=request))
        return self._z_scores(new, weights, request).table(interval)

    def z_scores_draws(
        self,
        new: Any = None,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        weights: Any = None,
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws of the z-score of each measured response, which `z_scores` summarizes.

        Args:
            new: the rows, with the response's column too: a DataFrame, or a dict of columns. The
                default is the training rows.

        Returns:
            An xarray by chain, draw and row. A mode simulates one chain of 4,000 draws.

        Example:
            >>> fit = bg.GAM("weight ~ s(Time)", bg.datasets.load("soybean"), "lognormal").fit()
            >>> chance_above_2 = (fit.z_scores_draws({"Time": [60], "weight": [17.0]}) > 2).mean()
        """
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        self._check_estimable(new, Estimand(request=request))
        return self._z_scores(new, weights, request).draws()

    def plot_centiles(
        self, x: str | None = None, probabilities: Probabilities = USUAL, prob: float = 0.95
    ) -> "Figure":
        """A growth chart: the centile curves of a continuous response, with bands, over the data.

        Each level of the factors has a panel. Other covariates are at their medians, and random
        effects are at zero.

        Args:
            x: the numeric column on the horizontal axis. It is needed only if the model has
                several.

        Returns:
            The matplotlib figure.

        Example:
            >>> fit = bg.GAM("weight ~ s(Time)", bg.datasets.load("soybean"), "lognormal").fit()
            >>> figure = fit.plot_centiles(probabilities=[0.1, 0.5, 0.9])
        """
        from bayesgam.plots.centiles import plot_centiles

        return plot_centiles(self._fitted.whole(), x, probabilities, Interval(prob))

    def _centiles(
        self, new: Any, probabilities: Probabilities, weights: Any, request: Request
    ) -> Centiles:
        shares = centiles.read_probabilities(probabilities)

        def ask(fitted: Fitted, rows: Any, weights: Any) -> Answer:
            return centiles.centiles(fitted, rows, shares, weights, request).answer

        return Centiles(self._ask(over_gaps(ask, new, request, weights)), shares)

    def _z_scores(self, new: Any, weights: Any, request: Request) -> Answer:
        return self._ask(
            over_gaps(partial(centiles.z_scores, request=request), new, request, weights)
        )
