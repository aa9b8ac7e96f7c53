"""Centile curves, z-scores and growth charts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.fitted.streams import check_seed
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.predict import centiles
from bayesgam.results.predict.predictions import Request

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

Probabilities: TypeAlias = float | Sequence[float]

USUAL = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)


@shared_arguments
class CentileQuestions(Questions):
    """For a continuous response, before any censoring, truncation or known errors.

    `mean` is the value at a mode's estimate, or at a posterior's mean coefficients and median
    scalars. So the z-score of a point on a centile curve is exactly that centile's, in `mean` as
    in each draw. The other arguments are those of `predict`.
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
        """The values that these shares of responses lie below: a row for each row and share."""
        check_seed(seed)
        interval = Interval(prob, simultaneous, hdi)
        request = Request(exclude, new_groups, unconditional, seed)
        self._check_estimable(new, request)
        return centiles.centiles(self._fitted, new, probabilities, weights, request).table(interval)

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
        """The draws behind `centiles`, by chain, draw, row and probability."""
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        self._check_estimable(new, request)
        return centiles.centiles(self._fitted, new, probabilities, weights, request).draws()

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
        """Each measurement's centile, as a standard normal quantile. `new` holds the response."""
        check_seed(seed)
        interval = Interval(prob, hdi=hdi)
        request = Request(exclude, new_groups, unconditional, seed)
        self._check_estimable(new, request)
        return centiles.z_scores(self._fitted, new, weights, request).table(interval)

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
        """The draws behind `z_scores`, by chain, draw and row."""
        check_seed(seed)
        request = Request(exclude, new_groups, unconditional, seed)
        self._check_estimable(new, request)
        return centiles.z_scores(self._fitted, new, weights, request).draws()

    def plot_centiles(
        self, x: str | None = None, probabilities: Probabilities = USUAL, prob: float = 0.95
    ) -> "Figure":
        """A growth chart: the centile curves and their bands over the data.

        Each level of the factors has a panel. Other covariates are at their medians, and random
        effects at zero.
        """
        from bayesgam.plots.centiles import plot_centiles

        return plot_centiles(self._fitted.whole(), x, probabilities, Interval(prob))
