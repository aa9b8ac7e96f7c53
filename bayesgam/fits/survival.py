"""Survival and hazard curves, and what a Cox model predicts."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.predictions import Predictions
from bayesgam.fits.questions import Questions, Terms
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.streams import check_seed
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.survival import curves, restricted_means
from bayesgam.results.unknowns.by_row import over_gaps
from bayesgam.results.unknowns.gaps import gaps_in, refuse_gaps
from bayesgam.tables.row_values import read_factors

if TYPE_CHECKING:
    import xarray as xr


def read_id(fit: Questions, new: Any, id: Any) -> Any:
    """The patient of each row, where `id` needs the model's data to be read; otherwise `id`.

    At the training rows, `id` may be any column of those data, unless the fit was saved or copied.
    """
    if id is None or new is not None:
        return id
    fit = fit._with_data
    origin = getattr(getattr(fit, "_model", None), "origin", getattr(fit, "_origin", None))
    is_named = isinstance(id, str) or (
        isinstance(id, list | tuple) and len(id) < len(fit._fitted.table)
    )
    if origin is not None and (is_named or np.size(id) == len(origin.source.index)):
        return read_factors("id", id, origin.source).take(origin.rows)
    if isinstance(id, str) and id not in fit._fitted.table.columns:
        raise DataError(
            f"A saved or copied fit holds only the columns of its formulas, and not '{id}'. Pass "
            "the data as well."
        )
    return id


@shared_arguments
class Survival(Predictions):
    """Survival and hazard curves, for a response that is a time to an event."""

    _ARGUMENTS = """
    times: a time, or a list of them. The default times span the follow-up, and are blank
        outside that of a row's stratum.
    id: what joins rows of `Surv(start, stop, event)` into patients: a column's name, or a
        value for each row. A patient has one curve, which begins at the first start. Each
        row's covariates hold within its span, and the last row's after it.
    """

    def survival(
        self,
        new: Any = None,
        times: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        id: Any = None,
        new_groups: str = "error",
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The probability of no event until each of `times`, for each row, with its credible band.

        Returns:
            A DataFrame with the columns curve, time, mean, sd, lower and upper. It has all times of
            the first row, then those of the second, and so on. It repeats the rows' index, or their
            `id`, and curve counts them from 0. `bayesgam.plot` draws the curves beside the
            Kaplan–Meier estimates.

        Example:
            >>> data = bg.datasets.load("veteran")
            >>> fit = bg.GAM("Surv(days, died) ~ karnofsky", data, "weibull").fit()
            >>> fit.survival({"karnofsky": [40, 80]}, [90])[["time", "mean"]].round(2)
               time  mean
            0  90.0  0.21
            1  90.0  0.67
        """
        band = Interval(prob, simultaneous, hdi)
        request = Request(exclude, new_groups, unconditional, seed)
        return self._curves("survival", new, times, request, id).table(band)

    def survival_draws(
        self,
        new: Any = None,
        times: Any = None,
        exclude: Terms | None = None,
        *,
        id: Any = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws of the probability of no event until each time, which `survival` summarizes.

        Returns:
            An xarray by chain, draw and row. It has all times of the first curve, then those of the
            second, and so on, with curve and time as coordinates. A mode simulates one chain of
            4,000 draws.

        Example:
            >>> data = bg.datasets.load("veteran")
            >>> fit = bg.GAM("Surv(days, died) ~ karnofsky", data, "weibull").fit()
            >>> fit.survival_draws({"karnofsky": [40, 80]}, [30, 90, 180]).shape
            (1, 4000, 6)
        """
        request = Request(exclude, new_groups, unconditional, seed)
        return self._curves("survival", new, times, request, id).draws()

    def hazard(
        self,
        new: Any = None,
        times: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        id: Any = None,
        new_groups: str = "error",
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The rate of events among those still at risk, for each row and time, with its band.

        The baseline of cox.ph is a step function, so its hazard is a mean over a span of time.

        Returns:
            A DataFrame with the columns curve, time, mean, sd, lower and upper. It has all times of
            the first row, then those of the second, and so on. With `id`, it is blank at times that
            none of the patient's spans covers.

        Example:
            >>> data = bg.datasets.load("veteran")
            >>> fit = bg.GAM("Surv(days, died) ~ karnofsky", data, "weibull").fit()
            >>> figure = bg.plot(fit.hazard({"karnofsky": [40, 80]}))
        """
        band = Interval(prob, simultaneous, hdi)
        request = Request(exclude, new_groups, unconditional, seed)
        return self._curves("hazard", new, times, request, id).table(band)

    def hazard_draws(
        self,
        new: Any = None,
        times: Any = None,
        exclude: Terms | None = None,
        *,
        id: Any = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws of the rate of events at each time, which `hazard` summarizes.

        Returns:
            An xarray by chain, draw and row. It has all times of the first curve, then those of the
            second, and so on, with curve and time as coordinates. A mode simulates one chain of
            4,000 draws.

        Example:
            >>> data = bg.datasets.load("veteran")
            >>> fit = bg.GAM("Surv(days, died) ~ karnofsky", data, "weibull").fit()
            >>> draws = fit.hazard_draws({"karnofsky": [40, 80]}, [90])
            >>> hazard_ratio = draws.isel(row=0) / draws.isel(row=1)
        """
        request = Request(exclude, new_groups, unconditional, seed)
        return self._curves("hazard", new, times, request, id).draws()

    def restricted_mean(
        self,
        new: Any = None,
        horizon: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        groups: str = "fitted",
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The mean time without an event until a horizon, for each row, with its interval.

        That is the area under the survival curve. `average` and `contrast` take `horizon` too.

        Args:
            horizon: the time until which it is counted, such as five years.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, and the index of the rows.

        Example:
            >>> data = bg.datasets.load("veteran")
            >>> fit = bg.GAM("Surv(days, died) ~ karnofsky", data, "weibull").fit()
            >>> table = fit.restricted_mean({"karnofsky": [40, 80]}, 365)
        """
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, request=request, horizon=horizon)
        return self._restricted_mean(new, asked).table(Interval(prob))

    def restricted_mean_draws(
        self,
        new: Any = None,
        horizon: Any = None,
        exclude: Terms | None = None,
        *,
        groups: str = "fitted",
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws of the mean time without an event, which `restricted_mean` summarizes.

        Args:
            horizon: the time until which it is counted, such as five years.

        Returns:
            An xarray by chain, draw and row. A mode simulates one chain of 4,000 draws.

        Example:
            >>> data = bg.datasets.load("veteran")
            >>> fit = bg.GAM("Surv(days, died) ~ karnofsky", data, "weibull").fit()
            >>> fit.restricted_mean_draws({"karnofsky": [40, 80]}, 365).shape
            (1, 4000, 2)
        """
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, request=request, horizon=horizon)
        return self._restricted_mean(new, asked).draws()

    def _restricted_mean(self, new: Any, asked: Estimand) -> Answer:
        def ask(fitted: Fitted, rows: Any, _: Any) -> Answer:
            return restricted_means.restricted_mean(fitted, rows, asked)

        return self._answer(over_gaps(ask, new, asked.request))

    def _curves(self, kind: str, new: Any, times: Any, request: Request, id: Any) -> Answer:
        check_seed(request.seed)
        patients = read_id(self, new, id)

        def ask(fitted: Fitted, rows: Any, _: Any) -> Answer:
            if id is not None:
                refuse_gaps(gaps_in(fitted, new, request), "id")
            return curves.curves(fitted, kind, rows, times, request, patients)

        return self._answer(over_gaps(ask, new, request))
