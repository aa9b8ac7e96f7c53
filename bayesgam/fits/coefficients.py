"""The draws of the coefficients, the effects of groups, and the variance components."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference import ordination, parameters

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class Coefficients(Questions):
    """The coefficients' draws, the effects of groups, and the variance components."""

    def coefficient_draws(self, *, unconditional: bool = False, seed: int = 0) -> "xr.DataArray":
        """The draws of the coefficients, from which all other draws are computed.

        Returns:
            An xarray by chain, draw and coefficient. A mode simulates one chain of 4,000 draws.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> draws = fit.coefficient_draws()
            >>> ratio = draws.sel(coefficient="Girth") / draws.sel(coefficient="Height")
        """
        import xarray as xr

        belief = self._fitted.belief(unconditional, seed)
        coords = {
            "chain": np.arange(belief.shape[0]),
            "draw": np.arange(belief.shape[1]),
            "coefficient": list(self._fitted.structure.coefficient_names),
        }
        values = belief.column_weights.T[belief.order].reshape(*belief.shape, -1).copy()
        return xr.DataArray(values, coords, list(coords), "beta")

    def group_effects(
        self, term: str, prob: float = 0.95, *, parameter: str | None = None
    ) -> pd.DataFrame:
        """Each group's coefficients in a random effect, with their credible intervals.

        Args:
            term: the label of the random effect, such as "(1 | g)".

        Returns:
            A DataFrame with a row for each group and effect, and the columns group, effect, mean,
            sd, lower and upper.

        Example:
            >>> data = bg.datasets.load("sleepstudy")
            >>> fit = bg.GAM("Reaction ~ Days + (Days | Subject)", data).fit()
            >>> fit.group_effects("(Days | Subject)").round(1).head(2)
              group       effect  mean    sd  lower  upper
            0  s308  (Intercept)   2.3  13.1  -23.4   27.9
            1  s308         Days   9.2   2.6    4.0   14.4
        """
        return parameters.group_effects(self._fitted, term, Interval(prob), parameter)

    def ordination(self, term: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The loadings of an rr() term's effects and the scores of its groups, with intervals.

        The axes are the principal ones of the effects' covariance, with the largest first. That
        fixes the rotation, which the model leaves open. Scores have a variance of 1 in the
        population.

        Args:
            term: the term's label, if the model has several with rr().

        Returns:
            A DataFrame with the columns mean, sd, lower and upper. Its index has the `kind`, which
            is "loading" or "score", the `name` of the effect or the group, and the `axis`.

        Example:
            >>> data = bg.datasets.load("sleepstudy")
            >>> formula = "Reaction ~ Days + rr(0 + factor(Days) | Subject, d=2)"
            >>> scores = bg.GAM(formula, data).fit().ordination().loc["score"]
        """
        return ordination.ordination(self._fitted, term, Interval(prob))

    def variance_components(self, prob: float = 0.95) -> pd.DataFrame:
        """The terms' standard deviations τ, their correlations, and the family's parameters.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, and a row for each of those
            parameters.

        Example:
            >>> data = bg.datasets.load("sleepstudy")
            >>> fit = bg.GAM("Reaction ~ Days + (Days | Subject)", data).fit()
            >>> fit.variance_components()[["mean"]].round(1)
                                                        mean
            sd (1 + Days | Subject) (Intercept)         24.7
            sd (1 + Days | Subject) Days                 5.9
            cor (1 + Days | Subject) (Intercept), Days   0.1
            sigma                                       25.6
        """
        return parameters.variance_components(self._fitted, Interval(prob))
