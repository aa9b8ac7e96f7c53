"""The empirical Bayes fit."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.assembly.build import Origin
from bayesgam.errors import ModelError, choose
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.base import Fit
from bayesgam.fitted.estimate import Estimate
from bayesgam.reml import sandwich
from bayesgam.results.checks import basis_and_concurvity, influence, report
from bayesgam.results.compare import ranking, term_tables
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference import (
    goodness,
    large_terms,
    profiles,
    robust,
    significance,
    summary,
)
from bayesgam.results.text import Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@shared_arguments
class Mode(Fit):
    """What `GAM.fit` returns: β|y ~ N(β̂, V_β) at the estimated smoothing parameters."""

    _origin: Origin | None = None  # the model's data, unless the fit was loaded

    @property
    def _estimate(self) -> Estimate:
        assert isinstance(self._fitted.outcome, Estimate)
        return self._fitted.outcome

    def summary(self, prob: float = 0.95) -> Text:
        return summary.summarize_mode(self._fitted, Interval(prob))

    def check(self) -> report.Check:
        return report.check(self._fitted)

    @property
    def method(self) -> str:
        """The criterion that chose the smoothing parameters, such as "REML"."""
        return self._estimate.method

    @property
    def score(self) -> float:
        """The minimized criterion: GCV, UBRE, GACV, NCV, or minus the log marginal likelihood."""
        return self._estimate.score

    @property
    def converged(self) -> bool:
        """Whether the search reached its optimum. If not, `fit` gave a warning."""
        return self._estimate.converged

    @property
    def aic(self) -> float:
        """AIC, corrected for the uncertainty of the smoothing parameters."""
        return goodness.aic(self._fitted)

    @property
    def aicc(self) -> float:
        """AIC, corrected for few rows."""
        return goodness.complexity(self._fitted).criterion("AICc")

    @property
    def bic(self) -> float:
        """BIC, with the degrees of freedom of `aic`."""
        return goodness.complexity(self._fitted).criterion("BIC")

    def cp(self, full: "Mode") -> float:
        """Mallows' Cp, with the scale of a `full` model's fit of the same rows."""
        if not isinstance(full, Mode):
            raise ModelError("cp takes the fit of the fullest model, whose scale it uses.")
        ranking.check_comparable({"this fit": self._fitted, "full": full._fitted})
        if self._fitted.structure.family.name != full._fitted.structure.family.name:
            raise ModelError("cp needs one family in both fits. Use bayesgam.compare.")
        return goodness.mallows_cp(self._fitted, goodness.pearson_scale(full._fitted))

    @property
    def adjusted_r2(self) -> float:
        """The share of the response's variance that is explained, allowing for the edf."""
        return goodness.adjusted_r2(self._fitted)

    def covariance(self, kind: str | None = None, cluster: Any = None) -> pd.DataFrame:
        """The covariance of the coefficients. By default it is the one that the fit's tables use.

        "bayesian" is V_β, "unconditional" adds smoothing uncertainty, and "frequentist" is that of
        β̂. "sandwich" and the other kinds of `robust` also take its `cluster`.

        It leaves out the largest grouping, if that has over 500 effects, and large fields and
        series. `group_effects` and `effect` give their sds.
        """
        fitted = self._fitted
        if kind is not None:
            own = ("bayesian", "unconditional", "frequentist")
            choose("kind of covariance", kind, (*own, *sandwich.KINDS))
        if kind in sandwich.KINDS:
            fitted = self.robust(kind, cluster)._fitted
        elif cluster is not None:
            raise ModelError(
                'cluster is for a sandwich. Write covariance("sandwich", cluster=...).'
            )
        elif kind in ("bayesian", "frequentist"):
            fitted = fitted.with_sandwich(None)
        places = large_terms.covered_places(fitted)
        names = pd.Index(fitted.structure.coefficient_names)[places]
        matrix = large_terms.covariance_among(fitted, kind or "bayesian", places)
        return pd.DataFrame(matrix, names, names, copy=True)

    def robust(self, kind: str = "sandwich", cluster: Any = None) -> "Mode":
        """The same fit, with a sandwich covariance behind all its bands, draws and Wald tests.

        That holds even if the family has the variance wrong. With `cluster`, a column or a value
        for each row, it also holds if the rows of a cluster are correlated. `kind` is "HC0"; "HC1",
        the default, which allows for the degrees of freedom; or "HC3", which leaves each row or
        cluster out in turn, and is best where they are few.
        """
        choose("kind of sandwich", kind, sandwich.KINDS)
        mode = Mode(robust.with_sandwich(self._fitted, kind, cluster, self._origin))
        mode._origin = self._origin
        return mode

    def anova(self) -> pd.DataFrame:
        """The analysis of variance or deviance, with the terms added from first to last.

        Each smaller model is fitted anew. Random effects stay in all of them, and the tests are
        then of the marginal likelihood, as in `bayesgam.anova`.
        """
        return term_tables.sequential(self._fitted)

    def drop1(self) -> pd.DataFrame:
        """The tests of `anova` for dropping each term alone, unless it is a margin of another."""
        return term_tables.dropping_each(self._fitted)

    def vif(self) -> pd.DataFrame:
        """How much the other terms inflate the variance of each parametric term."""
        return influence.variance_inflation(self._fitted)

    def influence(self) -> pd.DataFrame:
        """Each row's leverage, standardized deviance residual and Cook's distance."""
        return influence.influence(self._fitted)

    def plot_influence(self) -> "Figure":
        """The columns of `influence`, with the most influential rows named."""
        from bayesgam.plots.influence import plot_influence

        return plot_influence(self._fitted)

    def profile(self, parameter: str, values: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The profile log likelihood of one of the family's parameters, such as "lambda".

        Each value is a fit by ML. `attrs["interval"]` holds the likelihood ratio interval.
        """
        return profiles.profile(self._fitted, parameter, values, Interval(prob))

    def __getstate__(self) -> dict[str, Any]:
        """A copy, like a saved fit, is without the data's other columns."""
        return vars(self) | {"_origin": None}

    def tests(self) -> pd.DataFrame:
        """For each parametric term, smooth and random effect, a test that it is zero."""
        return significance.term_tests(self._fitted)

    def leverage(self) -> pd.Series:
        """Each row's share of the effective degrees of freedom."""
        return basis_and_concurvity.leverage(self._fitted.whole())

    def log_likelihood(self) -> pd.Series:
        """The log likelihood of each row given the others, at the estimates."""
        fitted = self._fitted.whole()
        values = goodness.given_others(fitted, fitted.at)
        return pd.Series(values, fitted.used_frame.index, name="log_likelihood")
