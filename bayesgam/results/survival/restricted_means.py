"""The restricted mean: the area under a row's survival curve, until a horizon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesgam.errors import DataError, ModelError
from bayesgam.families.cox import events_of
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import from_rows
from bayesgam.results.evaluation.evaluator import Evaluator, RowValues
from bayesgam.results.evaluation.extrapolation import Excess, warn_of_extrapolation
from bayesgam.results.evaluation.inputs import as_source
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.evaluation.stencils import Stencil
from bayesgam.results.kinds import answerer_of
from bayesgam.results.survival.curves import clock_of, read_times, warn_of_spans
from bayesgam.results.survival.paths import are_spans
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric
from bayesgam.tables.table import Table

_GAUSS = np.polynomial.legendre.leggauss(2)
_QUANTILES = 16  # of the events' times, at which time is cut
_EVEN_STEPS = 6  # in the follow-up
_GROWTH = 1.3  # of the steps before the first quantile, and after the follow-up
_MOST_EXACT_STEPS = 250  # of cox.ph, up to which time is cut at every one
_BLOCK = 1e7  # rows times draws times nodes, in memory at once


def time_steps(fits: Sequence[Fitted], end: float) -> Array:
    """Times from 0 to `end`, between which the hazards of these causes change little."""
    events = np.concatenate([fitted.data.y[events_of(fitted.data) > 0] for fitted in fits])
    if _has_steps(fits[0]):
        edges = np.unique([0, *events[events < end], end])
        kept = np.linspace(0, len(edges) - 1, _MOST_EXACT_STEPS + 1).round().astype(int)
        return edges[np.unique(kept)]
    last = fits[0].data.y.max()
    quantiles = np.quantile(events, np.arange(1, _QUANTILES) / _QUANTILES)
    early = min(quantiles[0], end) / 3.0 ** np.arange(1, 4)
    late = last * _GROWTH ** np.arange(np.log(max(end / last, 1)) / np.log(_GROWTH))
    edges = np.concatenate([quantiles, early, np.linspace(0, last, _EVEN_STEPS + 1), late])
    return np.append(np.unique(edges[edges < end]), end)


def _has_steps(fitted: Fitted) -> bool:
    """Whether its survival is a step function, as under a partial likelihood."""
    return fitted.observation_model.conditioning_strata(fitted.used_frame) is not None


def area_rule(fits: Sequence[Fitted], horizon: float) -> tuple[Array, Array]:
    """The nodes and weights of a rule for the area under a survival curve."""
    edges = time_steps(fits, horizon)
    halves = np.diff(edges)[:, None] / 2
    nodes, weights = (np.zeros(1), np.full(1, 2.0)) if _has_steps(fits[0]) else _GAUSS
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


@dataclass(frozen=True, kw_only=True)
class RestrictedMean(Evaluator):
    """A weighted sum of the `survival` at the nodes of a rule, which ends at the horizon."""

    survival: Evaluator
    weights: Array

    @classmethod
    def under(cls, survival: Evaluator, weights: Array, horizon: object) -> Self:
        common = {each.name: getattr(survival, each.name) for each in fields(Evaluator)}
        label = f"restricted mean time until {horizon}"
        common["target"] = replace(survival.target, value_labels=(), label=label)
        return cls(**common, survival=survival, weights=weights)

    @cached_property
    def variables(self) -> list[str]:
        return self.survival.variables

    @property
    def columns(self) -> list[str]:
        return self.survival.columns

    def excesses(self, table: Table) -> list[Excess]:
        return self.survival.excesses(table)

    def at_posterior_mean(self) -> Self | None:
        moved = self.survival.at_posterior_mean()
        return replace(self, survival=moved) if moved else None

    def values(self, table: Table) -> RowValues:
        if self.id is not None:  # so that a row's value depends on its patient's other rows
            return self._areas(self.survival.values(table), len(table))
        return once_for_each_kind(table, lambda t: self._areas(self.survival.values(t), len(t)))

    def derivatives(self, table: Table, stencil: Stencil) -> RowValues:
        return self._areas(self.survival.derivatives(table, stencil), len(table))

    def _areas(self, curves: RowValues, size: int) -> RowValues:
        def values(rows: slice, centre: bool) -> Array:
            start, stop, _ = rows.indices(size)
            step = max(
                int(_BLOCK / len(self.weights) / (1 if centre else len(self.belief.hyper))), 1
            )
            blocks = [slice(k, min(k + step, stop)) for k in range(start, stop, step)]
            return np.concatenate([curves(block, centre) @ self.weights for block in blocks])

        return values


def once_for_each_kind(table: Table, find: Callable[[Table], RowValues]) -> RowValues:
    """The values of a table's rows, which are computed once for equal rows that are few."""
    columns = [c.codes if isinstance(c, Factor) else c.values for c in table.columns.values()]
    keys = np.column_stack([np.zeros(len(table)), *columns])
    _, first, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    if len(first) > min(len(table) / 2, 500):
        return find(table)
    of_kinds, kept = find(table.take(first)), dict[bool, Array]()

    def values(rows: slice, centre: bool) -> Array:
        if centre not in kept:
            kept[centre] = of_kinds(slice(0, len(first)), centre)
        return kept[centre][kinds.ravel()[rows]]

    return values


