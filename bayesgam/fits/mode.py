"""The empirical Bayes fit."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.assembly.build import Origin
from bayesgam.errors import ModelError, choose
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.base import Fit
from bayesgam.fitted.estimate import Estimate
from bayesgam.reml import sandwich
from bayesgam.results.checks import influence, report
from bayesgam.results.checks.influence import leverage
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
    """The empirical Bayes fit, as `GAM.fit` returns it.

    The coefficients have the approximate posterior N(β̂, V_β) at the estimated smoothing
    parameters, as in mgcv. Start with `summary`, `check`, `plot` and `predict`.
    """

    _origin: Origin | None = None  # the model's data, unless the fit was loaded

    @property
    def _estimate(self) -> Estimate:
        assert isinstance(self._fitted.result, Estimate)
        return self._fitted.result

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
        """AIC, with a further correction for a small number of rows."""
        return goodness.complexity(self._fitted).criterion("AICc")

    @property
    def bic(self) -> float:
        """BIC, with the degrees of freedom of `aic`."""
        return goodness.complexity(self._fitted).criterion("BIC")

    def cp(self, full: "Mode") -> float:
        """Mallows' Cp of this fit, with the scale that a fuller model estimates.

        Args:
            full: the fit of the fullest model, to the same rows and in the same family.

        Returns:
            The criterion, of which lower is better.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> full = bg.GAM("Volume ~ Girth + Height", data).fit()
            >>> round(float(bg.GAM("Volume ~ Girth", data).fit().cp(full)), 1)
            7.8
        """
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
        """The covariance matrix of the coefficients.

        It leaves out the largest grouping, if that has over 500 effects, and large fields and
        series. `group_effects` and `effect` give their standard deviations.

        Args:
            kind: "bayesian" for V_β, "unconditional" to add the uncertainty of the smoothing
                parameters, or "frequentist" for the sampling covariance of β̂. "sandwich", "HC0",
                "HC1" and "HC3" are the sandwich covariances of `robust`. The default is the one
                that this fit's tables use.
            cluster: for a sandwich, the clusters within which rows may be correlated: a column's
                name, or a value for each row.

        Returns:
            A square DataFrame, labelled by the coefficients' names.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> np.sqrt(np.diag(fit.covariance("sandwich"))).round(2).tolist()
            [10.44, 0.29, 0.13]
        """
        fitted = self._fitted
        if kind is not None:
            model_based = ("bayesian", "unconditional", "frequentist")
            choose("kind of covariance", kind, (*model_based, *sandwich.KINDS))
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
        """This fit with a sandwich covariance, which holds even if the family's variance is wrong.

        Args:
            kind: "HC0" for the plain sandwich. "HC1", or "sandwich", allows for the degrees of
                freedom. "HC3" leaves each row or cluster out in turn, and is best where they are
                few.
            cluster: the clusters within which rows may be correlated: a column's name, or a value
                for each row. By default the rows are independent.

        Returns:
            A `Mode` with the same estimates, whose bands, draws and Wald tests use the sandwich.

        Example:
            >>> fit = bg.GAM("weight ~ s(Time) + Variety", bg.datasets.load("soybean")).fit()
            >>> tests = fit.robust(cluster="Plot").tests()
        """
        choose("kind of sandwich", kind, sandwich.KINDS)
        mode = Mode(robust.with_sandwich(self._fitted, kind, cluster, self._origin))
        mode._origin = self._origin
        return mode

    def anova(self) -> pd.DataFrame:
        """The analysis of variance or deviance, with the terms added from first to last.

        Each smaller model is fitted anew. Random effects stay in all of them, and the tests are
        then of the marginal likelihood, as in `bayesgam.anova`.

        Returns:
            A DataFrame with a row for each term: the degrees of freedom that it adds, what it
            gains, and a test of that gain. The first row is the model without any of them.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.anova()[["df", "deviance", "p_value"]].round(3)
                     df  deviance  p_value
            (none)  NaN       NaN      NaN
            Girth   1.0  7581.781    0.000
            Height  1.0   102.381    0.014
        """
        return term_tables.sequential(self._fitted)

    def drop1(self) -> pd.DataFrame:
        """A test for dropping each term alone from the model, which is fitted anew without it.

        A term is not dropped while an interaction holds it. Random effects stay in, and the tests
        are then of the marginal likelihood.

        Returns:
            A DataFrame with a row for each term: the degrees of freedom that it uses, what is lost
            without it, and a test of that loss. The first row is the whole model.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.drop1()[["df", "aic", "p_value"]].round(3)
                     df      aic  p_value
            (none)  NaN  176.910      NaN
            Girth   1.0  252.799    0.000
            Height  1.0  181.645    0.014
        """
        return term_tables.dropping_each(self._fitted)

    def vif(self) -> pd.DataFrame:
        """How much the other terms inflate the variance of each parametric term.

        Returns:
            A DataFrame with a row for each term: its generalized variance inflation factor (vif),
            its number of coefficients (df), and the factor by which a standard error grows
            (sd_ratio).

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.vif().round(2)
                     vif  df  sd_ratio
            Girth   1.37   1      1.17
            Height  1.37   1      1.17
        """
        return influence.variance_inflation(self._fitted)

    def influence(self) -> pd.DataFrame:
        """Each row's leverage, standardized deviance residual and Cook's distance.

        Returns:
            A DataFrame with the rows' index, and the columns leverage, standardized_residual and
            cooks_distance.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.influence().nlargest(1, "cooks_distance").round(2)
                leverage  standardized_residual  cooks_distance
            30      0.23                   2.49            0.61
        """
        return influence.influence(self._fitted)

    def plot_influence(self) -> "Figure":
        """A figure of the rows' residuals, leverages and Cook's distances, with the largest named.

        Returns:
            The matplotlib figure.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> figure = fit.plot_influence()
        """
        from bayesgam.plots.influence import plot_influence

        return plot_influence(self._fitted)

    def profile(self, parameter: str, values: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The profile log likelihood of one of the family's parameters.

        The model is fitted by maximum likelihood at each value.

        Args:
            parameter: the name of a parameter that has no formula, such as "lambda" or "theta".
            values: the values to try. The default is a grid about the estimate.
            prob: the confidence level of the likelihood ratio interval.

        Returns:
            A DataFrame of the values and their log_likelihood, which `bayesgam.plot` draws. Its
            `attrs["interval"]` holds the likelihood ratio interval.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees"), "box_cox").fit()
            >>> np.round(fit.profile("lambda", [0, 0.25, 0.5]).attrs["interval"], 2).tolist()
            [0.12, 0.49]
        """
        return profiles.profile(self._fitted, parameter, values, Interval(prob))

    def __getstate__(self) -> dict[str, Any]:
        """A copy, like a saved fit, is without the data's other columns."""
        return vars(self) | {"_origin": None}

    def tests(self) -> pd.DataFrame:
        """For each parametric term, smooth and random effect, a test that it is zero.

        These are the tests of mgcv's `anova` of one model, so nothing is fitted again.

        Returns:
            A DataFrame with a row for each term: its effective and reference degrees of freedom
            (edf and ref_df), the test statistic, and p_value.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.tests().round(3)
                    edf  ref_df        F  p_value
            Girth   1.0     1.0  317.413    0.000
            Height  1.0     1.0    6.794    0.014
        """
        return significance.term_tests(self._fitted)

    def leverage(self) -> pd.Series:
        """Each row's leverage, which is its share of the effective degrees of freedom.

        Returns:
            A Series with the rows' index.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> round(float(fit.leverage().sum()), 1)
            3.0
        """
        return leverage(self._fitted.whole())

    def log_likelihood(self) -> pd.Series:
        """The log likelihood of each row, at the estimates.

        With ar1() errors, it is that of each row given the others.

        Returns:
            A Series with the rows' index.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> worst_row = fit.log_likelihood().idxmin()
        """
        fitted = self._fitted.whole()
        values = goodness.central_log_likelihood(fitted)
        return pd.Series(values, fitted.used_frame.index, name="log_likelihood")
