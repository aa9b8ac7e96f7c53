"""Warn of rows beyond the range of the data, or beyond that of their own level's data."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesgam.errors import listing, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.data_support import (
    Curves,
    curves_at,
    distance_beyond_level,
    show_range,
)
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table

# Levels that were sampled alike end at different values by chance. So a level's range is widened
# by a few of the mean gaps between its rows, up to a share of the whole range.
_GAPS = 5
FAR = 0.1


@dataclass(frozen=True)
class Excess:
    """The rows that lie outside a range, and the range in words."""

    rows: Array
    words: str
    is_new_group: bool = False  # if so, the words name the grouping


def outside_data(structure: Structure, terms: Sequence[Placed], frame: Table) -> Iterator[Excess]:
    """The rows outside the range of all training rows, for each covariate of the terms."""
    for name in dict.fromkeys(name for placed in terms for name in placed.term.bounded):
        extent = structure.variables[name].extent
        column = frame.columns.get(name)
        if isinstance(extent, Numeric) and isinstance(column, Numeric):
            reach = np.ptp(extent.values) * (0.5 + 1e-6)
            outside = np.abs(column.values - extent.values.mean()) > reach
            if outside.any():
                rows = outside.reshape(len(frame), -1).any(axis=1)
                yield Excess(rows, f"{name} ({show_range(extent, *extent.values)})")
    groupings = {
        p.term.grouping.variables: p.term.grouping
        for p in terms
        if p.term.admits_new and p.term.grouping
    }
    for names, grouping in groupings.items():
        if len(frame) and set(names) <= set(frame.columns):
            rows = grouping.locate(frame)[0] >= len(grouping.members)
            if rows.any():
                yield Excess(rows, f"{':'.join(names)}: {rows.sum()}", is_new_group=True)


def outside_levels(
    training: Table, found: Iterable[Curves], frame: Table, slack: float | None = None
) -> Iterator[Excess]:
    """The rows outside the range of their level's training rows, for each covariate and level.

    `slack` is the share of the whole range that is forgiven; by default, a few gaps between rows.
    """
    for curves in found:
        for name in curves.split.bounded:
            data = training[name]
            column = frame.columns.get(name)
            if not (isinstance(data, Numeric) and isinstance(column, Numeric)):
                continue
            ranges = curves.ranges(data.values)
            allowed = slack or forgiven_share(ranges, np.ptp(data.values))
            outside = distance_beyond_level(curves, column, data) > allowed
            for number in np.unique(curves.asked[outside]):
                rows = outside & (curves.asked == number)
                first = int(np.argmax(rows))
                span = show_range(data, ranges["min"].iloc[first], ranges["max"].iloc[first])
                yield Excess(rows, f"{name} where {curves.describe(training, first)} ({span})")


def forgiven_share(ranges: pd.DataFrame, width: float) -> Array:
    """For each of `Curves.ranges`, the share of the whole `width` by which a row may pass it."""
    gap = (ranges["max"] - ranges["min"]) / ranges["count"] / width
    return np.clip(_GAPS * gap.to_numpy(), 1e-6, FAR)


def outside_fit(
    fitted: Fitted, terms: Sequence[Placed], frame: Table, every_level: bool = False
) -> list[Excess]:
    """`outside_training` for a fit's rows. If those are a sample, it has each level's ends."""
    training, slack = fitted.curve_rows, fitted.curve_slack
    return outside_training(fitted.structure, training, terms, frame, every_level, slack)


def outside_training(
    structure: Structure,
    training: Table,
    terms: Sequence[Placed],
    frame: Table,
    every_level: bool = False,
    slack: float | None = None,
) -> list[Excess]:
    """The rows outside the range of all training rows, and those outside their level's range."""
    found = list(outside_data(structure, terms, frame))
    if len(frame):
        curves = curves_at(training, terms, frame, every_level)
        found += outside_levels(training, curves, frame, slack)
    return found


def warn_of_extrapolation(found: Iterable[Excess], advice: str = "") -> None:
    """One warning that names all the ranges, if there are any."""
    every = list(found)
    if new := [excess for excess in every if excess.is_new_group]:
        rows = np.any([excess.rows for excess in new], axis=0)
        warn(
            f"{rows.sum()} of {len(rows)} rows have a level that the fit has not seen "
            f"({listing(dict.fromkeys(excess.words for excess in new))}), which gets the mean of "
            "the levels' effects. For intervals that allow for its own, pass new_groups='sample'."
        )
    if excesses := [excess for excess in every if not excess.is_new_group]:
        rows = np.any([excess.rows for excess in excesses], axis=0)
        ranges = listing(dict.fromkeys(excess.words for excess in excesses))
        warn(
            f"Extrapolating: {rows.sum()} of {len(rows)} rows lie outside the fitted range of "
            f"{ranges}.{advice}"
        )
