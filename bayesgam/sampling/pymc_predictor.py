"""A lone linear predictor in the user's PyMC model: its prior, and its value at any rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesgam.assembly.design import Design
from bayesgam.assembly.likelihood import linear_predictor
from bayesgam.assembly.problem import Problem
from bayesgam.assembly.structure import Placed, Structure
from bayesgam.errors import ModelError
from bayesgam.expressions.variables import evaluate_all
from bayesgam.results.linear import Novelty, sum_of
from bayesgam.sampling import posterior
from bayesgam.sampling.pilot import Layout, find_pilot
from bayesgam.sampling.pymc_priors import PriorBuilder, covariance_root
from bayesgam.sampling.tensor_covariates import TensorRows
from bayesgam.sampling.tensors import TensorOps
from bayesgam.sampling.whitening import whiten
from bayesgam.tables.labels import portable_labels
from bayesgam.tables.table import Table
from bayesgam.terms.linear_predictor import total_offset
from bayesgam.terms.penalty import CorrelatedPenalty, DiagonalPenalty


@dataclass(frozen=True)
class AtRows:
    """Some terms and offsets, at the rows of a table and of any `tensors` beside its columns."""

    terms: Sequence[Placed]
    offsets: tuple[str, ...]
    table: Table
    tensors: Mapping[str, Any] = field(default_factory=dict)
    new_groups: str = "error"


def model_in_context(method: str) -> Any:
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise ModelError(f"Call {method}() inside a `with pm.Model():` block.")
    return model


def row_dimension(dims: Any, index: pd.Index, follows_data: bool) -> str | None:
    """The name in `dims`. The model gains it, with the rows' labels, if it is new."""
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


def record(name: str, value: Any, dimension: str | None) -> Any:
    return pm.Deterministic(name, value, dims=dimension)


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
    if count > len(structure.penalty_names):
        pm.Deterministic(f"{name}_extras", hyper[len(structure.penalty_names) : count])


def value_at(name: str, structure: Structure, training: Table, rows: AtRows) -> Any:
    """The predictor whose prior was added under this name."""
    model = pm.modelcontext(None)
    weights = posterior.column_weights(TensorOps, structure, model[f"{name}_beta"])
    moving = TensorRows(structure, training, rows.table, rows.tensors)
    terms = [placed for placed in rows.terms if not moving.reads_tensor(placed.term.variables)]
    offsets = tuple(offset for offset in rows.offsets if not moving.reads_tensor([offset]))
    parts = [moving.term(placed, weights) for placed in rows.terms if placed not in terms]
    parts += [moving.offset(offset) for offset in rows.offsets if offset not in offsets]

    variables = [*(key for placed in terms for key in placed.term.variables), *offsets]
    table = rows.table if variables or not parts else training.take(slice(1))
    frame = evaluate_all((structure.variables[key] for key in dict.fromkeys(variables)), table)
    linear = sum_of(structure, terms, frame, total_offset(offsets, frame), rows.new_groups)
    fixed = linear_predictor(TensorOps, linear.matrix, np.asarray(linear.offset), weights)
    for novelty in linear.novelties:
        if not isinstance(novelty, Novelty):
            raise ModelError(
                f"{novelty.placed.label} has no coefficients for some of these times. Forecast "
                "it with predict(), or build the Predictor on all the times."
            )
        effects = pt.dot(novelty.columns, _new_group(name, structure, novelty))
        fixed = pt.inc_subtensor(fixed[np.arange(len(frame))[novelty.rows]], effects)
    if not parts:
        return fixed
    total = sum(parts[1:], parts[0])
    if not variables:  # an intercept at most, which suits any number of rows
        return total + fixed[0]
    return moving.with_fixed_rows(total, structure.inputs_of(variables)) + fixed


def _new_group(name: str, structure: Structure, novelty: Novelty) -> Any:
    """Its effects, drawn from the population. It is the same variable wherever it is met again."""
    model, placed, width = pm.modelcontext(None), novelty.placed, novelty.columns.shape[1]
    key = f"{name}_new_{structure.placed.index(placed)}_{novelty.name}".replace("/", "∕")
    standard = (
        model[key] if model.name_for(key) in model.named_vars else pm.Normal(key, shape=width)
    )
    hyper = pt.log(model[f"{name}_tau"])
    if structure.first_scalar > len(structure.penalty_names):
        hyper = pt.concatenate([hyper, model[f"{name}_extras"]])
    penalty, parameters = placed.term.penalty, hyper[placed.hyper]
    if isinstance(penalty, CorrelatedPenalty):
        return pt.dot(covariance_root(penalty, parameters), standard)
    assert isinstance(penalty, DiagonalPenalty)
    return standard / pt.sqrt(pt.dot(pt.exp(-2 * parameters), penalty.weights[:, :width]))
