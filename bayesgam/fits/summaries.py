"""The numbers, residuals and tests that sum up a mode or a posterior."""

from typing import Any

import numpy as np
import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions
from bayesgam.fitted.streams import check_seed
from bayesgam.results.checks import basis_and_concurvity, outcome_residuals
from bayesgam.results.compare import projection
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference import goodness, hypotheses, pcr, summary


def check_generator_seed(seed: Any) -> None:
    """Refuse a seed that NumPy's `default_rng` does not take."""
    try:
        np.random.default_rng(seed)
    except (TypeError, ValueError):
        check_seed(seed)


@shared_arguments
class Summaries(Questions):
    @property
    def coefficients(self) -> pd.Series:
        """β̂, or the posterior mean."""
        return pd.Series(
            self._fitted.belief().centre,
            list(self._fitted.structure.coefficient_names),
            name="coefficient",
            copy=True,
        )

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth and random effect."""
        values = {
            placed.label: self._fitted.edf[placed] for placed in self._fitted.structure.smooths
        }
        return pd.Series(values, name="edf", dtype=float)

    @property
    def edf_total(self) -> float:
        """The effective degrees of freedom of the model, with its parametric coefficients."""
        return sum(self._fitted.edf.values())

    @property
    def scale(self) -> float:
        """φ = σ², or 1 for a family without it."""
        return summary.scale(self._fitted)

    @property
    def smoothing_parameters(self) -> pd.Series:
        """λ in the units of mgcv and of `sp=`; for a posterior, the median."""
        structure = self._fitted.structure
        values = np.median(structure.smoothing_parameters(self._fitted.belief().hyper), axis=0)
        return pd.Series(values, list(structure.penalty_names), name="sp")

    @property
    def deviance(self) -> float:
        """Twice the log likelihood that a perfect fit would gain, times the scale."""
        return goodness.deviance(self._fitted)

    @property
    def deviance_explained(self) -> float:
        """The share of the deviance removed from a model with only its intercept and offsets."""
        if self._has_outcomes:
            return outcome_residuals.deviance_explained(self._fitted)
        return goodness.deviance_explained(self._fitted)

    def residuals(self, kind: str = "deviance", seed: int = 0) -> Any:
        """`kind` is "deviance", "pearson", "quantile" (randomized), "response" or "working".

        They are a Series, or a DataFrame where each category or response has its own.
        """
        check_generator_seed(seed)
        if self._has_outcomes:
            return outcome_residuals.residuals(self._fitted.whole(), kind, seed)
        return goodness.residuals(self._fitted.whole(), kind, seed)

    def hypothesis(
        self, claims: Any, values: Any = None, prob: float = 0.95, *, unconditional: bool = False
    ) -> pd.DataFrame:
        """Test linear claims about the coefficients, each on its own and then jointly.

        A claim is text such as "fb - fc = 0.5", or a row of a matrix whose product with the
        coefficients should equal `values`, or else zero. A DataFrame names its columns. The table
        has each left side less its right, and Wald's test. For a posterior, `p_value` is the share
        of draws that lie further from their centre than the claim does.
        """
        return hypotheses.judge(self._fitted, claims, values, Interval(prob), unconditional)

    def rank_terms(self, prob: float = 0.95) -> pd.DataFrame:
        """The terms in the order in which they bring a submodel closest to this fit.

        Each draw is projected on the submodels. A row has the Kullback–Leibler divergence that is
        left once its term has joined those above it, and the share of the divergence removed.
        """
        return projection.rank_terms(self._fitted, Interval(prob))

    def pcr_coefficients(self, term: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The slopes of a pcr() term in its original columns, in their own units."""
        return pcr.original_coefficients(self._fitted, term, Interval(prob))

    def concurvity(self) -> pd.DataFrame:
        """The share of each smooth that the other terms could mimic, from 0 to 1."""
        return basis_and_concurvity.concurvity(self._fitted)

    def basis_check(self) -> pd.DataFrame:
        """Each smooth's edf against its limit, and a test for pattern in its residuals."""
        return basis_and_concurvity.basis_check(self._fitted)
