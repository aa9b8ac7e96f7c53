"""The empirical Bayes fit."""

import pandas as pd

from bayesgam.errors import choose
from bayesgam.fits.base import Fit
from bayesgam.reml.estimate import Estimate
from bayesgam.results import checks, diagnostics, goodness, large_terms, significance, summary
from bayesgam.results.bands import Interval
from bayesgam.results.text import Text


class Mode(Fit):
    """What `GAM.fit` returns: β|y ~ N(β̂, V_β) at the estimated smoothing parameters."""

    @property
    def _estimate(self) -> Estimate:
        assert isinstance(self._fitted.outcome, Estimate)
        return self._fitted.outcome

    def summary(self, prob: float = 0.95) -> Text:
        return summary.summarize_mode(self._fitted, Interval(prob))

    def check(self) -> checks.Check:
        return checks.check(self._fitted)

    @property
    def method(self) -> str:
        return self._estimate.method

    @property
    def score(self) -> float:
        """The minimized criterion: GCV, UBRE, GACV, NCV, or minus the log marginal likelihood."""
        return self._estimate.score

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def aic(self) -> float:
        """Corrected for the uncertainty of the smoothing parameters."""
        return goodness.aic(self._fitted)

    @property
    def adjusted_r2(self) -> float:
        return goodness.adjusted_r2(self._fitted)

    def covariance(self, kind: str = "bayesian") -> pd.DataFrame:
        """V_β; "unconditional", with smoothing uncertainty; or "frequentist", that of β̂.

        It leaves out the largest grouping, if that has over 500 effects, and large fields and
        series. `group_effects` and `effect` give their sds.
        """
        choose("kind of covariance", kind, ("bayesian", "unconditional", "frequentist"))
        places = large_terms.covered_places(self._fitted)
        names = pd.Index(self._fitted.structure.coefficient_names)[places]
        matrix = large_terms.covariance_among(self._fitted, kind, places)
        return pd.DataFrame(matrix, names, names, copy=True)

    def tests(self) -> pd.DataFrame:
        """For each parametric term, smooth and random effect, a test that it is zero."""
        return significance.term_tests(self._fitted)

    def leverage(self) -> pd.Series:
        """Each row's share of the effective degrees of freedom."""
        return diagnostics.leverage(self._fitted.whole())

    def log_likelihood(self) -> pd.Series:
        """Of each row given the others, at the estimates."""
        fitted = self._fitted.whole()
        values = goodness.given_others(fitted, fitted.at)
        return pd.Series(values, fitted.used_frame.index, name="log_likelihood")
