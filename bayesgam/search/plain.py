"""The formula that an estimator has without a search, and new rows that it can always score."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import listing, warn
from bayesgam.expressions.variables import conform
from bayesgam.formula.syntax import Name, spell
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Column, Factor, Numeric, as_levels
from bayesgam.tables.gaps import filled, typical_fill
from bayesgam.tables.table import Source, Table


def counted(weights: Array | None, size: int) -> Array:
    """The weights as floats; ones where there are none, or none that `GAM` will accept."""
    is_valid = weights is not None and weights.shape == (size,) and weights.dtype.kind in "biuf"
    if weights is None or not is_valid or not (weights >= 0).all() or not weights.any():
        return np.ones(size)
    return weights.astype(float)


def default_formula(
    frame: pd.DataFrame, weights: Array | None
) -> tuple[str, dict[str, Any] | None]:
    """A right side, and any `paraPen`: a smooth of each column, or for wide data a ridge."""
    frame = frame.drop(columns=_without_use(frame, lambda column: column.dtype.kind not in "iuf"))
    counts = counted(weights, len(frame))
    is_numeric = all(dtype.kind in "iuf" for dtype in frame.dtypes)
    rows = len(frame[counts > 0].drop_duplicates())
    if not is_numeric or rows > 1 + frame.shape[1]:
        return " + ".join(_default_term(column) for _, column in frame.items()) or "1", None
    warn(
        f"{rows} distinct rows are too few to smooth {frame.shape[1]} columns, so each is linear, "
        "with a ridge penalty of 1 per standard deviation. For another model, give a formula."
    )
    names = [spell(Name(str(name))) for name in frame]
    is_complete = frame.notna().all(axis=1).to_numpy()
    values, shares = frame.to_numpy(float)[is_complete], counts[is_complete]
    gaps = values - shares @ values / shares.sum()
    variances = shares @ gaps**2 / shares.sum()
    penalties = {
        name: {"S": [np.array([[variance or 1.0]])], "sp": [1.0]}
        for name, variance in zip(names, variances, strict=True)
    }
    return " + ".join(names), penalties


def _default_term(column: pd.Series) -> str:
    name, distinct = spell(Name(str(column.name))), column.nunique()
    smooth = column.dtype.kind in "iufMm" and distinct > 3
    return f"s({name}, k={min(10, distinct)})" if smooth else name


def sturdy_formula(frame: pd.DataFrame) -> str:
    """A right side for `missing="effect"`, whose levels are shrunk so that none is too rare."""
    frame = frame.drop(columns=_without_use(frame, lambda column: True))
    terms = [
        _default_term(column) if column.dtype.kind in "iufMm" else f"(1 | {spell(Name(str(name)))})"
        for name, column in frame.items()
    ]
    return " + ".join(terms) or "1"


def _without_use(frame: pd.DataFrame, is_refused: Callable[[pd.Series], bool]) -> list[str]:
    """The columns that are empty, or that have one value and would be refused for it."""
    names = [
        str(name)
        for name, column in frame.items()
        if (count := column.nunique()) == 0 or (count == 1 and is_refused(column))
    ]
    if names:
        warn(f"Left out the constant or empty columns {listing(names, 30)}.")
    return names


def with_typical_values(structure: Structure, training: Table, frame: pd.DataFrame) -> Source:
    """New rows, with a typical value for each gap, and for each level that the fit lacks."""
    names = structure.inputs_of(name for p in structure.placed for name in p.term.variables)
    source = Source(frame)
    table, changed, counts = source.table(names), dict[str, Column](), []
    for name in names:
        column, known = table[name], training[name]
        if isinstance(known, Factor):
            column = as_levels(conform(name, table, known)).recode(known.observed().levels)
        elif not isinstance(column, Numeric):
            continue
        if column.missing.any():
            changed[name] = filled(column, typical_fill(known))
            counts.append(f"{name}: {column.missing.sum()}")
    if changed:
        warn(
            f"Some values are missing, or are levels that the fit has not seen "
            f"({listing(counts)}). They were given the median or the commonest level. With "
            "auto=True, a gap has an effect of its own."
        )
    return source.with_columns(changed)
