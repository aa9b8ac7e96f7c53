"""One fit from those of several imputed tables."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.base import Fit
from bayesgam.fits.centiles import CentileQuestions
from bayesgam.fits.explanations import Explanations
from bayesgam.fits.lags import Lags
from bayesgam.fits.mode import Mode
from bayesgam.fits.posterior import Posterior
from bayesgam.fits.questions import Questions, Terms
from bayesgam.fits.survival import Survival
from bayesgam.fits.tables import Tables
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.imputations import Imputations
from bayesgam.results.checks.convergence import Convergence
from bayesgam.results.checks.report import Check
from bayesgam.results.effects.curve_features import CurveSource
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import COLUMNS, Interval
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.inference.estimability import warn_unless_estimable
from bayesgam.results.pooling import coefficients, components, reports
from bayesgam.results.pooling.answers import common_times, complete_df, pool_answers
from bayesgam.results.pooling.common_rows import AmongOthers, among_others
from bayesgam.results.pooling.curves import PooledCurves
from bayesgam.results.pooling.each import from_each
from bayesgam.results.text import Text
from bayesgam.saving import storage
from bayesgam.saving.without_rows import to_be_saved

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from bayesgam.plots.pooled import PooledTerms


class AskEachFit(ModelError, AttributeError):
    """A pooled fit lacks something that its fits have. `hasattr` sees an AttributeError."""

    @classmethod
    def of(cls, name: str) -> "AskEachFit":
        return cls(f"{name} cannot be pooled. Ask each fit in pooled.fits.")


@shared_arguments
class Pooled(Explanations, CentileQuestions, Lags, Survival, Tables):
    """One fit from those of several imputed tables, as `bayesgam.pool` returns it.

    It has a fit's predictions, effects, averages, centiles and survival curves, with the same
    arguments and tables. Each question goes to every fit, and their answers are pooled. At the
    training rows, each fit answers for its own table, over which its smooths are also centred.
    Default grids and typical values are those of all tables together.

    The draws of posteriors have the chains of each table in turn, so compute no R-hat from them.
    Those of modes have the variance of Rubin's rules, without the wider tails of their t intervals.
    The draws of their terms are only mixed if any has a shape, and then vary a little less.

    Attributes:
        fits: the `Mode` or the `Posterior` of each table, for what cannot be pooled.
    """

    def __init__(self, fits: Sequence[Mode | Posterior]) -> None:
        self.fits = tuple(fits)
        self._own = [fit._fitted for fit in fits]

    def __getattr__(self, name: str) -> Any:
        # With no single `_fitted`, a question that is not pooled cannot get one table's answer.
        if name == "_fitted":
            raise AskEachFit.of("This answer")
        if not name.startswith("_") and (hasattr(Mode, name) or hasattr(Posterior, name)):
            raise AskEachFit.of(name)
        raise AttributeError(f"'Pooled' object has no attribute {name!r}")

    def __repr__(self) -> str:
        formulas = ";  ".join(self._own[0].structure.formulas)
        kind = f"{len(self.fits)} {type(self.fits[0]).__name__.lower()}s"
        return f"<Pooled from {kind} of {formulas}: edf {self.edf_total:.2f}>"

    @property
    def formula(self) -> str | list[str]:
        """The formula that all the fits have."""
        return self.fits[0].formula

    @property
    def terms(self) -> list[str]:
        """The labels of the terms, without the intercept."""
        return self.fits[0].terms

    # The steps through which the inherited questions go

    @cached_property
    def _among_others(self) -> list[AmongOthers]:
        return among_others(self._own)

    @property
    def _with_data(self) -> Questions:
        return self.fits[0]

    @property
    def _curve_source(self) -> CurveSource:
        return PooledCurves(self._among_others)

    def _ask(self, ask: Callable[[Fitted], Answer], of_responses: bool = False) -> Answer:
        return pool_answers(from_each(self._own, ask), complete_df(self._own), of_responses)

    def _answer(self, ask: Callable[..., Answer], *arguments: Any, is_part: bool = False) -> Answer:
        answers = from_each(self.fits, lambda fit: fit._answer(ask, *arguments, is_part=is_part))
        return pool_answers(answers, complete_df(self._own))

    def _term_answer(
        self, ask: Callable[..., Answer], *arguments: Any, is_part: bool = False
    ) -> Answer:
        def of_fit(fit: AmongOthers) -> Answer:
            answer = ask(fit, *arguments)
            if not is_part:
                warn_unless_estimable(fit.own, lambda fitted: ask(fitted, *arguments))
            return answer

        answers = from_each(self._among_others, of_fit)
        has_shape = any(placed.warp for placed in self._own[0].structure.placed)
        return pool_answers(answers, complete_df(self._own), has_shape=has_shape)

    def _check_estimable(self, new: Any, asked: Estimand) -> None:
        from_each(self.fits, lambda fit: fit._check_estimable(new, asked))

    def _curves(self, kind: str, new: Any, times: Any, request: Request, id: Any) -> Answer:
        return super()._curves(kind, new, common_times(self._own, times), request, id)

    # Coefficients and variance components

    @cached_property
    def _names(self) -> list[str]:
        return coefficients.common_names(self._among_others)

    @property
    def coefficients(self) -> pd.Series:
        """The parametric coefficients that mean the same in all fits, averaged over the tables."""
        table = coefficients.coefficient_table(self._own, self._names, Interval())
        return table["mean"].rename("coefficient")

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth and random effect, as a mean."""
        return pd.concat([fit.edf for fit in self.fits], axis=1).mean(axis=1).rename("edf")

    @property
    def edf_total(self) -> float:
        """The effective degrees of freedom of the model, as a mean over the tables."""
        return float(np.mean([fit.edf_total for fit in self.fits]))

    def coefficient_draws(self, *, unconditional: bool = False, seed: int = 0) -> "xr.DataArray":
        """The draws of the `coefficients`.

        Returns:
            An xarray by chain, draw and coefficient.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> tables = [data.replace({"Height": {80: guess}}) for guess in (78, 81, 83)]
            >>> pooled = bg.pool([bg.GAM("Volume ~ Height", table).fit() for table in tables])
            >>> pooled.coefficient_draws().shape
            (1, 4000, 2)
        """
        answer = coefficients.coefficients(self._own, self._names, unconditional, seed)
        return answer.draws().rename(row="coefficient")

    def group_effects(
        self, term: str, prob: float = 0.95, *, parameter: str | None = None
    ) -> pd.DataFrame:
        return coefficients.group_effects(self._own, term, Interval(prob), parameter)

    def variance_components(self, prob: float = 0.95) -> pd.DataFrame:
        return components.variance_components(self._own, Interval(prob))[COLUMNS]

    def hypothesis(
        self, claims: Any, values: Any = None, prob: float = 0.95, *, unconditional: bool = False
    ) -> pd.DataFrame:
        """Tests of claims about the `coefficients`, each on its own and then jointly.

        Args:
            claims: text such as "fb - fc = 0.5", a list of such texts, a matrix with a column for
                each of `coefficients`, or a DataFrame that names its columns.
            values: what a matrix of claims, times the coefficients, should equal. The default is
                zero.

        Returns:
            The table that a single fit gives. Modes have F tests, and their joint one is Li,
            Raghunathan and Rubin's D₁.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> tables = [data.replace({"Height": {80: guess}}) for guess in (78, 81, 83)]
            >>> pooled = bg.pool([bg.GAM("Volume ~ Height", table).fit() for table in tables])
            >>> table = pooled.hypothesis("Height = 1")
        """
        interval = Interval(prob)
        return coefficients.judge(self._own, self._names, claims, values, interval, unconditional)

    # Reports, plots and saving

    @property
    def _convergences(self) -> list[Convergence]:
        return [fit._convergence for fit in self.fits if isinstance(fit, Posterior)]

    def summary(self, prob: float = 0.95) -> Text:
        """The tables of the coefficients, the smooths and the variance components.

        The column gap_share is the share of a row's variance that is due to the gaps. For modes, a
        smooth's p-value combines those of the fits by Li, Meng, Raghunathan and Rubin's D₂, which
        is rough. For posteriors, ess and r_hat are the worst within any one fit.

        Returns:
            A report to print. Its `tables` is a dict of the DataFrames, by their titles.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> tables = [data.replace({"Height": {80: guess}}) for guess in (78, 81, 83)]
            >>> pooled = bg.pool([bg.GAM("Volume ~ Height", table).fit() for table in tables])
            >>> shares = pooled.summary().tables["Parametric coefficients"]["gap_share"]
        """
        interval = Interval(prob)
        table = components.variance_components(self._own, interval)
        return reports.summarize(self._among_others, interval, self._convergences, table)

    def check(self) -> Check:
        """Whether the imputations are enough, and what may be wrong within each fit.

        Returns:
            A report to print, with `ok` and a DataFrame of `findings`.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> tables = [data.replace({"Height": {80: guess}}) for guess in (78, 81, 83)]
            >>> pooled = bg.pool([bg.GAM("Volume ~ Height", table).fit() for table in tables])
            >>> pooled.check().findings["check"][0]
            'Imputations'
        """
        checks = from_each(self.fits, lambda fit: fit.check())
        return reports.joined_checks(checks, dict(reports.gap_shares(self._among_others)))

    @property
    def _terms(self) -> "PooledTerms":
        from bayesgam.plots.pooled import PooledTerms

        return PooledTerms(self._among_others, self._effect)

    def plot(
        self,
        term: Terms | None = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        *,
        overlay: Fit | None = None,
        residuals: bool = False,
        curves: int = 0,
        rug: bool = True,
        intercept: bool = False,
        scale: str = "link",
        unconditional: bool = False,
        too_far: float | None = 0.1,
        together: bool = False,
    ) -> "Figure":
        """A figure with a panel for each term, which shows its pooled effect and band.

        Args:
            term: the label of a term, or a list of labels. By default all are drawn.
            overlay: a single fit whose bands are added, such as that of the complete rows.
            residuals: refused, since each table has its own.
            curves: how many draws of each curve to add.
            rug: whether to mark the covariate's values in the first table.
            scale: "link" for each term's part of the linear predictor, or "response" for the mean
                response, with the other columns at typical values.
            too_far: blanks a surface further than this from the rows of all tables.
            together: whether the curves of a by= factor share one panel.

        Returns:
            The matplotlib figure.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> tables = [data.replace({"Height": {80: guess}}) for guess in (78, 81, 83)]
            >>> pooled = bg.pool([bg.GAM("Volume ~ Height", table).fit() for table in tables])
            >>> figure = pooled.plot()
        """
        from bayesgam.plots.options import Style
        from bayesgam.plots.terms import plot_terms

        if residuals:
            raise AskEachFit.of("Residuals")
        if overlay is not None and not isinstance(overlay, Fit):
            raise ModelError("overlay must be the result of fit() or sample().")
        style = Style(
            Interval(prob, simultaneous),
            curves=curves,
            rug=rug,
            intercept=intercept,
            scale=scale,
            unconditional=unconditional,
            too_far=too_far,
            together=bool(together),
        )
        other = overlay._fitted if overlay else None
        return plot_terms(self._among_others[0], term, style, other, self._terms.painter)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write all the fits to one netCDF file, which `bayesgam.load` opens.

        By default the file holds the columns that the model used of each table, so treat it like
        the data.

        Args:
            path: the file to write.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> tables = [data.replace({"Height": {80: guess}}) for guess in (78, 81, 83)]
            >>> bg.pool([bg.GAM("Volume ~ Height", table).fit() for table in tables]).save("fit.nc")
            >>> len(bg.load("fit.nc").fits)
            3
        """
        storage.save(to_be_saved(Imputations(tuple(self._own)), data), path)
