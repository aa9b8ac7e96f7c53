"""The model matrix of a linear predictor, as a DataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, choose, listing, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import dense
from bayesgam.predictors.placed import known_parts
from bayesgam.results.evaluation.term_sums import term_blocks
from bayesgam.results.predict import outcomes
from bayesgam.results.predict.predictions import Prediction, Request
from bayesgam.results.survival.curves import without_baseline
from bayesgam.state import Array
from bayesgam.structure.structure import Structure

_MOST_CELLS = 250_000_000


def design_matrix(
    fitted: Fitted, new: Any, parameter: str | None, request: Request
) -> pd.DataFrame:
    """Rows by all coefficients. Where there are several outcomes, each row comes once for each."""
    choose("new_groups", request.new_groups, ("error", "zero"))
    structure = fitted.structure
    sources = _sources(structure, parameter)
    if structure.timeline:
        request = without_baseline(structure, request)
    needed = [k for k in structure.named if any(k in v for v in sources.values())]
    prediction = Prediction(fitted, new, request, needed, reads_offsets=False)
    index = prediction.inputs.index
    if len(index) * len(sources) * structure.size > _MOST_CELLS:
        raise ModelError(
            f"A matrix of {len(index):,} rows by {structure.size:,} coefficients is too large. "
            "Pass the rows in parts."
        )
    matrix = np.full((len(index), len(sources), structure.size), np.nan)
    for place, predictors in enumerate(sources.values() if prediction.size else ()):
        matrix[prediction.inputs.present, place] = _columns(prediction, predictors)
    if structure.family.outcomes and parameter is None:
        dimension = "category" if structure.family.categorical else "response"
        rows = index.to_flat_index().rename(index.name).repeat(len(sources))
        names = pd.Index(list(sources) * len(index), name=dimension)
        index = pd.MultiIndex.from_arrays([rows, names])
    return pd.DataFrame(matrix.reshape(-1, structure.size), index, structure.coefficient_names)


def _sources(structure: Structure, parameter: str | None) -> dict[str, list[str]]:
    """For each linear predictor that is asked for, the formulas that add up to it."""
    if structure.family.outcomes and (names := outcomes.named(structure, parameter, False)):
        return {name: outcomes.predictors_of(structure, name) for name in names}
    parameter = "mu" if parameter is None else parameter
    return {parameter: [structure.predictor_of(parameter)]}


def _columns(prediction: Prediction, predictors: list[str]) -> Array:
    frame = prediction.inputs.frame
    terms = [placed for placed in prediction.terms if placed.predictor in predictors]
    blocks, new_times = term_blocks(terms, frame, prediction.request.new_groups)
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
