"""The values at which latent terms are shown: a series's times, and a field's whole region."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Numeric, as_factor
from bayesgam.terms.base import Role

_MOST_FILLED = 5000  # times that may be added in a series's gaps
_MOST_CELLS = 500_000  # of the default grid of a field over all its times


def latent_axes(
    terms: Sequence[Placed], columns: Mapping[str, Column], points: int | None
) -> dict[str, Numeric]:
    """The grid's values for those training `columns` that are latent terms' coordinates or times.

    `points` counts the values of a coordinate, or of a time that is not multiplied by a mesh.
    """
    latent = [placed.term for placed in terms if placed.term.role is Role.LATENT]
    margins = [margin for term in latent for margin in term.margins if not margin.levels]
    numeric = {name: column for name, column in columns.items() if isinstance(column, Numeric)}
    fields = {m.variables: m.domain for m in margins if m.domain.kind == "mesh"}
    times = {m.variables[0] for m in margins if m.variables not in fields} & set(numeric)
    is_product = any(len(term.margins) > 1 for term in latent)
    values = {}
    for name in times if fields or points is None else ():
        observed = np.unique(numeric[name].values)
        values[name] = observed if is_product or fields else with_gaps_filled(observed)
    slices = np.prod([len(axis_values) for axis_values in values.values()])
    count = points or int(np.clip(np.sqrt(_MOST_CELLS / slices), 10, 40))
    for names, field in fields.items():
        for axis, name in enumerate(names):
            if name in numeric:
                span = np.vstack(field.loops)[:, axis] if field.loops else numeric[name].values
                values[name] = np.linspace(span.min(), span.max(), count)
    return {
        name: replace(numeric[name], values=axis_values) for name, axis_values in values.items()
    }


def series_by_level(
    terms: Sequence[Placed], columns: Mapping[str, Column]
) -> dict[str, Column] | None:
    """Each level's own times, one level after another, if the terms are the series of one `by`."""
    series = [p.term for p in terms if p.term.role is Role.LATENT and len(p.term.covariates) == 1]
    levels = [term.by.level for term in series if term.by and term.by.level is not None]
    if len(levels) < len(terms) or {term.variables for term in series} != {tuple(columns)}:
        return None
    (time_name, time), (factor_name, column) = columns.items()
    if not isinstance(time, Numeric) or series[0].margins[0].levels:
        return None
    factor = as_factor(column)
    order = np.argsort(factor.codes, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(factor.codes))[:-1])
    shown = [
        rows for rows in members if len(rows) and factor.levels[factor.codes[rows[0]]] in levels
    ]
    times = [with_gaps_filled(np.unique(time.values[rows])) for rows in shown]
    examples = np.repeat([rows[0] for rows in shown], [len(of_level) for of_level in times])
    return {
        time_name: replace(time, values=np.concatenate(times)),
        factor_name: factor.take(examples),
    }


def stepwise_times(terms: Sequence[Placed]) -> list[str]:
    """The variables that are the times of series with no values between their steps."""
    margins = [margin for placed in terms for margin in placed.term.margins]
    return [margin.variables[0] for margin in margins if margin.domain.whole_steps]


def nearest_times(wanted: Numeric, observed: Column) -> Numeric:
    """For each wanted time, the nearest one that lies whole steps from the observed ones."""
    assert isinstance(observed, Numeric)
    times = with_gaps_filled(np.unique(observed.values))
    return replace(
        wanted, values=times[np.searchsorted((times[1:] + times[:-1]) / 2, wanted.values)]
    )


def with_gaps_filled(times: Array) -> Array:
    """Every step from the first time to the last, if the sorted times lie whole steps apart."""
    if len(times) < 3:
        return times
    steps = (times - times[0]) / np.diff(times).min()
    whole = np.round(steps)
    if np.abs(steps - whole).max() > 1e-6 or whole[-1] > len(times) + _MOST_FILLED:
        return times
    return np.interp(np.arange(whole[-1] + 1), whole, times)
