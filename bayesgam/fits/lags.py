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
        """The effect of an exposure at each lag, against its `reference` value or its median.

        `variable` is a matrix, as from `bayesgam.lagged`. It takes each of `values`, or of a grid,
        at one lag and the reference at the others; with `cumulative`, at all lags. The effect is on
        the link scale, and `ratio` makes it a rate ratio or an odds ratio. Where the exposure
        interacts with other columns, it is the mean over the training rows.
        """
        band = Interval(prob, simultaneous, hdi)
        asked = LagQuestion(
            variable, values, reference, bool(cumulative), bool(ratio), parameter, unconditional
        )
        return self._answer(lag_effect, asked).table(band)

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
        """The draws behind `lag_effect`."""
        asked = LagQuestion(
            variable, values, reference, bool(cumulative), bool(ratio), parameter, unconditional
        )
        return self._answer(lag_effect, asked).draws()