def read_horizon(fitted: Fitted, asked: Estimand) -> tuple[float, object]:
    """The horizon as a number, and as the user sees it."""
    clock = clock_of(fitted.structure, "A restricted mean")
    if asked.times is not None:
        raise ModelError("times asks for survival, and horizon for its area. Give one of them.")
    if asked.horizon is None or np.ndim(asked.horizon):
        raise DataError("horizon must be one time, until which the mean is counted, such as 365.")
    times = read_times(fitted, asked.horizon, clock, "horizon")
    if len(times) > 1 or not times[0] > 0:
        raise DataError(f"horizon must be one time above 0, unlike {asked.horizon!r}.")
    return float(times[0]), asked.horizon if clock else f"{times[0]:g}"


def as_times(fitted: Fitted, numbers: Array) -> Any:
    """Times as a user would give them."""
    return Numeric(numbers, clock_of(fitted.structure, "times=")).display()


def evaluator_of(fitted: Fitted, asked: Estimand) -> Evaluator:
    """For what is asked of each row, which is the restricted mean if there is a horizon."""
    if asked.horizon is None:
        return answerer_of(fitted).evaluator(asked)
    horizon, shown = read_horizon(fitted.whole(), asked)
    nodes, weights = area_rule([fitted], horizon)
    # The horizon itself has no weight, and gets any warning of extrapolation.
    times = as_times(fitted, np.append(nodes, horizon))
    survival = answerer_of(fitted).evaluator(replace(asked, times=times, horizon=None))
    return RestrictedMean.under(survival, np.append(weights, 0), shown)


def restricted_mean(fitted: Fitted, new: Any, asked: Estimand) -> Answer:
    read_horizon(fitted.whole(), asked)
    return by_row(evaluator_of(fitted, asked), new)


def by_row(evaluator: Evaluator, new: Any) -> Answer:
    """An evaluator's one value for each of some rows, or else of the training rows."""
    table, present, index = complete_rows(evaluator, new)
    values = evaluator.values(table) if len(table) else None
    quantity = from_rows(len(table), 1, values, evaluator.belief)  # type: ignore[arg-type]
    return Answer(evaluator.target.label, quantity, evaluator.belief, index, present)


def complete_rows(evaluator: Evaluator, new: Any) -> tuple[Table, Array, Any]:
    """The complete rows of the columns that it reads, their mask, and the index of all rows."""
    structure = evaluator.fitted.structure
    source = as_source(structure, evaluator.fitted.table if new is None else new)
    if are_spans(structure, None if new is None else source, each_alone=True):
        warn_of_spans("this answer")
    table = source.table(evaluator.columns)
    complete = table.take(~table.missing)
    if len(complete):
        warn_of_extrapolation(evaluator.excesses(complete))
    return complete, ~table.missing, table.index
