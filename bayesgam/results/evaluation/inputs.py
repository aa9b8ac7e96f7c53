"""New data, as the frame of variables that some terms need."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesgam.errors import DataError
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.gaps import FilledSource
from bayesgam.tables.table import Source, Table


@dataclass(frozen=True)
class Inputs:
    """The variables at the complete rows of new data, and where those lie among all rows."""

    frame: Table  # of the complete rows
    index: pd.Index  # of all rows
    present: Array

    def keeping(self, rows: Array) -> "Inputs":
        """A copy in which only the rows of `frame` that a mask marks are present."""
        present = self.present.copy()
        present[self.present] = rows
        return Inputs(self.frame.take(rows), self.index, present)


def as_source(structure: Structure, data: Any) -> Source:
    """The user's data, from which the columns that the model reads can be taken."""
    if not isinstance(data, Source):
        data = Source(data, structure.inputs_of(structure.variables))
    if structure.fills and not isinstance(data, FilledSource):
        return FilledSource(data, structure.fills, structure.gap_variables)
    return data


def available(structure: Structure, source: Source, variable: str) -> bool:
    """Whether the data have every column that a variable reads."""
    return all(name in source for name in structure.variables[variable].inputs)


def read_inputs(
    structure: Structure, data: Any, names: Iterable[str], terms: Sequence[Placed] = ()
) -> Inputs:
    """Compute the named variables. The data must have the groups of any random `terms`."""
    source, variables = (
        as_source(structure, data),
        {name: structure.variables[name] for name in names},
    )
    for placed in terms:
        groups = placed.group_variables if placed.term.population else ()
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
    return Inputs(frame, table.index, present)
