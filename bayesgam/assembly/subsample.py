"""Large data: build the terms on a subsample, then centre them over all rows."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError
from bayesgam.formula.specs import FormulaSpec, SmoothSpec
from bayesgam.formula.syntax import Name, label, walk
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import Chunks
from bayesgam.tables.columns import Column, Factor, Numeric, row_shape
from bayesgam.tables.table import Table
from bayesgam.terms.recentring import recentring

SAMPLE = 20_000  # rows, before those that extremes and rare levels add
_MOST_COMBINATIONS = 10_000  # of whole numbers that are covariates, and not groups
_ROWS_PER_LEVEL = 50


def extents(frame: Table) -> dict[str, Array]:
    """The least and greatest value of each numeric variable."""
    numeric = {name: c.values for name, c in frame.columns.items() if isinstance(c, Numeric)}
    return {name: np.array([values.min(), values.max()]) for name, values in numeric.items()}


def representative_rows(
    frame: Table, specs: Sequence[FormulaSpec], ranges: Mapping[str, Array]
) -> Array:
    """The places of the rows on which the terms of a large model are built.

    They are the distinct rows with the least hashes, and more for each extreme value, each level,
    and each combination of levels in a term. The choice does not depend on the order of the rows or
    on their units, and choosing from the rows chosen from parts of the data gives the same again.
    `ranges` has the `extents` of all the data.
    """
    for name, column in frame.columns.items():
        if isinstance(column, Factor) and row_shape(column):
            raise ModelError(
                f"'{name}' is a matrix of levels, which cannot be read in parts. Give it to a "
                "smooth as its covariate, with the data in memory."
            )
    codes = {name: _codes(column, ranges.get(name)) for name, column in frame.columns.items()}
    keys = _hash([part for name in sorted(codes) for part in codes[name]])
    base = _least_distinct(keys)
    chosen, whole = [base], set()
    for name, column in frame.columns.items():
        values = column.codes if isinstance(column, Factor) else column.values
        if values.ndim > 1:
            continue
        chosen += [_least_key(keys, values == end) for end in (values.min(), values.max())]
        if not (values[base] % 1).any():
            fractional = values % 1 != 0  # one such row makes counts rates
            if fractional.any():
                chosen.append(_least_key(keys, fractional))
            else:
                whole.add(name)
    groupings = {names for spec in specs for names in _groupings(frame, spec, whole)}
    for names in groupings.union(*(_combined_variables(spec, whole) for spec in specs)):
        chosen.append(_rows_of_scarce_combinations(frame, names, keys, base, names in groupings))
    for smooth in (smooth for spec in specs for smooth in spec.smooths):
        chosen += _ends_of_curves(frame, smooth, keys)
    rows = np.unique(np.concatenate(chosen))
    return rows[np.argsort(keys[rows], kind="stable")]


def _least_distinct(keys: Array) -> Array:
    """The first row with each of the least keys."""
    rows = np.arange(len(keys))
    if len(keys) > 2 * SAMPLE:
        rows = np.flatnonzero(keys <= np.partition(keys, 2 * SAMPLE)[2 * SAMPLE])
    if len(pd.unique(keys[rows])) < SAMPLE:
        rows = np.flatnonzero(~pd.Series(keys).duplicated())
    return rows[np.unique(keys[rows], return_index=True)[1][:SAMPLE]]


def _least_key(keys: Array, among: Array) -> Array:
    """The row with the least key among those that a mask marks, as an array of one."""
    rows = np.flatnonzero(among)
    return rows[[keys[rows].argmin()]]


def _ends_of_curves(frame: Table, smooth: SmoothSpec, keys: Array) -> list[Array]:
    """The rows at each end of each level's covariates, by which a fit knows its own range."""
    covariates = [frame[label(node)] for node in smooth.covariates]
    levels = [column.codes for column in covariates if isinstance(column, Factor)]
    if smooth.by is not None:
        by = frame[label(smooth.by)]
        levels.append(by.codes if isinstance(by, Factor) else by.values != 0)
    numbers = [column.values for column in covariates if isinstance(column, Numeric)]
    if not levels or any(values.ndim > 1 for values in levels + numbers):
        return []
    curves = pd.Series(keys).groupby(levels, sort=False).ngroup().to_numpy()
    chosen = []
    for values in numbers:
        for end in ("min", "max"):
            rows = np.flatnonzero(values == pd.Series(values).groupby(curves).transform(end))
            chosen.append(pd.Series(keys[rows], rows).groupby(curves[rows]).idxmin().to_numpy())
    return chosen


