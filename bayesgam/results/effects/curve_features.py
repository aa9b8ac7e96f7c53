"""Features of a curve, read from its draws: where it rises, where it peaks, if it is monotone."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.fitted.fitted import Fitted
from bayesgam.results.effects.derivatives import (
    Derivative,
    derivative,
    locate_along,
    numeric_covariate,
)
from bayesgam.results.effects.effect_rows import Located, View
from bayesgam.results.effects.term_effects import find_terms
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.results.evaluation.latent_grids import stepwise_times
from bayesgam.results.evaluation.term_sums import sum_of
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric

_POINTS = 400


def _slices(grid: pd.DataFrame, along: str) -> Iterator[tuple[dict[str, Any], Array]]:
    """For each curve of a grid, the values of the other covariates, and its rows."""
    others = [name for name in grid if name != along]
    groups = grid.groupby(others, sort=False).indices if others else {(): np.arange(len(grid))}
    for key, rows in groups.items():
        yield dict(zip(others, key if isinstance(key, tuple) else (key,), strict=True)), rows


def stretches(
    fitted: Fitted,
    names: str | Sequence[str],
    view: View,
    interval: Interval,
    order: int,
    along: str | None,
) -> pd.DataFrame:
    """The ranges where a derivative's band excludes zero, with the direction of each."""
    answer = derivative(fitted, names, replace(view, level_ranges=True), Derivative(order, along))
    grid, table, along = answer.grid, answer.table(interval), str(answer.notes["along"])
    assert grid is not None
    signs = np.select([table["lower"] > 0, table["upper"] < 0], [1, -1])
    words = {1: "rising", -1: "falling"} if order == 1 else {1: "convex", -1: "concave"}
    found = []
    for others, rows in _slices(grid, along):
        for sign, run in itertools.groupby(rows, signs.__getitem__):
            if sign:
                start, end = grid[along].iloc[list(run)].iloc[[0, -1]]
                found.append({**others, "direction": words[int(sign)], "start": start, "end": end})
    result = pd.DataFrame(
        found, columns=[*(name for name in grid if name != along), "direction", "start", "end"]
    )
    result.attrs = {"label": answer.label, "along": along}
    return result


def _curves(
    fitted: Fitted, names: str | Sequence[str], view: View, along: str | None
) -> Iterator[tuple[Located, str, str, dict[str, Any], Numeric, Array]]:
    """Each curve of some terms, with its draws on a fine grid that spans its level's data.

    An item has the grid, the terms' label, the covariate's name, the other covariates' values, the
    covariate's values, and the draws as points by draws.
    """
    view = replace(view, level_ranges=True)
    terms, label = find_terms(fitted, names, view.parameter)
    coarse = locate_along(fitted, terms, view, along)
    along = numeric_covariate(coarse, label, along)
    single = sum(isinstance(column, Numeric) for column in coarse.columns.columns.values()) == 1
    located = coarse  # which has every time of a series
    if single and not stepwise_times(terms):
        located = locate_along(fitted, terms, replace(view, points=view.points or _POINTS), along)
    for others, rows in _slices(located.columns.to_frame(), along):
        column = located.columns[along].take(rows)
        assert isinstance(column, Numeric)
        draws = sum_of(fitted.structure, terms, located.inputs.frame.take(rows)).draws(
            located.belief
        )
        yield located, label, along, others, column, draws


def peak(
    fitted: Fitted,
    names: str | Sequence[str],
    view: View,
    interval: Interval,
    lowest: bool,
    along: str | None,
) -> pd.DataFrame:
    """Where each curve is highest, or `lowest`, and the share of draws in which that is an end."""
    found = []
    for located, label, along, others, column, draws in _curves(fitted, names, view, along):  # noqa: B007, B020
        x, sign, terms = column.values, -1 if lowest else 1, located.terms
        margins = [margin for placed in terms for margin in placed.term.curve_margins]
        cycles = {margin.basis.cycle for margin in margins if along in margin.variables}
        cycle = cycles.pop() if len(cycles) == 1 and not located.raw else None
        if cycle:  # look over one whole period, centred on the mean curve's peak
            middle = x[np.argmax(sign * draws.mean(axis=1))]
            x = middle + (cycle[1] - cycle[0]) * np.linspace(-0.5, 0.5, len(x))
            rows = next(
                rows for key, rows in _slices(located.columns.to_frame(), along) if key == others
            )
            frame = located.inputs.frame.take(rows).with_columns({along: Numeric(x)})
            draws = sum_of(fitted.structure, terms, frame).draws(located.belief)
        places = np.argmax(sign * draws, axis=0)
        summary = dict(zip(COLUMNS, describe(x[places][None], interval)[0], strict=True))
        if column.clock:
            summary |= {
                key: column.clock.restore(np.array([summary[key]]))[0]
                for key in ("mean", "lower", "upper")
            }
        found.append(
            {
                **others,
                **summary,
                "at_edge": 0.0 if cycle else np.isin(places, (0, len(x) - 1)).mean(),
            }
        )
    table = pd.DataFrame(found)
    table.attrs = {
        "label": f"{along} at the {'trough' if lowest else 'peak'} of {label}",
        "covariates": list(others),
        "points": True,
    }
    return table


def monotone(
    fitted: Fitted, names: str | Sequence[str], view: View, along: str | None
) -> pd.DataFrame:
    """For each curve, the shares of its draws that never fall, and that never rise."""
    found = []
    for _, label, _, others, _, draws in _curves(fitted, names, view, along):  # noqa: B007
        steps, slack = np.diff(draws, axis=0), 1e-12 * np.ptp(draws, axis=0)
        shares = {
            "increasing": (steps >= -slack).all(axis=0).mean(),
            "decreasing": (steps <= slack).all(axis=0).mean(),
        }
        found.append({**others, **shares})
    table = pd.DataFrame(found)
    table.attrs = {"label": f"Probability that {label} is monotone", "covariates": list(others)}
    return table
