"""Survival and hazard curves, and what a Cox model predicts."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.fits.questions import Questions, Terms, check_seed
from bayesgam.results import survival
from bayesgam.results.answer import Answer
from bayesgam.results.bands import Interval
from bayesgam.results.predictions import Request

if TYPE_CHECKING:
    import xarray as xr


class Survival(Questions):
    def survival(
        self,
        new: Any = None,
        times: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The probability of no event until each of `times`, for each row of `new`.

        The table has all times of the first row, then those of the second, and so on. It repeats
        the index of `new`, and `curve` counts those rows from 0. The default times span the
        follow-up, and are blank outside that of a row's stratum. `bayesgam.plot` draws the curves
        beside Kaplan and Meier's estimates.
        """
        band = Interval(prob, simultaneous, hdi)
        request = Request(exclude, new_groups, unconditional, seed)
        return self._curves("survival", new, times, request).table(band)

    def survival_draws(
        self,
        new: Any = None,
        times: Any = None,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws behind `survival`."""
        request = Request(exclude, new_groups, unconditional, seed)
        return self._curves("survival", new, times, request).draws()

    def hazard(
        self,
        new: Any = None,
        times: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The rate of events among those still at risk, in a table like that of `survival`.

        The baseline of cox.ph is a step function, so its hazard is a mean over a span of time.
        """
        band = Interval(prob, simultaneous, hdi)
        request = Request(exclude, new_groups, unconditional, seed)
        return self._curves("hazard", new, times, request).table(band)

    def hazard_draws(
        self,
        new: Any = None,
        times: Any = None,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws behind `hazard`."""
        request = Request(exclude, new_groups, unconditional, seed)
        return self._curves("hazard", new, times, request).draws()

    def _curves(self, kind: str, new: Any, times: Any, request: Request) -> Answer:
        check_seed(request.seed)
        return self._answer(survival.curves, kind, new, times, request)

    def _means(self, new: Any, scale: str, parameter: str | None, request: Request) -> Answer:
        if self._fitted.structure.timeline:
            return survival.predict(self._fitted, new, scale, parameter, request)
        return super()._means(new, scale, parameter, request)

    def _new_responses(self, new: Any, weights: Any, request: Request, jointly: bool) -> Answer:
        if self._fitted.structure.timeline:
            return survival.new_times(self._fitted, new, weights, request)
        return super()._new_responses(new, weights, request, jointly)
