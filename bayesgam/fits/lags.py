"""The effects of a distributed lag model."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions
from bayesgam.results.effects.lag_effects import LagQuestion, lag_effect
from bayesgam.results.evaluation.bands import Interval

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class Lags(Questions):
    """The effects of an exposure over the lags that follow it."""

    _ARGUMENTS = """
    variable: the name of the exposure's matrix of lags, as `bayesgam.lagged` makes it.
    values: the values of the exposure. The default is a grid over its range.
    reference: the value that the others are compared with. The default is the median.
    cumulative: whether the exposure takes each value at all lags at once, which gives its
        total effect.
    ratio: whether to give a rate ratio or an odds ratio, in place of the effect on the link
        scale.
    """

    def lag_effect(
        self,
        variable: str,
        values: Any = None,
        *,
        reference: float | None = None,
        cumulative: bool = False,
        ratio: bool = False,
        prob: float = 0.95,
        simultaneous: bool = False,
        hdi: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
    ) -> pd.DataFrame:
        """The effect of an exposure at each lag of a distributed lag model, with its credible band.

        The exposure takes each of `values` at one lag, and `reference` at the others. Where it
        interacts with other columns, the effect is the mean over the training rows.

        Returns:
            A DataFrame with a row for each value and lag. Its columns are the exposure, lag (unless
            the effect is `cumulative`), mean, sd, lower and upper.

        Example:
            >>> months = bg.datasets.load("nottem").assign(step=range(240))
            >>> months["deaths"] = np.random.default_rng(1).poisson(150 - months["temp"])
            >>> data = bg.lagged(months, "temp", 4, time="step")
            >>> formula = "deaths ~ s(lag, by=temp_lagged, k=4)"
            >>> fit = bg.GAM(formula, data, "poisson").fit()  # warns that 4 rows lack some lags
            >>> ratios = fit.lag_effect("temp_lagged", [35], reference=50, ratio=True)
        """
        band = Interval(prob, simultaneous, hdi)
        asked = LagQuestion(
            variable, values, reference, bool(cumulative), bool(ratio), parameter, unconditional
        )
        return self._term_answer(lag_effect, asked).table(band)

    def lag_effect_draws(
        self,
        variable: str,
        values: Any = None,
        *,
        reference: float | None = None,
        cumulative: bool = False,
        ratio: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
    ) -> "xr.DataArray":
        """The draws of an exposure's effect at each lag, which `lag_effect` summarizes.

        Returns:
            An xarray by chain, draw and row, whose rows are those of the table from `lag_effect`. A
            mode simulates one chain of 4,000 draws.

        Example:
            >>> months = bg.datasets.load("nottem").assign(step=range(240))
            >>> months["deaths"] = np.random.default_rng(1).poisson(150 - months["temp"])
            >>> data = bg.lagged(months, "temp", 4, time="step")
            >>> formula = "deaths ~ s(lag, by=temp_lagged, k=4)"
            >>> fit = bg.GAM(formula, data, "poisson").fit()  # warns that 4 rows lack some lags
            >>> over_all_lags = fit.lag_effect_draws("temp_lagged", [35], cumulative=True)
        """
        asked = LagQuestion(
            variable, values, reference, bool(cumulative), bool(ratio), parameter, unconditional
        )
        return self._term_answer(lag_effect, asked).draws()
