"""The empirical Bayes fit."""

import numpy as np
import pandas as pd

from bayesgam.errors import choose
from bayesgam.fits.base import Fit
from bayesgam.reml.estimate import Estimate
from bayesgam.results import checks, diagnostics, goodness, significance, summary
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

        It leaves out a grouping with over 500 effects, whose sds `group_effects` gives, and a
        large Markov random field, whose sds `effect` gives.
        """
        choose("kind of covariance", kind, ("bayesian", "unconditional", "frequentist"))
        estimate, names = self._estimate, pd.Index(self._fitted.structure.coefficient_names)
        matrix = self._fitted.belief(kind == "unconditional").covariance
        if estimate.cells is not None:
            border = np.delete(np.arange(len(names)), estimate.cells.ravel())
            matrix, names = matrix[np.ix_(border, border)], names[border]
        matrix = estimate.frequentist if kind == "frequentist" else matrix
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
