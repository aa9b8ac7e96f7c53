"""One fit of a joint model, from those of several imputed tables."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.joint import AskAResponse, JointMode, JointPosterior, stacked
from bayesgam.fits.joint_events import JointEvents
from bayesgam.fits.mode import Mode
from bayesgam.fits.pooled import AskEachFit, Pooled
from bayesgam.fits.posterior import Posterior
from bayesgam.fitted.imputations import Imputations
from bayesgam.formula.specs import as_given
from bayesgam.predictors.labels import by_response
from bayesgam.results.checks.report import Check
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import COLUMNS, Interval
from bayesgam.results.inference import summary
from bayesgam.results.joint import tables
from bayesgam.results.pooling import components, reports
from bayesgam.results.pooling.answers import pool_answers
from bayesgam.results.pooling.each import from_each
from bayesgam.results.text import Text
from bayesgam.saving import storage
from bayesgam.saving.without_rows import to_be_saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@shared_arguments
class JointPooled(JointEvents):
    """The pooled fits of a joint model. `pooled["k"]` is the `Pooled` of one response.

    Attributes:
        fits: the `JointMode` or the `JointPosterior` of each table.
    """

    def __init__(self, fits: Sequence[JointMode | JointPosterior]) -> None:
        self.fits = tuple(fits)
        self._joints = [fit._joint for fit in fits]
        self._responses = {name: Pooled([fit[name] for fit in fits]) for name in fits[0].responses}

    def __getitem__(self, response: str | int) -> Pooled:
        return self._responses[self._joints[0].name_of(response)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._responses)

    def __len__(self) -> int:
        return len(self._responses)

    def __getattr__(self, name: str) -> Any:
        kinds = (Mode, Posterior, JointMode, JointPosterior)
        if name.startswith("_") or not any(hasattr(kind, name) for kind in kinds):
            raise AttributeError(f"'JointPooled' object has no attribute {name!r}")
        if hasattr(Pooled, name):
            first = self.responses[0]
            raise AskAResponse(f"{name} is of one response. Write pooled[{first!r}].{name}.")
        raise AskEachFit.of(name)

    def __repr__(self) -> str:
        formulas = ";  ".join(self._joints[0].formulas)
        return f"<JointPooled from {len(self.fits)} fits of {formulas}: edf {self.edf_total:.2f}>"

    def _ask(self, ask: Callable[[JointEvents], Answer]) -> Answer:
        return pool_answers(from_each(self.fits, ask), np.inf)

    @property
    def formula(self) -> str | list[str]:
        """The model's formulas, as `GAM` takes them."""
        return as_given(self._joints[0].formulas)

    @property
    def terms(self) -> list[str]:
        """The labels of each response's terms, such as "[k] s(x)"."""
        return by_response({name: fit.terms for name, fit in self._responses.items()})

    @property
    def responses(self) -> list[str]:
        """The names of the responses, or of the competing causes, by which `pooled[name]` goes."""
        return list(self._responses)

    @property
    def coefficients(self) -> pd.Series:
        """Each response's pooled coefficients, labelled as "[k] x"."""
        return stacked(self._responses, "coefficients")

    @property
    def edf(self) -> pd.Series:
        """Each response's share in the effective degrees of freedom, as a mean over the tables."""
        return stacked(self._responses, "edf")

    @property
    def edf_total(self) -> float:
        """The effective degrees of freedom of the whole model, as a mean over the tables."""
        return sum(pooled.edf_total for pooled in self._responses.values())

    def variance_components(self, prob: float = 0.95) -> pd.DataFrame:
        """All standard deviations, correlations, loadings and families' parameters, pooled.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper.

        Example:
            >>> data, formula = bg.datasets.load("pbc"), "Surv(years, outcome) ~ age"
            >>> tables = [data.assign(age=data.age.mask(data.index < 9, a)) for a in (45, 55)]
            >>> pooled = bg.pool([bg.GAM(formula, table, "weibull").fit() for table in tables])
            >>> table = pooled.variance_components()
        """
        return components.joint_components(self._joints, Interval(prob))[COLUMNS]

    def summary(self, prob: float = 0.95) -> Text:
        """Each response's pooled coefficients and smooths, and then all variance components.

        Returns:
            A report, which prints as text, and whose `tables` are DataFrames.

        Example:
            >>> data, formula = bg.datasets.load("pbc"), "Surv(years, outcome) ~ age"
            >>> tables = [data.assign(age=data.age.mask(data.index < 9, a)) for a in (45, 55)]
            >>> pooled = bg.pool([bg.GAM(formula, table, "weibull").fit() for table in tables])
            >>> summary = pooled.summary()
        """
        interval = Interval(prob)
        parts: list[reports.Part] = [reports.method_line(self[0]._own)]
        diagnostics = []
        for name, pooled in self._responses.items():
            parts.append(f"[{name}] {'. '.join(summary.describe_response(pooled._own[0]))}.")
            for part in reports.response_parts(
                pooled._among_others, interval, pooled._convergences
            ):
                parts.append(part if isinstance(part, str) else (f"[{name}] {part[0]}", part[1]))
            for each in pooled._convergences:
                diagnostics.append(each.table.rename(index=lambda k, n=name: tables.marked(k, n)))
        if diagnostics:
            diagnostics += [t for t in map(tables.cross_diagnostics, self._joints) if len(t)]
        table = components.joint_components(self._joints, interval)
        parts += summary.shown_components(reports.with_diagnostics(table, diagnostics))
        parts.append(reports.last_line(interval, bool(diagnostics)))
        return Text(";  ".join(self._joints[0].formulas), parts)

    def check(self) -> Check:
        """Whether the imputations are enough, and what may be wrong within each fit.

        Returns:
            A report, with `ok` and a DataFrame of `findings`.

        Example:
            >>> data, formula = bg.datasets.load("pbc"), "Surv(years, outcome) ~ age"
            >>> tables = [data.assign(age=data.age.mask(data.index < 9, a)) for a in (45, 55)]
            >>> pooled = bg.pool([bg.GAM(formula, table, "weibull").fit() for table in tables])
            >>> findings = pooled.check().findings
        """
        shares = {
            f"[{name}] {label}": share
            for name, pooled in self._responses.items()
            for label, share in reports.gap_shares(pooled._among_others).items()
        }
        return reports.joined_checks(from_each(self.fits, lambda fit: fit.check()), shares)

    def plot(self, prob: float = 0.95) -> "Figure":
        """A figure with the pooled terms of all responses. `pooled["k"].plot` has more options.

        Returns:
            A matplotlib Figure, with a panel for each term of each response.

        Example:
            >>> data, formula = bg.datasets.load("pbc"), "Surv(years, outcome) ~ age"
            >>> tables = [data.assign(age=data.age.mask(data.index < 9, a)) for a in (45, 55)]
            >>> pooled = bg.pool([bg.GAM(formula, table, "weibull").fit() for table in tables])
            >>> figure = pooled.plot()
        """
        from bayesgam.plots.options import Style
        from bayesgam.plots.terms import plot_responses

        firsts = {name: self[name]._among_others[0] for name in self}
        painters = {name: self[name]._terms.painter for name in self}
        return plot_responses(firsts, Style(Interval(prob)), painters)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write all the fits to one netCDF file, which `bayesgam.load` opens.

        Args:
            path: the file to write.

        Example:
            >>> data, formula = bg.datasets.load("pbc"), "Surv(years, outcome) ~ age"
            >>> tables = [data.assign(age=data.age.mask(data.index < 9, a)) for a in (45, 55)]
            >>> bg.pool([bg.GAM(formula, t, "weibull").fit() for t in tables]).save("fit.nc")
        """
        storage.save(to_be_saved(Imputations(tuple(self._joints)), data), path)
