"""Large data: build the terms on a subsample, then centre them over all rows."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.assembly.structure import Structure
from bayesgam.families.base import Family
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import label
from bayesgam.state import Array
from bayesgam.tables.chunks import Chunks
from bayesgam.tables.columns import Column, Factor, Numeric
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term, row_kronecker
from bayesgam.terms.field import Field
from bayesgam.terms.smooth import Smooth

LARGE = 100_000  # rows, above which the model matrix is never held
ROWS_PER_COEFFICIENT = 200  # at which a likelihood is as good as quadratic
SAMPLE = 20_000
_MOST_CELLS = 10_000


def can_be_chunked(family: Family, specs: Sequence[FormulaSpec]) -> bool:
    return family.exponential and len(specs) == 1 and not specs[0].serial


def extents(frame: Table) -> dict[str, Array]:
    """The least and greatest value of each numeric variable."""
    numeric = {name: c.values for name, c in frame.columns.items() if isinstance(c, Numeric)}
    return {name: np.array([values.min(), values.max()]) for name, values in numeric.items()}


def representative_rows(frame: Table, spec: FormulaSpec, ranges: Mapping[str, Array]) -> Array:
    """The distinct rows with the least hashes, and one for each extreme, level and cell of a term.

    The choice does not depend on the order of the rows or on their units, and choosing from the
    rows chosen from parts of the data gives the same again.
    """
    codes = {name: _codes(column, ranges.get(name)) for name, column in frame.columns.items()}
    keys = _hash([part for name in sorted(codes) for part in codes[name]])
    bound = np.partition(keys, 2 * SAMPLE)[2 * SAMPLE] if len(keys) > 2 * SAMPLE else keys.max()
    distinct = np.unique(keys[keys <= bound])
    chosen = [(distinct if len(distinct) >= SAMPLE else np.sort(pd.unique(keys)))[:SAMPLE]]
    discrete = set()
    for name, column in frame.columns.items():
        values = np.ravel(column.codes if isinstance(column, Factor) else column.values)
        if len(values) == len(keys):
            chosen += [[keys[values == end].min() for end in (values.min(), values.max())]]
        if not (values[:100] % 1).any() and not (values % 1).any() and len(values) == len(keys):
            discrete.add(name)
    together = [*spec.parametric, *(effect.group for effect in spec.random)]
    together += [(*s.covariates, *([s.by] if s.by else [])) for s in spec.smooths]
    cells = {tuple(name for name in map(label, nodes) if name in discrete) for nodes in together}
    for names in (cells | {(name,) for name in discrete}) - {()}:
        own = [c.codes if isinstance(c := frame[name], Factor) else c.values for name in names]
        least = pd.Series(keys).groupby(own, sort=False).min().to_numpy()
        chosen += [least] if len(least) <= _MOST_CELLS else []
    rows = np.flatnonzero(pd.Series(keys).isin(np.concatenate(chosen)))
    return rows[np.unique(keys[rows], return_index=True)[1]]


def _codes(column: Column, extent: Any) -> Array:
    if isinstance(column, Factor):
        return np.array([zlib.crc32(level.encode()) for level in column.levels])[column.codes][None]
    shares = (column.values - extent[0]) / (np.ptp(extent) or 1)
    return np.round(shares * 2**26).astype(np.int32).reshape(len(shares), -1).T


def _hash(columns: list[Array]) -> Array:
    keys = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        keys = pd.util.hash_array(keys * np.uint64(31) + column.astype(np.uint64))
    return keys


def recentre(structure: Structure, sample: Table, chunks: Chunks) -> Structure:
    """Make the smooths that sum to zero over the sample do so over all rows."""
    (predictor,) = structure.predictors
    constants = {t: c for t in predictor.terms if (c := _constant(t, sample)) is not None}
    fields = [term for term in predictor.terms if isinstance(term, Field) and term.centred]
    if not constants and not fields:
        return structure

    def totals(frame: Table) -> tuple[Any, ...]:
        sums = [_functions(term, frame).sum(axis=0) for term in constants]
        return len(frame), *sums, *(term.counts(frame) for term in fields)

    rows, *sums = chunks.sum(totals, structure.dense_size)
    counts = zip(fields, sums[len(constants) :], strict=True)
    moved: dict[Term, Term] = {term: term.centred_on(own) for term, own in counts}
    for (term, constant), total in zip(constants.items(), sums, strict=False):
        assert isinstance(term, Smooth)
        shift = np.outer(constant, total @ term.transform / rows)
        moved[term] = replace(term, transform=term.transform - shift)
    terms = tuple(moved.get(term, term) for term in predictor.terms)
    return replace(structure, predictors=(replace(predictor, terms=terms),))


def _functions(term: Any, frame: Table) -> Array:
    return row_kronecker([margin.evaluate(margin.points(frame)) for margin in term.margins])


def _constant(term: Term, sample: Table) -> Array | None:
    """For a centred smooth, the weights with which its basis gives the constant 1."""
    if not isinstance(term, Smooth) or isinstance(term, Field):
        return None
    values = _functions(term, sample)
    some = values[:: max(1, len(values) // (50 * values.shape[1]))]
    sizes = np.sqrt(np.mean((some @ term.transform) ** 2, axis=0))
    if (np.abs(values.mean(axis=0) @ term.transform) > 1e-7 * sizes).any():
        return None
    weights = np.linalg.lstsq(some, np.ones(len(some)))[0]
    return weights if np.abs(values @ weights - 1).max() < 1e-6 else None
