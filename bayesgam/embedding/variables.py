"""The variables that a predictor adds to a model, and their names and dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesgam.embedding import SHIFTED_TAU
from bayesgam.errors import ModelError, listing
from bayesgam.problem.problem import Problem
from bayesgam.sampling.pilot import Layout, find_pilot
from bayesgam.sampling.pymc.priors import PriorBuilder
from bayesgam.sampling.whitening.whiten import whiten
from bayesgam.structure.design import Design
from bayesgam.structure.structure import Structure
from bayesgam.tables.labels import portable_labels


def model_in_context(method: str) -> Any:
    """The PyMC model of the enclosing `with` block, which `method` needs."""
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise ModelError(f"Call {method}() inside a `with pm.Model():` block.")
    return model


def row_dimension(dims: Any, index: pd.Index, follows_data: bool) -> str | None:
    """The name of the rows' dimension. If it is new, the model gains it with the rows' labels."""
    if dims is None:
        return None
    names = [dims] if isinstance(dims, str) or not np.iterable(dims) else list(dims)
    if len(names) != 1 or not isinstance(names[0], str):
        raise ModelError(f"dims must name the one dimension of the rows, unlike {dims!r}.")
    model, name = pm.modelcontext(None), names[0]
    if name not in model.dim_lengths:
        model.add_coord(name, portable_labels(index))
    length = model.dim_lengths[name].eval(mode="FAST_COMPILE")
    if length != len(index) and not follows_data:
        raise ModelError(f"The dimension '{name}' has length {length}, for {len(index)} rows.")
    return name


def add_prior(name: str, design: Design | Problem, centred: bool, sigma: Any) -> None:
    """Add `name_beta` and what it rests on: whitened, if `design` has a pilot likelihood."""
    structure = design.structure
    builder = PriorBuilder(design.design if isinstance(design, Problem) else design, f"{name}_")
    layout = Layout.of(structure)
    count = structure.first_scalar
    pilot = find_pilot(design) if isinstance(design, Problem) else None
    start = pilot.hyper if pilot else np.zeros(len(layout.offset))
    # The pilot's own parameters are no part of the user's model, and stay at its values.
    hyper = builder.hyperparameters(layout.free[layout.free < count], start if pilot else None)
    hyper = hyper + np.where(np.arange(len(start)) < count, 0, start)
    hyper = builder.complete(hyper, layout)
    log_ratio = 0.0
    if sigma is not None:
        if pt.as_tensor(sigma).ndim:
            raise ModelError("sigma must be a scalar. Leave it out if the rows have their own.")
        change = pt.log(sigma) - structure.log_sigma(start)
        hyper = hyper + change * ~np.isin(np.arange(len(start)), layout.free)
        log_ratio = -2 * change
    if pilot and isinstance(design, Problem):
        beta = builder.to_model(builder.whitened(whiten(design, pilot), hyper, log_ratio))
    else:
        beta = builder.to_model(builder.generative(hyper, centred))
    builder.record(beta, hyper)
    if builder.design.shifts:  # `name_tau` then has sds at 0, from which these cannot be told
        pm.Deterministic(f"{name}_{SHIFTED_TAU}", pt.exp(hyper[: len(structure.penalty_names)]))
    if count > len(structure.penalty_names):
        pm.Deterministic(f"{name}_extras", hyper[len(structure.penalty_names) : count])


def name_of_prior(
    model: Any, structure: Structure, given: Sequence[str], name: str | None, may_be_new: bool
) -> str:
    """The name of a predictor's prior in a model.

    That is `name` if the model has it, or else the model's only one among those `given` to `prior`.
    """
    found = [
        dimension.removesuffix("_coefficient")
        for dimension, labels in model.coords.items()
        if dimension.endswith("_coefficient") and tuple(labels or ()) == structure.coefficient_names
    ]
    if name in found:
        return str(name)
    candidates = [key for key in found if model.name_for(key) in given or not given]
    if len(candidates) != 1 or (name is not None and not may_be_new):
        raise ModelError(
            "The model must have this predictor's prior, under the name that is given or else only "
            f"once. It has it as: {listing(found) or 'nothing'}."
        )
    return candidates[0]
