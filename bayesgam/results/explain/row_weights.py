"""The fit's prior weights, trials and exposures, at other rows."""

from typing import Any

import numpy as np

from bayesgam.errors import DataError
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.results.evaluation.inputs import available, read_inputs
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.row_values import read_row_values
from bayesgam.tables.table import Source


def weights_as_fitted(structure: Structure, source: Source) -> Array:
    """Each row's prior weight times its trials, as far as the rows have those columns."""
    response, weights = structure.response, np.ones(len(source.index))
    assert response is not None
    for name in (response.weights, response.variable if response.trials == "cbind" else None):
        if name and available(structure, source, name):
            inputs = read_inputs(structure, source, [name])
            weights[~inputs.present] = np.nan
            if len(inputs.frame):
                values = as_numbers(name, inputs.frame[name], inputs.frame)
                weights[inputs.present] *= values.reshape(len(values), -1).sum(axis=1)
    return weights


def read_amounts(argument: str, given: Any, source: Source) -> Array:
    """A number of zero or more for each row, from a column's name, a number or the numbers."""
    if isinstance(given, float | int | np.number):
        given = np.full(len(source.index), float(given))
    rows = source.table([])
    name = given if isinstance(given, str) else argument
    amounts = as_numbers(name, read_row_values(argument, given, source), rows)
    if (bad := (amounts < 0) | np.isinf(amounts)).any():
        raise DataError(
            f"'{name}' is negative or infinite in {rows.name_rows(bad)}. Make it zero or more."
        )
    return amounts
