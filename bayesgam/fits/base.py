"""The class that a mode and a posterior share: all their tables, with plots, reports and saving."""

import os
from typing import TYPE_CHECKING, Any

from bayesgam.errors import ModelError, warn
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.centiles import CentileQuestions
from bayesgam.fits.lags import Lags
from bayesgam.fits.questions import Terms
from bayesgam.fits.summaries import Summaries, check_generator_seed
from bayesgam.fits.survival import Survival
from bayesgam.fits.tables import Tables
from bayesgam.results.checks.report import Check
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.predict.estimands import Estimand
from bayesgam.results.predict.predictions import Request
from bayesgam.results.text import Text
from bayesgam.saving import storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@shared_arguments
class Fit(Summaries, CentileQuestions, Lags, Survival, Tables):
    def summary(self, prob: float = 0.95) -> Text:
        """Coefficients, smooths and variance components. Print it, or see `.tables`."""
        raise NotImplementedError

    def check(self) -> Check:
        """What may be wrong, and what to do next. Print it, or see `.ok` and `.findings`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        formulas = ";  ".join(self._fitted.structure.formulas)
        return f"<{type(self).__name__} of {formulas}: edf {self.edf_total:.2f}>"

    def plot(
        self,
        term: Terms | None = None,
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
        return plot_terms(self._fitted, term, style, overlay._fitted if overlay else None)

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

        check_generator_seed(seed)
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
