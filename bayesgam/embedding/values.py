"""A predictor's value at any rows, as a tensor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesgam.assembly.build import Assembly
from bayesgam.embedding import SHIFTED_TAU
from bayesgam.embedding.columns import split_tensors
from bayesgam.embedding.tensor_covariates import TensorRows
from bayesgam.errors import DataError, ModelError, choose, warn
from bayesgam.expressions.variables import evaluate_all
from bayesgam.observations.row_likelihood import linear_predictor
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.exclusions import read_exclusions
from bayesgam.results.evaluation.extrapolation import outside_training, warn_of_extrapolation
from bayesgam.results.evaluation.inputs import as_source, read_inputs
from bayesgam.results.evaluation.populations import is_random
from bayesgam.results.evaluation.term_sums import Novelty, sum_of
from bayesgam.sampling import log_posterior
from bayesgam.sampling.pymc.priors import covariance_root
from bayesgam.sampling.pymc.tensors import TensorOps
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import row_shape
from bayesgam.tables.table import Table


@dataclass(frozen=True)
class AtRows:
    """Some terms and offsets, at the rows of a table and of any `tensors` beside its columns."""

    terms: Sequence[Placed]
    offsets: tuple[str, ...]
    table: Table
    tensors: Mapping[str, Any] = field(default_factory=dict)
    new_groups: str = "error"


def _columns(structure: Structure, terms: Sequence[Placed], offsets: Sequence[str]) -> list[str]:
    """The data's columns that these terms and offsets read."""
    return structure.inputs_of([*(name for p in terms for name in p.term.variables), *offsets])


def _check_shapes(training: Table, tensors: Mapping[str, Any]) -> None:
    for name, column in training.columns.items():
        if name in tensors and np.ndim(tensors[name]) != 1 + len(row_shape(column)):
            raise DataError(f"The tensor for '{name}' must have the shape of that column.")


def training_rows(assembly: Assembly, in_data: Mapping[str, Any], covariates: Any) -> AtRows:
    """The training rows, with the tensors that were `in_data` or are given as `covariates`."""
    structure, offsets = assembly.structure, assembly.structure.mu_predictor.offsets
    if not isinstance(covariates, Mapping | None):
        raise ModelError("covariates must be a dict from the names of columns to tensors.")
    columns = _columns(structure, structure.placed, offsets)
    for name in covariates or ():
        choose("column in covariates", name, columns)
    tensors = {name: x for name, x in {**in_data, **(covariates or {})}.items() if name in columns}
    _check_shapes(assembly.table, tensors)
    return AtRows(structure.placed, offsets, assembly.table, tensors)


def new_rows(assembly: Assembly, new: Any, exclude: Any, new_groups: str) -> AtRows:
    """New rows, which may have tensors among their columns, and the terms not excluded."""
    structure = assembly.structure
    excluded, keeps_offsets = read_exclusions(structure, exclude, list(structure.named))
    terms = [placed for placed in structure.placed if placed not in excluded]
    offsets = structure.mu_predictor.offsets if keeps_offsets else ()
    new, tensors = split_tensors(new)
    _check_shapes(assembly.table, tensors)
    source = as_source(structure, new)
    table = source.table(n for n in _columns(structure, terms, offsets) if n not in tensors)
    if table.missing.any():
        raise DataError(
            f"Values are missing in {table.name_rows(table.missing)}. A tensor has one value per "
            "row, so remove those rows first."
        )
    fixed = [p for p in terms if tensors.keys().isdisjoint(_columns(structure, [p], ()))]
    for placed in terms if new_groups != "error" else ():
        if is_random(placed) and placed not in fixed:
            warn(f"new_groups has no effect on {placed.label}, which reads a tensor.")
    variables = [name for placed in fixed for name in placed.term.variables]
    frame = read_inputs(structure, source, variables).frame
    warn_of_extrapolation(outside_training(structure, assembly.frame, fixed, frame))
    return AtRows(terms, offsets, table, tensors, new_groups)


def value_at(name: str, structure: Structure, training: Table, rows: AtRows) -> Any:
    """The predictor whose prior was added under this name."""
    model = pm.modelcontext(None)
    column_weights = log_posterior.warp_coefficients(TensorOps, structure, model[f"{name}_beta"])
    moving = TensorRows(structure, training, rows.table, rows.tensors)
    terms = [placed for placed in rows.terms if not moving.reads_tensor(placed.term.variables)]
    offsets = tuple(offset for offset in rows.offsets if not moving.reads_tensor([offset]))
    parts = [moving.term(placed, column_weights) for placed in rows.terms if placed not in terms]
    parts += [moving.offset(offset) for offset in rows.offsets if offset not in offsets]

    variables = [*(key for placed in terms for key in placed.term.variables), *offsets]
    table = rows.table if variables or not parts else training.take(slice(1))
    frame = evaluate_all((structure.variables[key] for key in dict.fromkeys(variables)), table)
    linear = sum_of(structure, terms, frame, total_offset(offsets, frame), rows.new_groups)
    fixed = linear_predictor(TensorOps, linear.matrix, np.asarray(linear.offset), column_weights)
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
    """A new group's effects, drawn from the population by one variable wherever it is met."""
    model, placed, width = pm.modelcontext(None), novelty.placed, novelty.columns.shape[1]
    key = f"{name}_new_{structure.placed.index(placed)}_{novelty.name}".replace("/", "∕")
    standard = (
        model[key] if model.name_for(key) in model.named_vars else pm.Normal(key, shape=width)
    )
    is_shifted = model.name_for(f"{name}_{SHIFTED_TAU}") in model.named_vars
    hyper = pt.log(model[f"{name}_{SHIFTED_TAU if is_shifted else 'tau'}"])
    if structure.first_scalar > len(structure.penalty_names):
        hyper = pt.concatenate([hyper, model[f"{name}_extras"]])
    penalty, parameters = placed.term.penalty, hyper[placed.hyper]
    if penalty and penalty.correlated:
        return pt.dot(covariance_root(penalty.correlated, parameters), standard)
    assert penalty and penalty.diagonals is not None
    return standard / pt.sqrt(pt.dot(pt.exp(-2 * parameters), penalty.diagonals[:, :width]))
