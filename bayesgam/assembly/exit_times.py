"""Warn of a covariate that gives away the time to an event, which is the response."""

import numpy as np

from bayesgam.errors import warn
from bayesgam.families.observed import Observations
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Column, Numeric
from bayesgam.tables.table import Table

_FEWEST_TIMES = 20  # different ones, which no honest covariate puts in order by chance


def warn_of_exit_as_covariate(structure: Structure, table: Table, data: Observations) -> None:
    """Warn of a term that reads each row's exit time, or a column in the same order.

    A Cox model may have terms of its time, since it evaluates them along that time. Any other model
    evaluates them at the exit.
    """
    response, family = structure.response, structure.family
    assert response is not None
    if not (family.event_times or response.event):
        return
    of_exit = set(structure.variables[response.variable].inputs)
    readers = {placed.label: placed.term.variables for placed in structure.placed}
    readers |= {name: (name,) for predictor in structure.predictors for name in predictor.offsets}
    columns = {label: structure.inputs_of(variables) for label, variables in readers.items()}
    read = {name for names in columns.values() for name in names}
    is_along_time = response.variable in structure.observation_model.time_variables
    leaks = of_exit if of_exit <= read and not is_along_time else set()
    if not response.has_entry:  # the number of a span may well rise with its stop
        leaks = leaks | {name for name in read - of_exit if _is_in_order(table[name], data.y)}
    if found := [label for label, names in columns.items() if leaks & set(names)]:
        warn(
            f"{found[0]} is taken at each row's own exit, {response.variable}, which gives the "
            "response away, so no estimate can be trusted. Remove it. For an effect that changes "
            f'with time, write the term with {response.variable} itself and use family="cox", or '
            "give the family's shape a formula."
        )


def _is_in_order(column: Column, exits: Array) -> bool:
    """Whether the column rises, or falls, whenever the exit time rises."""
    if not isinstance(column, Numeric) or column.values.ndim > 1:
        return False
    _, first = np.unique(exits, return_index=True)
    signs = np.sign(np.diff(column.values[first]))
    return len(first) >= _FEWEST_TIMES and abs(signs.mean()) == 1
