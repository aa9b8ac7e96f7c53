"""Estimates from the recorded times alone, to draw beside a model's curves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesgam.families.cox import events_of
from bayesgam.families.observed import RIGHT, SEEN, Observations
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.cox.model import CoxModel
from bayesgam.observations.cox.risk_sets import ArrayOps, RiskSets
from bayesgam.observations.response.ties import resolution_of, with_ties
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, as_factor, level_name
from bayesgam.tables.table import Table

_MOST_STEPS = 500
_MOST_CURVES = 12  # that get an estimate from their own rows
_FEW_VALUES = 5  # of a number that stands for a group


def nelson_aalen_steps(data: Observations) -> tuple[Array, Array]:
    """The times of events, and at each the share of those at risk who had one."""
    sets = RiskSets(data, np.zeros(len(data), dtype=int), resolution_of(data.entries, data.y))
    return sets.times, sets.jumps(ArrayOps, np.ones(len(data)))


def kaplan_meier(data: Observations) -> tuple[Array, Array]:
    """The product limit, with weights and delayed entry: times, and the value from each on."""
    times, shares = nelson_aalen_steps(data)
    values = np.cumprod(np.maximum(1 - shares, 0))
    kept = np.unique(np.linspace(0, len(times) - 1, _MOST_STEPS).round().astype(int))
    first = data.entries.min()
    return np.r_[first, times[kept], data.y.max()], np.r_[1.0, values[kept], values[-1]]


def crude_rates(data: Observations) -> tuple[Array, Array]:
    """Events per time at risk, in spans with equally many events: times, and the rate from each."""
    data = with_ties(data, resolution_of(data.entries, data.y))
    events = events_of(data)
    times = data.y[events > 0]
    entries = data.entries
    shares = np.linspace(0, 1, round(len(times) ** (1 / 3)) + 2)[1:-1]
    edges = np.unique([entries.min(), *np.quantile(times, shares), data.y.max()])
    spans = np.searchsorted(edges[1:-1], data.y)
    counts = np.bincount(spans, data.weights * events, len(edges) - 1)
    until = [data.weights @ (np.clip(edge, entries, data.y) - entries) for edge in edges]
    with np.errstate(all="ignore"):
        rates = counts / np.diff(until)
    return edges, np.append(rates, rates[-1])


def curve_names(rows: Table) -> list[str]:
    """A name for each row, from the columns in which the rows differ."""
    names = [name for name, column in rows.columns.items() if _count_values(column) > 1]
    return [_describe(rows, names, row) for row in range(len(rows))]


def observed_steps(fitted: Fitted, rows: Table, kind: str) -> list[dict[str, Any]]:
    """Estimates for the training rows that are like some `rows` of the data's own columns.

    Alike means in the stratum, and in each factor in which those rows differ. Each estimate has its
    `times` and `values`, words for its `rows`, and the places of the `curves` that it goes with.
    """
    steps = []
    for words, curves, is_alike in alike_rows(fitted, rows):
        alike = fitted.data.take(is_alike)
        if events_of(alike).any() and alike.y.max() > 0:
            times, values = kaplan_meier(alike) if kind == "survival" else crude_rates(alike)
            steps.append(step_record(words, curves, times, values))
    return steps


def step_record(words: str, curves: list[int], times: Array, values: Array) -> dict[str, Any]:
    words += f", at risk from {times[0]:.3g}" if times[0] > 0 else ""
    return {"rows": words, "curves": curves, "times": times.tolist(), "values": values.tolist()}


def aalen_johansen(causes: Sequence[Observations]) -> tuple[Array, Array]:
    """Times, and each cause's cumulative incidence from each on, as causes by times.

    All have the same rows, in which the other causes count as censoring.
    """
    steps = [nelson_aalen_steps(data) if events_of(data).any() else None for data in causes]
    times = np.unique(np.concatenate([found[0] for found in steps if found]))
    shares = np.zeros((len(causes), len(times)))
    for row, found in zip(shares, steps, strict=True):
        if found:
            row[np.searchsorted(times, found[0])] = found[1]
    before = np.cumprod(np.r_[1.0, np.maximum(1 - shares.sum(axis=0), 0)])[:-1]
    values = np.cumsum(before * shares, axis=1)
    kept = np.unique(np.linspace(0, len(times) - 1, _MOST_STEPS).round().astype(int))
    first, last = causes[0].entries.min(), causes[0].y.max()
    return np.r_[first, times[kept], last], np.c_[0 * values[:, 0], values[:, kept], values[:, -1]]


def alike_rows(fitted: Fitted, rows: Table) -> Iterator[tuple[str, list[int], Array]]:
    """Words for some training rows, the places of the `rows` that they are like, and their mask."""
    data = fitted.data
    if not np.isin(data.side, (SEEN, RIGHT)).all() or np.isfinite(data.highest).any():
        return
    training = fitted.table.take(fitted.used)
    model = fitted.observation_model
    timeline = model.timeline if isinstance(model, CoxModel) else None
    strata = (
        fitted.structure.variables[timeline.strata].inputs if timeline and timeline.strata else {}
    )
    names = [
        name
        for name, column in rows.columns.items()
        if _is_grouping(training[name]) and (name in strata or _count_values(column) > 1)
    ]
    groups: dict[str, list[int]] = {}
    for row in range(len(rows) if len(rows) <= _MOST_CURVES else 0):
        groups.setdefault(_describe(rows, names, row), []).append(row)
    for words, curves in (groups or {"": []}).items():
        is_alike = np.ones(len(data), dtype=bool)
        for name in names if curves else ():
            wanted = as_factor(rows[name].take(np.array(curves[:1]))).observed().levels
            is_alike &= as_factor(training[name]).recode(wanted).codes == 0
        count = is_alike.sum()
        yield f"{count:,} rows with {words}" if words else f"all {count:,} rows", curves, is_alike


def _count_values(column: Column) -> int:
    values = column.codes if isinstance(column, Factor) else column.values
    return len(np.unique(values)) if values.ndim == 1 else 0


def _is_grouping(column: Column) -> bool:
    return 0 < _count_values(column) <= (np.inf if isinstance(column, Factor) else _FEW_VALUES)


def _describe(rows: Table, names: list[str], row: int) -> str:
    def spell(column: Column) -> str:
        value = column.take(slice(row, row + 1)).display()[0]
        return (
            f"{value:.4g}"
            if isinstance(column, Numeric) and not column.clock
            else level_name(value)
        )

    return ", ".join(f"{name} = {spell(rows[name])}" for name in names)
