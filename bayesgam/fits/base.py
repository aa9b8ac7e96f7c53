"""The class that a mode and a posterior share: all their tables, with plots, reports and saving."""

import os
from typing import TYPE_CHECKING, Any

from bayesgam.errors import ModelError
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.centiles import CentileQuestions
from bayesgam.fits.explanations import Explanations
from bayesgam.fits.exports import Exports
from bayesgam.fits.lags import Lags
from bayesgam.fits.observed import Observed
from bayesgam.fits.questions import Terms
from bayesgam.fits.shipping import Shipping
from bayesgam.fits.summaries import Summaries, check_generator_seed
from bayesgam.fits.survival import Survival
from bayesgam.fits.tables import Tables
from bayesgam.results.checks.report import Check
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.inference.ordination import reduced_terms
from bayesgam.results.text import Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@shared_arguments
class Fit(
    Summaries, Explanations, Observed, CentileQuestions, Lags, Survival, Tables, Shipping, Exports
):
    """What a `Mode` and a `Posterior` share."""

    _ARGUMENTS = """
    at: by a column's name, the value at which it is fixed. Any other column that is not
        shown is at its median or its commonest level.
    axis: the axis of a continuous response: "linear", "log" or "symlog". By default it is
        linear, unless the response is too skewed to be read on that.
    """

    def summary(self, prob: float = 0.95) -> Text:
        """The tables of the coefficients, the smooths and the variance components.

        Returns:
            A report to print. Its `tables` is a dict of the DataFrames, by their titles.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> list(fit.summary().tables)
            ['Parametric coefficients', 'Smooth terms', 'Variance components']
        """
        raise NotImplementedError

    def check(self) -> Check:
        """What may be wrong with the fit, in words, and what to do next.

        The checks include convergence, the basis dimensions, concurvity, influential rows and the
        distribution of the residuals.

        Returns:
            A report to print. Its `ok` says whether every check passed, and its `findings` is a
            DataFrame with the columns check, ok and message.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> findings = fit.check().findings
            >>> problems = findings[~findings["ok"]]
        """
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
        """A figure with a panel for each term, which shows its effect and its credible band.

        A non-linear mean is also drawn over the data, against each column of its expression.
        An option that no panel can use gets a warning.

        Args:
            term: the label of a term, such as "s(x)", or a list of labels. By default all are
                drawn.
            overlay: another fit whose bands are added, as in `posterior.plot(overlay=mode)`.
            residuals: whether to add the partial residuals.
            curves: how many draws of each curve to add.
            rug: whether to mark the observed values of the covariate.
            scale: "link" for each term's part of the linear predictor, or "response" for the mean
                response, with the other columns at typical values.
            too_far: blanks a surface further than this from its data, with the covariates scaled to
                the unit square. It also cuts a level's curve that far beyond the ends of the
                level's data. None shows everything.
            together: whether the curves of a by= factor share one panel. Otherwise they share their
                axes.

        Returns:
            The matplotlib figure.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> figure = fit.plot(residuals=True, simultaneous=True)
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
        """A figure of the mean response against a column, with its credible band, over the data.

        Args:
            x: the column on the horizontal axis.
            colour: a column whose levels each get a curve. A numeric one takes three quantiles, or
                its values in `at`.
            panels: a column whose levels each get a panel. A numeric one is treated as for
                `colour`.
            groups: how random effects that are not shown are treated. "typical" sets them to zero,
                and "population" averages over all groups that there could be.

        Returns:
            The matplotlib figure.

        Example:
            >>> formula = "weight ~ Variety + s(Time, by=Variety)"
            >>> fit = bg.GAM(formula, bg.datasets.load("soybean"), "gamma", link="log").fit()
            >>> figure = fit.plot_conditional("Time", colour="Variety")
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
        """A figure of each group's curve and data, over the curve that is common to all groups.

        Args:
            x: the column on the horizontal axis. By default it is taken from the largest random
                term.
            group: the column, or a list of columns, that names the groups. By default it is that of
                the largest random term.
            together: whether all groups share one panel. By default they do if there are over 60.
            groups: what the common curve is. "typical" sets the random effects to zero, and
                "population" averages over all groups that there could be.

        Returns:
            The matplotlib figure.

        Example:
            >>> data = bg.datasets.load("sleepstudy")
            >>> fit = bg.GAM("Reaction ~ Days + (Days | Subject)", data).fit()
            >>> figure = fit.plot_groups("Days", "Subject", together=True)
        """
        from bayesgam.plots.hierarchy import plot_groups

        asked = Estimand(groups, scale, parameter, request=Request(unconditional=unconditional))
        return plot_groups(self._fitted, x, group, together, at, asked, Interval(prob), axis)

    def plot_ordination(self, term: str | None = None) -> "Figure":
        """A biplot of an rr() term's groups and effects, beside the effects' implied correlations.

        Args:
            term: the term's label, if the model has several with rr().

        Returns:
            A matplotlib Figure, whose axes are those of `ordination`.

        Example:
            >>> data = bg.datasets.load("sleepstudy")
            >>> formula = "Reaction ~ Days + rr(0 + factor(Days) | Subject, d=2)"
            >>> figure = bg.GAM(formula, data).fit().plot_ordination()
        """
        from bayesgam.plots.ordination import plot_ordination

        return plot_ordination(self._fitted, term)

    def plot_checks(
        self, kind: str | None = None, seed: int = 0, *, axis: str | None = None
    ) -> "Figure":
        """A figure of the residuals, their QQ plot and autocorrelation, and a predictive check.

        Cox models, and models of categories or of several responses, have panels that suit them.

        Args:
            kind: the kind of residual: "deviance", "pearson", "quantile", "response" or "working".
                The default is "quantile" in most families.
            seed: for the simulated responses, and for the random part of quantile residuals.

        Returns:
            The matplotlib figure.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> figure = fit.plot_checks()
        """
        from bayesgam.plots.kinds import plot_checks

        check_generator_seed(seed)
        return plot_checks(self._fitted, kind, seed, axis)

    def report(self, path: str | os.PathLike[str] = "report.html") -> None:
        """Write one self-contained web page with the findings of `check`, the plots and the tables.

        Args:
            path: the HTML file to write.

        Example:
            >>> fit = bg.GAM("Volume ~ Girth + Height", bg.datasets.load("trees")).fit()
            >>> fit.report("trees.html")
        """
        from bayesgam.plots.report import render, write_report

        images = {title: render(draw) for title, draw in self._figures().items()}
        write_report(path, self.summary(), self.check(), images)

    def _figures(self) -> dict[str, Any]:
        drawable = any(placed.term.variables for placed in self._fitted.structure.placed)
        drawable |= bool(self._fitted.observation_model.expression_variables)
        figures: dict[str, Any] = {"Effects": self.plot} if drawable else {}
        if reduced := reduced_terms(self._fitted):
            figures["Ordination"] = lambda: self.plot_ordination(reduced[0].label)
        return figures | ({} if self._fitted.all_rows else {"Residuals": self.plot_checks})
