"""What new responses are drawn with: weights, trials, exposures, bounds, errors and families."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, listing, warn
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.observed import Observations
from bayesgam.results.evaluation.inputs import Inputs, available
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import to_column
from bayesgam.tables.table import Source


def new_observations(
    structure: Structure, source: Source | None, inputs: Inputs, weights: Any
) -> Observations:
    """Placeholders for new responses, with the weights, trials and bounds to draw them with.

    The weights are those given, or else come from the columns that the fit used. Without a
    `source`, the rows are the training rows.
    """
    family, response = structure.family, structure.response
    assert response is not None
    ones = np.ones(len(inputs.frame))
    if weights is not None:
        values = _given(weights, source, inputs)
        _warn_of_repeats(structure)
    elif response.trials or (response.weights and family.underlying.weights_divide_variance):
        values = _as_in_the_fit(structure, source, inputs)
    else:
        values = ones
    values = values.sum(axis=1) if values.ndim > 1 else values
    fractional = np.abs(values - np.round(values)).max(initial=0) > 1e-3
    if not (values > 0).all() or (family.has_trials and fractional):
        raise DataError(
            "New responses need positive weights, and a binomial whole numbers of trials."
        )
    if response.trials or family.new_weights_are_sizes:
        data = Observations(y=ones, weights=ones, size=values)
    else:
        data = Observations(y=ones, weights=values, size=ones)
    if values_of_rows := structure.observation_model.row_values(inputs.frame):
        return replace(data, **values_of_rows)
    return _with_bounds_and_errors(structure, source, inputs, data)


def _with_bounds_and_errors(
    structure: Structure, source: Source | None, inputs: Inputs, data: Observations
) -> Observations:
    """Add the bounds of trunc() and the errors of se(), from the columns that the fit used."""
    assert structure.response is not None
    names = structure.response.annotations(for_new_rows=True)
    if not names or not len(data):
        return data
    frame = inputs.frame
    if source is not None:
        for field, name in names.items():
            if not available(structure, source, name):
                what, none = ("standard error", "0") if field == "error" else ("bound", "±inf")
                raise DataError(
                    f"A new response depends on its {what}, {name}. Add that to the data, as "
                    f"{none} where there is none."
                )
        variables = [structure.variables[name] for name in names.values()]
        table = source.table([name for variable in variables for name in variable.inputs])
        frame = evaluate_all(variables, table.take(inputs.present))
    data = structure.response.annotated(data, frame, names)
    if (bad := ~(np.less(data.lowest, data.highest) & np.greater_equal(data.error, 0))).any():
        raise DataError(
            f"{listing(names.values())} is missing or impossible in {frame.name_rows(bad)}. An "
            "error cannot be negative, and a lower bound must be below the upper one."
        )
    return data


def _warn_of_repeats(structure: Structure) -> None:
    """Warn of new weights if the fit's only repeated rows, and so said nothing of their noise."""
    family, response = structure.family, structure.response
    assert response is not None
    if not family.repeats_rows or response.trials or family.has_trials:
        return
    mend = f'If they are exposures, fit with family="{family.name}(exposure=TRUE)".'
    if not family.new_weights_are_sizes:
        warn(
            f"weights has no effect on a new response of this {family.name} fit, in which a weight "
            f"only repeats a row. {mend if family.takes_exposure else 'Remove it.'}"
        )
    elif response.weights:
        warn(
            "The new rows' weights are taken as exposures, but the fit's weights only repeated "
            f"rows, so its sigma is not that of one unit of exposure. {mend}"
        )


def _as_in_the_fit(structure: Structure, source: Source | None, inputs: Inputs) -> Array:
    """The new rows' weights or trials, from the column that the fit took them from."""
    response = structure.response
    assert response is not None
    name = response.variable if response.trials == "cbind" else str(response.weights)
    if source is None:
        return as_numbers(name, inputs.frame[name], inputs.frame)
    if not available(structure, source, name):
        size = "number of trials" if structure.family.has_trials else "exposure"
        raise DataError(
            f"A new response depends on its {size if response.trials else 'weight'}. Pass "
            "weights=, such as weights=1."
        )
    table = source.table(structure.variables[name].inputs).take(inputs.present)
    return as_numbers(name, structure.variables[name].evaluate(table), table)


def _given(weights: Any, source: Source | None, inputs: Inputs) -> Array:
    """The `weights` argument, as one number for each complete row."""
    if isinstance(weights, str) and source is not None:
        column = source.table([weights])[weights]
    elif isinstance(weights, str) and weights in inputs.frame.columns:
        column = inputs.frame[weights]
    elif isinstance(weights, str):
        raise DataError(f"The fit does not hold the column '{weights}'. Pass the data as well.")
    else:
        if isinstance(weights, pd.Series) and not weights.index.equals(inputs.index):
            warn("The weights have another index than the rows, and are taken in their order.")
        column = to_column("weights", np.atleast_1d(weights))
    values = as_numbers("weights", column, inputs.frame)
    if values.shape not in ((1,), inputs.present.shape):
        raise DataError("weights must be a number, a column's name, or one number per row.")
    return np.broadcast_to(values, inputs.present.shape)[inputs.present]
