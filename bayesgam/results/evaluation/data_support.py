"""Which training rows inform a curve, and how far other rows lie from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from bayesgam.bases.radial import distinct_rows
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, as_factor
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role, Term


@dataclass(frozen=True)
class Split:
    """How a smooth divides the rows among its curves."""

    factors: tuple[str, ...]  # each combination of their levels has a curve
    multiplier: str | None  # a numeric `by`: rows where it is zero say nothing about the curve
    covariates: tuple[str, ...]
    bounded: tuple[str, ...]  # the covariates that are not cyclic
    random: bool  # whether the curves come from one population, which informs them everywhere


@dataclass(frozen=True)
class Curves:
    """The number of the curve at each training row and at each asked row, or -1 for none."""

    split: Split
    trained: Array
    asked: Array

    def ranges(self, values: Array) -> pd.DataFrame:
        """For each asked row, the min, max and count of training `values` on its curve, or NaN."""
        on_curve = self.trained >= 0
        found = (
            pd.Series(values[on_curve]).groupby(self.trained[on_curve]).agg(["min", "max", "count"])
        )
        return found.reindex(self.asked)

    def describe(self, training: Table, row: int) -> str:
        """The curve of an asked row, such as "f is b"."""
        member = training.take(np.flatnonzero(self.trained == self.asked[row])[:1])
        parts = [f"{name} is {as_factor(member[name]).display()[0]}" for name in self.split.factors]
        if self.split.multiplier:
            parts.append(f"{self.split.multiplier} is not 0")
        return " and ".join(parts)


def level_column(level: str, size: int) -> Factor:
    """A factor that has one level in every row."""
    return Factor(np.zeros(size, dtype=int), (level,))


def member_rows(factor: Factor) -> Array:
    """For each level, a row that has it."""
    rows = np.zeros(len(factor.levels), dtype=np.int64)
    rows[factor.codes] = np.arange(len(factor))
    return rows


def is_determined(column: Column, factor: Factor) -> bool:
    """Whether a column is constant within each level of a factor."""
    values = column.codes if isinstance(column, Factor) else column.values
    return bool((values == values[member_rows(factor)[factor.codes]]).all())


def split_of(term: Term, training: Table) -> Split | None:
    """How a term divides the rows among curves, or None if every row informs all of it."""
    factors = list(term.factors)
    # The levels of "sz" are fixed. Those of a tensor product's "re" or "mrf" margin are pooled.
    random = bool(factors) and (term.role is Role.RANDOM or not term.label.startswith("s("))
    covariates = tuple(name for m in term.curve_margins if not m.levels for name in m.variables)
    if not covariates or any(np.ndim(getattr(training[n], "values", 0)) > 1 for n in covariates):
        return None
    multiplier = None
    if term.by and term.by.level is not None:
        factors = [term.by.variable] if random else [term.by.variable, *factors]
        random = False
    elif term.by and not term.by.values(training).all():
        multiplier = term.by.variable
    if not factors and not multiplier:
        return None
    return Split(tuple(factors), multiplier, covariates, term.bounded, random)


def curves_at(
    training: Table,
    terms: Sequence[Placed],
    frame: Table,
    every_level: bool = False,
    with_random: bool = False,
) -> Iterator[Curves]:
    """The curves that the terms use at the rows of a frame of variables.

    With `every_level`, a row counts even if its level of a `by` factor has no term here. Random
    curves are left out, unless `with_random`.
    """
    splits = {placed: split_of(placed.term, training) for placed in terms}
    shared = {name for placed, split in splits.items() if not split for name in placed.term.bounded}
    levels: dict[Split, list[str]] = {}
    for placed, split in splits.items():
        by = placed.term.by
        if split and (with_random or not split.random):
            levels.setdefault(split, []).extend([by.level] if by and by.level is not None else [])
    for split, by_levels in levels.items():
        trained = _curve_numbers(split, training, training)
        if by_levels and split.factors[0] not in frame.columns:
            for level in by_levels:
                filled = frame.with_columns({split.factors[0]: level_column(level, len(frame))})
                yield Curves(split, trained, _curve_numbers(split, training, filled))
            continue
        asked = _curve_numbers(split, training, frame)
        if by_levels and not every_level:
            factor = as_factor(training[split.factors[0]])
            if factor.ordered and shared & set(split.bounded):
                by_levels = [factor.levels[0], *by_levels]  # whose curve is the shared smooth
            asked[as_factor(frame[split.factors[0]]).recode(by_levels).codes < 0] = -1
        yield Curves(split, trained, asked)


def _curve_numbers(split: Split, training: Table, frame: Table) -> Array:
    """The number of each row's curve, or -1 if it has none or the frame does not say."""
    numbers = np.zeros(len(frame), dtype=np.int64)
    known = np.ones(len(frame), dtype=bool)
    for name in split.factors:
        if name not in frame.columns:
            return numbers - 1
        levels = as_factor(training[name]).levels
        codes = as_factor(frame[name]).recode(levels).codes
        numbers = numbers * len(levels) + codes
        known &= codes >= 0
    if split.multiplier and split.multiplier in frame.columns:
        known &= as_numbers(split.multiplier, frame[split.multiplier], frame) != 0
    return np.where(known, numbers, -1)


def unit_points(table: Table, data: Table, names: Sequence[str]) -> Array:
    """The covariates of each row, in units of their ranges in `data`. Matrices are unrolled."""
    columns = [
        np.ravel(as_numbers(name, table[name], table))
        / (np.ptp(as_numbers(name, data[name], data)) or 1)
        for name in names
    ]
    return np.column_stack(columns)


def distance_to_data(asked: Table, data: Table, names: Sequence[str]) -> Array:
    """Each row's distance to the nearest observation, with the covariates in a unit square."""
    tree = scipy.spatial.KDTree(distinct_rows(unit_points(data, data, names))[0])
    distances = tree.query(unit_points(asked, data, names))[0]
    return distances.reshape(len(asked), -1).max(axis=1)


def distance_to_level(curves: Curves, asked: Table, data: Table, names: Sequence[str]) -> Array:
    """Each row's distance to the nearest observation on its curve, in a unit square.

    It is 0 for a row without a curve.
    """
    seen = unit_points(data, data, names)
    wanted = unit_points(asked, data, names)
    members = pd.Series(curves.trained).groupby(curves.trained).indices
    distances = np.zeros(len(asked))
    for number, rows in pd.Series(curves.asked).groupby(curves.asked).indices.items():
        if number in members and number >= 0:
            distances[rows] = scipy.spatial.KDTree(seen[members[number]]).query(wanted[rows])[0]
        elif number >= 0:
            distances[rows] = np.inf
    return distances


def distance_beyond_level(curves: Curves, asked: Numeric, data: Numeric) -> Array:
    """How far each value lies outside the range of its own curve, as a share of the whole range."""
    ranges = curves.ranges(data.values)
    below = ranges["min"].to_numpy() - asked.values
    above = asked.values - ranges["max"].to_numpy()
    return np.fmax(np.fmax(below, above), 0) / np.ptp(data.values)


def show_range(column: Numeric, low: float, high: float) -> str:
    """A range in words, such as "0 to 0.4", with dates if the numbers stand for those."""
    ends = replace(column, values=np.array([low, high])).display()
    return " to ".join(str(end) if column.clock else f"{end:g}" for end in ends)