def _groupings(frame: Table, spec: FormulaSpec, whole: set[str]) -> set[tuple[str, ...]]:
    """The sets of variables in which each combination of values has coefficients.

    `whole` names the variables whose values are all whole numbers.
    """
    factors = {name for name, column in frame.columns.items() if isinstance(column, Factor)}
    found: set[tuple[str, ...]] = {(name,) for name in factors}
    found |= {tuple(map(label, effect.group)) for effect in spec.random}
    for smooth in filter(may_have_levels, spec.smooths):
        names = list(map(label, smooth.covariates))
        found.add(tuple([n for n in names if n in factors] or [n for n in names if n in whole]))
    return found - {()}


def may_have_levels(smooth: SmoothSpec) -> bool:
    """Whether a smooth's basis may read a covariate as a factor."""
    nodes = walk(smooth.options["bs"]) if "bs" in smooth.options else ()
    return any(
        isinstance(node, Name) or getattr(node, "value", None) in ("re", "fs", "sz", "mrf")
        for node in nodes
    )


def _combined_variables(spec: FormulaSpec, whole: set[str]) -> set[tuple[str, ...]]:
    """The factors and whole numbers that stand together in a term, and each of them alone."""
    together = [*spec.parametric, *((*s.covariates, *filter(None, [s.by])) for s in spec.smooths)]
    found = {tuple(name for name in map(label, nodes) if name in whole) for nodes in together}
    return (found | {(name,) for name in whole}) - {()}


def _rows_of_scarce_combinations(
    frame: Table, names: tuple[str, ...], keys: Array, base: Array, all_needed: bool
) -> Array:
    """The rows with the least keys in each combination of values that `base` has too few of."""
    columns = [frame[name] for name in names]
    values = [column.codes if isinstance(column, Factor) else column.values for column in columns]
    combinations = pd.Series(keys).groupby(values, sort=False).ngroup().to_numpy()
    count = combinations.max() + 1
    if count > _MOST_COMBINATIONS and not all_needed:
        return np.arange(0)
    wanted = 1
    if all(isinstance(column, Factor) for column in columns):  # a level may have a curve to fit
        wanted = int(np.clip(SAMPLE // count, 1, _ROWS_PER_LEVEL))
    scarce = np.bincount(combinations[base], minlength=count) < wanted
    rows = np.flatnonzero(scarce[combinations])
    table = pd.DataFrame({"combination": combinations[rows], "key": keys[rows]}, rows)
    return (
        table.drop_duplicates()
        .sort_values("key")
        .groupby("combination")
        .head(wanted)
        .index.to_numpy()
    )


def _codes(column: Column, extent: Any) -> Array:
    """A column as rows of integers that do not depend on its units or on its order of levels."""
    if isinstance(column, Factor):
        return np.array([zlib.crc32(level.encode()) for level in column.levels])[column.codes][None]
    shares = (column.values - extent[0]) / (np.ptp(extent) or 1)
    return np.round(shares * 2**26).astype(np.int32).reshape(len(shares), -1).T


def _hash(columns: list[Array]) -> Array:
    """One key for each row, from all its codes."""
    keys = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        keys = pd.util.hash_array(keys * np.uint64(31) + column.astype(np.uint64))
    return keys


def recentre(structure: Structure, sample: Table, chunks: Chunks) -> Structure:
    """Make the smooths that sum to zero over the sample do so over all rows."""
    terms = [placed.term for placed in structure.placed]
    steps = {term: step for term in terms if (step := recentring(term, sample))}
    if not steps:
        return structure

    def totals(frame: Table) -> tuple[Any, ...]:
        return len(frame), *(step.totals(frame) for step in steps.values())

    rows, *sums = chunks.sum(totals, structure.dense_size)
    pairs = zip(steps.items(), sums, strict=True)
    return structure.with_terms({term: step.centred(total, rows) for (term, step), total in pairs})
