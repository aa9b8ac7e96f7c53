"""Rows sorted into bins: the levels of a column, or stretches of it with equal exposures."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric
from bayesgam.tables.gaps import MISSING_GROUP
from bayesgam.tables.labels import shown_values


@dataclass(frozen=True)
class Bins:
    numbers: Array  # of each row's bin
    table: pd.DataFrame  # a row for each bin, under its label. A number's has its start and end


def sort_into_bins(column: Column, exposures: Array, count: int) -> Bins:
    """A bin for each level, or at most `count` for a number. Gaps get a last bin of their own."""
    known = np.flatnonzero(~column.missing)
    if isinstance(column, Factor):
        _, first, numbers = np.unique(column.codes[known], return_index=True, return_inverse=True)
        table = pd.DataFrame(index=shown_values(column.take(known[first])).astype(str))
    else:
        numbers, table = _stretches(column.take(known), exposures[known], count)
    if len(known) == len(column):
        return Bins(numbers, table)
    every = np.full(len(column), len(table))
    every[known] = numbers
    labels = pd.Index([*table.index, MISSING_GROUP])
    return Bins(every, table.reset_index(drop=True).reindex(range(len(labels))).set_axis(labels))


def _stretches(column: Numeric, exposures: Array, count: int) -> tuple[Array, pd.DataFrame]:
    """Equal values stay together, so a heap can make the bins fewer and unequal."""
    values, places = np.unique(column.values, return_inverse=True)
    of_values = np.arange(len(values))
    if len(values) > count:
        masses = np.bincount(places, exposures)
        middles = (np.cumsum(masses) - masses / 2) / masses.sum()
        of_values = np.unique(np.floor(middles * count), return_inverse=True)[1]
    firsts = np.flatnonzero(np.diff(of_values, prepend=-1))
    lasts = np.append(firsts[1:], len(values))[: len(firsts)] - 1
    starts, ends = (Numeric(values[rows], column.clock).display() for rows in (firsts, lasts))
    words = _spelled([*starts, *ends], column)
    labels = [
        a if a == b else f"{a} to {b}" for a, b in zip(words, words[len(firsts) :], strict=False)
    ]
    return of_values[places], pd.DataFrame({"start": starts, "end": ends}, labels)


def _spelled(values: list[Any], column: Numeric) -> list[str]:
    """The values in as few digits as tell the bins apart, from three."""
    if column.clock:
        return [re.sub(r" 00:00:00([-+]\d\d:\d\d)?$", "", str(value)) for value in values]
    half = len(values) // 2
    for digits in range(3, 18):
        words = [
            f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value:.{digits}g}"
            for value in values
        ]
        if len(set(words[:half])) == len(set(words[half:])) == half:
            break
    return words
