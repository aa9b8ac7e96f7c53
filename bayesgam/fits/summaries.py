"""The numbers, residuals and tests that sum up a mode or a posterior."""

from typing import Any

import numpy as np
import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions
from bayesgam.fitted.streams import check_seed
from bayesgam.formula.specs import as_given
from bayesgam.results.checks.basis_dimension import basis_check
from bayesgam.results.checks.concurvity import concurvity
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
    """The figures that sum up a fit, its residuals, and tests of its terms."""

    @property
    def formula(self) -> str | list[str]:
        """The model's formula as `GAM` takes it: text, or a list where there are several."""
        return as_given(self._fitted.structure.formulas)

    @property
    def terms(self) -> list[str]:
        """The labels of the terms, without the intercept, as `effect` and `plot` take them."""
        return self._fitted.structure.term_labels

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients by name: a mode's estimates, or a posterior's means."""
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
        """The scale parameter φ = σ², or 1 for a family that has none."""
        return summary.scale(self._fitted)

    @property
    def smoothing_parameters(self) -> pd.Series:
        """The smoothing parameters λ, in the units of mgcv and `sp=`; a posterior's medians."""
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
        return summary.deviance_explained(self._fitted)

    def residuals(self, kind: str = "deviance", seed: int = 0) -> Any:
        """The residual of each row that was fitted.

        Args:
            kind: "deviance", "pearson", "quantile", "response" or "working". Quantile residuals are
                standard normal if the model is right, in any family.
            seed: for the random part of the quantile residuals of discrete or censored responses.

        Returns:
            A Series with the rows' index, or a DataFrame where each category or response has its
            own residual.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.residuals("response").head(3).round(1).tolist()
            [5.5, 5.7, 5.4]
        """
        check_generator_seed(seed)
        return goodness.residual_table(self._fitted.whole(), kind, seed)

    def hypothesis(
        self, claims: Any, values: Any = None, prob: float = 0.95, *, unconditional: bool = False
    ) -> pd.DataFrame:
        """Tests of claims about the coefficients, each on its own and then jointly.

        Args:
            claims: text such as "fb - fc = 0.5", in the names of `coefficients`, or a list of such
                texts. It may also be a matrix with a row for each claim and a column for each
                coefficient, or a DataFrame that names its columns. Text may be non-linear, and may
                use the parameters of an expression, as the half-life "log(2) / rate" does. A mode
                then has the delta method.
            values: what a matrix of claims, times the coefficients, should equal. The default is
                zero.

        Returns:
            A DataFrame with the mean, sd, lower and upper of each left side less its right, and
            with Wald's test. For a posterior, p_value is the share of draws that lie further from
            their centre than the claim does.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.hypothesis(["Girth = 5", "Height = 0"])[["mean", "p_value"]].round(3)
                         mean  p_value
            Girth = 5  -0.292    0.279
            Height = 0  0.339    0.014
            jointly       NaN    0.046
        """
        return hypotheses.judge(self._fitted, claims, values, Interval(prob), unconditional)

    def rank_terms(self, prob: float = 0.95) -> pd.DataFrame:
        """The terms, in the order in which they bring a submodel closest to this fit.

        Each draw is projected on the submodels, so nothing is fitted again.

        Returns:
            A DataFrame with a row for each term. The column divergence is the Kullback–Leibler
            divergence from this fit that is left once the term has joined those above it. The
            columns mean, sd, lower and upper describe the share of the divergence that is removed.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.rank_terms().index.tolist()
            ['(none)', 'Girth', 'Height']
        """
        return projection.rank_terms(self._fitted, Interval(prob))

    def pcr_coefficients(self, term: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The slopes of a principal components term, pcr(), in the units of its original columns.

        Args:
            term: the label of the pcr() term. It is needed only if the model has several.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, and a row for each original
            column.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> fit = bg.GAM("Volume ~ pcr(Girth, Height, ncomp=1)", data).fit()
            >>> slopes = fit.pcr_coefficients()
        """
        return pcr.original_coefficients(self._fitted, term, Interval(prob))

    def concurvity(self) -> pd.DataFrame:
        """The share of each smooth that the other terms could mimic, from 0 to 1.

        Concurvity is the smooths' form of collinearity. Above about 0.8, a smooth's own shape is
        poorly identified.

        Returns:
            A DataFrame with a row for each smooth. The column worst is for the curve that is
            easiest to mimic, observed for the fitted curve, and estimate for the basis as a whole.

        Example:
            >>> fit = bg.GAM("mag ~ s(depth) + s(long)", bg.datasets.load("quakes")).fit()
            >>> fit.concurvity().round(1)
                      worst  observed  estimate
            s(depth)    0.6       0.4       0.5
            s(long)     0.6       0.1       0.1
        """
        return concurvity(self._fitted)

    def basis_check(self) -> pd.DataFrame:
        """Whether each smooth's basis dimension k is large enough, as in mgcv's `k.check`.

        Try a larger k where the edf is near its limit, the k-index is below 1, and the p-value is
        small.

        Returns:
            A DataFrame with a row for each smooth. It has the most degrees of freedom that the
            smooth could use (k_limit), those that it uses (edf), and a test for a pattern in the
            residuals along its covariates (k_index and p_value).

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.basis_check()[["k_limit", "edf"]].round(1)
                      k_limit  edf
            s(times)      9.0  8.6
        """
        return basis_check(self._fitted)
