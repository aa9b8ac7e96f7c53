"""The draws of the coefficients, the effects of groups, and the variance components."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference import parameters

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class Coefficients(Questions):
    def coefficient_draws(self, *, unconditional: bool = False, seed: int = 0) -> "xr.DataArray":
        """The draws of `coefficients` that lie behind all other draws.

            fit.coefficient_draws().sel(coefficient="x").std()

        Args:
            unconditional: for a mode, adds the uncertainty of the smoothing parameters.
            seed: for a mode, chooses the draws, as in `predict_draws`.

        Returns:
            An xarray by chain, draw and coefficient.
        """
        import xarray as xr

        belief = self._fitted.belief(unconditional, seed)
        coords = {
            "chain": np.arange(belief.shape[0]),
            "draw": np.arange(belief.shape[1]),
            "coefficient": list(self._fitted.structure.coefficient_names),
        }
        values = belief.weights.T[belief.order].reshape(*belief.shape, -1).copy()
        return xr.DataArray(values, coords, list(coords), "beta")

    def group_effects(
        self, term: str, prob: float = 0.95, *, parameter: str | None = None
    ) -> pd.DataFrame:
        """The coefficients of a random effect, one row per group and effect."""
        return parameters.group_effects(self._fitted, term, Interval(prob), parameter)

    def variance_components(self, prob: float = 0.95) -> pd.DataFrame:
        """Each term's standard deviation τ, the correlations, and the family's parameters."""
        return parameters.variance_components(self._fitted, Interval(prob))
