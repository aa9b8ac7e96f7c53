"""The model matrix of a linear predictor, as a DataFrame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, choose, listing, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import dense
from bayesgam.predictors.placed import known_parts
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.evaluation.term_sums import term_blocks
from bayesgam.results.predict.predictions import Prediction
from bayesgam.state import Array

_MOST_ENTRIES = 250_000_000


def design_matrix(
    fitted: Fitted, new: Any, parameter: str | None, request: Request
) -> pd.DataFrame:
    """The columns of all coefficients. A row with several predictors comes once for each."""
    choose("new_groups", request.new_groups, ("error", "zero"))
    structure, asked = (
        fitted.structure,
        Estimand(scale="link", parameter=parameter, request=request),
    )
    if parameter is not None:
        structure.predictor_of(parameter)  # which refuses a parameter without a formula
    target = fitted.observation_model.target("link", parameter)
    if target.function:
        raise ModelError("A non-linear mean has no model matrix. Choose one with parameter=.")
    evaluator = replace(Evaluator.of(fitted, target, asked), keeps_offsets=False)
    prediction, sums = Prediction(evaluator, new), target.sums or [target.predictors]
    index = prediction.inputs.index
    if len(index) * len(sums) * structure.size > _MOST_ENTRIES:
        raise ModelError(
            f"A matrix of {len(index):,} rows by {structure.size:,} coefficients is too large. "
            "Pass the rows in parts."
        )
    matrix = np.full((len(index), len(sums), structure.size), np.nan)
    for place, predictors in enumerate(sums if prediction.size else ()):
        matrix[prediction.inputs.present, place] = _columns(prediction, predictors)
    if target.value_labels:
        rows = index.to_flat_index().rename(index.name).repeat(len(sums))
        names = pd.Index(list(target.value_labels) * len(index), name=target.dimension)
        index = pd.MultiIndex.from_arrays([rows, names])
    return pd.DataFrame(matrix.reshape(-1, structure.size), index, structure.coefficient_names)


def _columns(prediction: Prediction, predictors: Sequence[str]) -> Array:
    frame = prediction.inputs.frame
    terms = [placed for placed in prediction.evaluator.terms if placed.predictor in predictors]
    blocks, new_times = term_blocks(terms, frame, prediction.evaluator.request.new_groups)
    if new_times:
        raise ModelError(
            f"{new_times[0].placed.label} has no coefficients for the times in "
            f"{frame.name_rows(np.isin(np.arange(len(frame)), new_times[0].rows))}. Use "
            "predict_draws(), or exclude that term."
        )
    if known := [placed.label for placed in terms if np.any(known_parts([placed], frame))]:
        warn(
            f"{listing(known)} has a known part without coefficients, which this matrix leaves "
            "out, as it does an offset."
        )
    matrix = np.zeros((len(frame), prediction.structure.size))
    for block, places in blocks:
        matrix[:, places] = dense(block)
    return matrix
