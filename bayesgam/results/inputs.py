"""New data, as the frame of variables that some terms need."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.assembly.structure import Placed, Structure
from bayesgam.errors import DataError, listing, warn
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Source, Table
from bayesgam.terms.grouped import Grouped


@dataclass(frozen=True)
class Inputs:
    frame: Table  # of the complete rows
    index: pd.Index  # of all rows
    present: Array


def as_source(structure: Structure, data: Any) -> Source:
    if isinstance(data, Source):
        return data
    return Source(
        data, [name for variable in structure.variables.values() for name in variable.inputs]
    )


def available(structure: Structure, source: Source, variable: str) -> bool:
    return all(name in source for name in structure.variables[variable].inputs)


def read_inputs(
    structure: Structure, data: Any, names: Iterable[str], terms: Sequence[Placed] = ()
) -> Inputs:
    """Compute the named variables, and warn if the terms must extrapolate."""
    source, variables = (
        as_source(structure, data),
        {name: structure.variables[name] for name in names},
    )
    for placed in terms:
        groups = placed.term.grouping.variables if isinstance(placed.term, Grouped) else ()
        if absent := [name for name in groups if not available(structure, source, name)]:
            raise DataError(
                f"The data have no column '{absent[0]}', which {placed.label} needs. Add it, or "
                f"pass exclude={placed.label!r} to predict for the population."
            )
    table = source.table(name for variable in variables.values() for name in variable.inputs)
    present = ~table.missing
    complete = table.take(present)
    columns = {
        name: variable.evaluate(complete) for name, variable in variables.items() if len(complete)
    }
    frame = Table(columns, complete.index)
    _warn_of_extrapolation(structure, frame, terms)
    return Inputs(frame, table.index, present)


def _warn_of_extrapolation(structure: Structure, frame: Table, terms: Sequence[Placed]) -> None:
    beyond, rows = [], np.zeros(len(frame), dtype=bool)
    for name in dict.fromkeys(name for placed in terms for name in placed.term.bounded):
        extent, column = structure.variables[name].extent, frame.columns.get(name)
        if isinstance(extent, Numeric) and isinstance(column, Numeric):
            outside = np.abs(column.values - extent.values.mean()) > np.ptp(extent.values) * (
                0.5 + 1e-6
            )
            if outside.any():
                low, high = (value if extent.clock else f"{value:g}" for value in extent.display())
                beyond.append(f"{name} ({low} to {high})")
                rows |= outside.reshape(len(rows), -1).any(axis=1)
    if beyond:
        warn(
            f"Extrapolating: {rows.sum()} of {len(rows)} rows lie outside the fitted range of "
            f"{listing(beyond)}."
        )
