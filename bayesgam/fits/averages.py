"""Questions in the response's own units, each averaged over rows."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.fits.survival import read_id
from bayesgam.fitted.streams import check_seed
from bayesgam.results.averages import averages
from bayesgam.results.averages.averaged_rows import Over
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.predict.estimands import Estimand
from bayesgam.results.predict.predictions import Request

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class Averages(Questions):
    """What `predict` gives is averaged over the rows of `new`, or the training rows, in each draw.

    The tables are indexed by the levels of `by`, then by any lists in `at`, the pairs of a contrast
    and any categories or times. `average` describes the arguments that they share.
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
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The mean prediction over rows or, with `total`, their sum.

            fit.average(grid, by="year", weights="area", total=True)

        Args:
            by: a column's name, a list of names, or a value for each row.
            at: by a column's name, a value or a list of values that it takes in every row.
            weights: a column's name, or a number for each row. The fit's own play no part, but
                its `frequencies` do, at the training rows and in data that have their column.
            options: `scale`, `parameter`, `exclude`, `new_groups`, `unconditional` and `seed`, as
                for `predict`, and these:
            groups: "fitted", for each row's own; "typical", for one whose effects are zero; or
                "population", for the mean over all groups that there could be.
            times: for times to an event, asks for the probability of surviving until each.
            id: the column that joins rows of `Surv(start, stop, event)` into patients, who then
                count once each: with `times` along their paths, and else by their first spans.
        """
        band = Interval(prob, simultaneous, hdi)
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id))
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
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws behind `average`."""
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id))
        over = Over(new, by, weights, bool(total))
        return self._answer(averages.average, asked, over, at).draws()

    def contrast(
        self,
        variable: str,
        values: Any = None,
        new: Any = None,
        *,
        by: Any = None,
        kind: str = "difference",
        at: Any = None,
        weights: Any = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        hdi: bool = False,
        groups: str = "fitted",
        scale: str = "response",
        parameter: str | None = None,
        times: Any = None,
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The `average` with a column at its second value in every row, against that at its first.

        `kind` is "difference" or "ratio". More values give all pairs, and a factor's default is
        all its levels. A column that is constant within each level follows it, as the table says.
        """
        band = Interval(prob, simultaneous, hdi)
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id))
        over = Over(new, by, weights)
        return self._answer(averages.contrast, variable, values, kind, asked, over, at).table(band)

    def contrast_draws(
        self,
        variable: str,
        values: Any = None,
        new: Any = None,
        *,
        by: Any = None,
        kind: str = "difference",
        at: Any = None,
        weights: Any = None,
        groups: str = "fitted",
        scale: str = "response",
        parameter: str | None = None,
        times: Any = None,
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws behind `contrast`."""
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id))
        over = Over(new, by, weights)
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
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The derivative of the response in one of the data's columns, as `average` averages it.

        It goes through every term, offset and link. For dates it is per day.
        """
        band = Interval(prob, simultaneous, hdi)
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id))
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
        id: Any = None,
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws behind `slope`."""
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, scale, parameter, times, request, read_id(self, new, id))
        over = Over(new, by, weights)
        return self._answer(averages.slope, variable, asked, over, at).draws()
