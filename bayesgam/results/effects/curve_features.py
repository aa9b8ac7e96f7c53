"""Features of a curve, read from its draws: where it rises, where it peaks, if it is monotone."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.fitted.fitted import Fitted
from bayesgam.results.effects.derivatives import (
    locate_along,
    numeric_covariate,
)
from bayesgam.results.effects.effect_rows import Located, View
from bayesgam.results.effects.term_effects import find_terms
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.results.evaluation.latent_grids import stepwise_times
from bayesgam.results.evaluation.term_sums import sum_of
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric

_POINTS = 400


@dataclass(frozen=True)
class CurveSource:
    """The fit whose curves are read. A pooled fit has several, and joins their draws."""

    fits: Sequence[Fitted]

    def draws(self, grids: Sequence[Located], draws_at: Callable[[Located], Array]) -> Array:
        """Points by draws, from a function of each fit's grid."""
        return draws_at(grids[0])

    def curve(self, grids: Sequence[Located], rows: Array, moved: dict[str, Numeric]) -> Array:
        """The draws of the terms' sum at some rows of the grid, with any variables `moved`."""

        def draws_at(located: Located) -> Array:
            frame = located.inputs.frame.take(rows).with_columns(moved)
            return sum_of(located.fitted.structure, located.terms, frame).draws(located.belief)

        return self.draws(grids, draws_at)


def _slices(grid: pd.DataFrame, along: str) -> Iterator[tuple[dict[str, Any], Array]]:
    """For each curve of a grid, the values of the other covariates, and its rows."""
    others = [name for name in grid if name != along]
    groups = grid.groupby(others, sort=False).indices if others else {(): np.arange(len(grid))}
    for key, rows in groups.items():
        yield dict(zip(others, key if isinstance(key, tuple) else (key,), strict=True)), rows


def stretches(answer: Answer, interval: Interval, order: int) -> pd.DataFrame:
    """The ranges where a derivative's band excludes zero, with the direction of each."""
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


def _fine_grid(
    fitted: Fitted, names: str | Sequence[str], view: View, along: str | None
) -> tuple[Located, str, str]:
    """A grid that spans each level's data, with the terms' label and the covariate's name."""
    view = replace(view, level_ranges=True)
    terms, label = find_terms(fitted, names, view.parameter)
    coarse = locate_along(fitted, terms, view, along)
    along = numeric_covariate(coarse, label, along)
    single = sum(isinstance(column, Numeric) for column in coarse.columns.columns.values()) == 1
    located = coarse  # which has every time of a series
    if single and not stepwise_times(terms):
        located = locate_along(fitted, terms, replace(view, points=view.points or _POINTS), along)
    return located, label, along


def _curves(
    source: CurveSource, names: str | Sequence[str], view: View, along: str | None
) -> Iterator[tuple[list[Located], str, str, dict[str, Any], Numeric, Array]]:
    """Each curve of some terms, with its draws on a fine grid that spans its level's data.

    An item has each fit's grid, the terms' label, the covariate's name, the other covariates'
    values, the covariate's values, and the draws as points by draws.
    """
    found = [_fine_grid(fitted, names, view, along) for fitted in source.fits]
    grids, (located, label, along) = [each[0] for each in found], found[0]
    for others, rows in _slices(located.columns.to_frame(), along):
        column = located.columns[along].take(rows)
        assert isinstance(column, Numeric)
        yield grids, label, along, others, column, source.curve(grids, rows, {})


def peak(
    source: CurveSource,
    names: str | Sequence[str],
    view: View,
    interval: Interval,
    lowest: bool,
    along: str | None,
) -> pd.DataFrame:
    """Where each curve is highest, or `lowest`, and the share of draws in which that is an end."""
    found = []
    for grids, label, along, others, column, draws in _curves(source, names, view, along):  # noqa: B007, B020
        located = grids[0]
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
            draws = source.curve(grids, rows, {along: Numeric(x)})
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
    source: CurveSource, names: str | Sequence[str], view: View, along: str | None
) -> pd.DataFrame:
    """For each curve, the shares of its draws that never fall, and that never rise."""
    found = []
    for _, label, _, others, _, draws in _curves(source, names, view, along):  # noqa: B007
        steps, slack = np.diff(draws, axis=0), 1e-12 * np.ptp(draws, axis=0)
        shares = {
            "increasing": (steps >= -slack).all(axis=0).mean(),
            "decreasing": (steps <= slack).all(axis=0).mean(),
        }
        found.append({**others, **shares})
    table = pd.DataFrame(found)
    table.attrs = {"label": f"Probability that {label} is monotone", "covariates": list(others)}
    return table
