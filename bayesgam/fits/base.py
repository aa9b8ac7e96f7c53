"""What a mode and a posterior have in common beyond their tables."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, warn
from bayesgam.fits.averages import Averages
from bayesgam.fits.centiles import CentileQuestions
from bayesgam.fits.lags import Lags
from bayesgam.fits.questions import Terms, check_seed
from bayesgam.fits.survival import Survival
from bayesgam.results.checks import basis_and_concurvity, outcome_residuals
from bayesgam.results.checks.report import Check
from bayesgam.results.compare import projection
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference import goodness, hypotheses, pcr, summary
from bayesgam.results.predict.estimands import Estimand
from bayesgam.results.predict.predictions import Request
from bayesgam.results.text import Text
from bayesgam.saving import storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _check_generator_seed(seed: Any) -> None:
    try:
        np.random.default_rng(seed)
    except (TypeError, ValueError):
        check_seed(seed)


class Fit(Averages, CentileQuestions, Lags, Survival):
    def summary(self, prob: float = 0.95) -> Text:
        """Coefficients, smooths and variance components. Print it, or see `.tables`."""
        raise NotImplementedError

    def check(self) -> Check:
        """What may be wrong, and what to do next. Print it, or see `.ok` and `.findings`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        formulas = ";  ".join(self._fitted.structure.formulas)
        return f"<{type(self).__name__} of {formulas}: edf {self.edf_total:.2f}>"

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
        _check_generator_seed(seed)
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

    def plot(
        self,
        terms: Terms | None = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        *,
        overlay: "Fit | None" = None,
        residuals: bool = False,
        curves: int = 0,
        rug: bool = True,
        intercept: bool = False,
        scale: str = "link",
        unconditional: bool = False,
        too_far: float | None = 0.1,
        together: bool = False,
    ) -> "Figure":
        """One panel per term.

        `overlay` adds another fit's bands, as in `posterior.plot(overlay=mode)`. `residuals` adds
        partial residuals, and `curves` that many draws. `too_far` blanks a surface far from its
        data, and cuts a level's curve that far beyond the ends of the level's data. The curves of a
        by= factor share their axes or, `together`, one panel. An option that no panel can use gets
        a warning.
        """
        from bayesgam.plots.options import Style
        from bayesgam.plots.terms import plot_terms

        if overlay is not None and not isinstance(overlay, Fit):
            raise ModelError("overlay must be the result of fit() or sample().")
        style = Style(
            Interval(prob, simultaneous),
            residuals,
            curves,
            rug,
            intercept,
            scale,
            unconditional,
            too_far,
            bool(together),
        )
        return plot_terms(self._fitted, terms, style, overlay._fitted if overlay else None)

    def plot_conditional(
        self,
        x: str,
        colour: str | None = None,
        panels: str | None = None,
        *,
        at: Any = None,
        groups: str = "typical",
        prob: float = 0.95,
        scale: str = "response",
        parameter: str | None = None,
        unconditional: bool = False,
        axis: str | None = None,
    ) -> "Figure":
        """The response against a column, over the data, in colours and panels by two more.

        A numeric colour or panel takes three quantiles, or its values in `at`. Other columns are
        at their median or commonest level, or at their value in `at`. Groups that are not shown are
        "typical", or averaged over their "population". `axis` is as for `plot_checks`.
        """
        from bayesgam.plots.conditional import plot_conditional

        asked = Estimand(groups, scale, parameter, request=Request(unconditional=unconditional))
        return plot_conditional(self._fitted, (x, colour, panels), at, asked, Interval(prob), axis)

    def plot_groups(
        self,
        x: str | None = None,
        group: Terms | None = None,
        *,
        together: bool | None = None,
        at: Any = None,
        groups: str = "typical",
        prob: float = 0.95,
        scale: str = "response",
        parameter: str | None = None,
        unconditional: bool = False,
        axis: str | None = None,
    ) -> "Figure":
        """A whole hierarchical fit: each group's curve and data, over the curve of all `groups`.

        `x` and `group` are columns, by default those of the largest random term. Up to 60 groups
        get a panel each, unless they are wanted `together`. The rest is as for `plot_conditional`.
        """
        from bayesgam.plots.hierarchy import plot_groups

        asked = Estimand(groups, scale, parameter, request=Request(unconditional=unconditional))
        return plot_groups(self._fitted, x, group, together, at, asked, Interval(prob), axis)

    def plot_checks(
        self, kind: str | None = None, seed: int = 0, *, axis: str | None = None
    ) -> "Figure":
        """Residuals of a `kind`, a QQ plot, autocorrelation, and a predictive check.

        The `axis` of a continuous response is "linear", "log" or "symlog". By default it is linear,
        unless the response is too skewed to be read on that.
        """
        from bayesgam.plots.checks import plot_checks
        from bayesgam.plots.outcome_checks import plot_outcome_checks
        from bayesgam.plots.survival import plot_cox_checks

        _check_generator_seed(seed)
        structure = self._fitted.structure
        is_special = structure.timeline or self._has_outcomes
        if axis is not None and (is_special or structure.family.discrete):
            warn(f"axis has no effect on the checks of the family {structure.family.name}.")
        if structure.timeline:
            return plot_cox_checks(self._fitted, kind, seed)
        if self._has_outcomes:
            return plot_outcome_checks(self._fitted.whole(), kind, seed)
        return plot_checks(self._fitted.whole(), kind, seed, axis)

    def report(self, path: str | os.PathLike[str] = "report.html") -> None:
        """Write one self-contained page: what the checks find, the plots, and then the tables."""
        from bayesgam.plots.report import render, write_report

        images = {title: render(draw) for title, draw in self._figures().items()}
        write_report(path, self.summary(), self.check(), images)

    def _figures(self) -> dict[str, Any]:
        drawable = any(placed.term.variables for placed in self._fitted.structure.placed)
        figures: dict[str, Any] = {"Effects": self.plot} if drawable else {}
        return figures | ({} if self._fitted.all_rows else {"Residuals": self.plot_checks})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `bayesgam.load` and ArviZ open. It holds the data used."""
        storage.save(self._fitted, path)
