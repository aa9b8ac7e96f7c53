"""The observed variable "y" of the PyMC model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from bayesgam.observations.cox.hazard_likelihood import HazardLikelihood
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.problem import Problem
from bayesgam.sampling import log_posterior
from bayesgam.sampling.pymc.tensors import TensorOps
from bayesgam.state import Array
from bayesgam.tables.labels import portable_labels


def observe(problem: Problem, rows: RowLikelihood, beta: Any, hyper: Any, prefix: str) -> None:
    """Add the response to the model in context. `beta` is in the coordinates of the `rows`.

    `prefix` begins the name of each variable and dimension.
    """
    structure, model = problem.structure, pm.modelcontext(None)
    model.add_coord(f"{prefix}row", portable_labels(problem.frame.index).rename(f"{prefix}row"))
    weights = log_posterior.warp_coefficients(TensorOps, structure, beta)
    if isinstance(rows, HazardLikelihood):
        _observe_times(rows, weights, prefix)
        return
    linked = log_posterior.linked_parameters(TensorOps, structure, rows, weights, hyper)
    values = list(linked.values())
    for name, value in rows.parameters.in_order(values, TensorOps).items():
        if name in linked and prefix + name not in model.named_vars and value.ndim == 0:
            pm.Deterministic(prefix + name, value)
    if responses := structure.observation_model.responses:
        _observe_vectors(rows, values, responses, prefix)
    else:
        _observe_numbers(rows, values, prefix)


def _in_each_row(rows: RowLikelihood, values: tuple[Array, ...], size: Any) -> dict[str, Any]:
    """The family's parameters, in the shape of the draws that PyMC asks for."""
    spread = np.broadcast_arrays(*values, np.empty(size or len(rows.data)))
    return rows.parameters.in_order(spread[:-1])


def _observe_numbers(rows: RowLikelihood, linked: list[Any], prefix: str) -> None:
    """One response in each row. A binomial's is the share of successes."""

    def log_density(_: Any, *values: Any) -> Any:
        # Terms in y alone are computed once, so this holds only at the observed values.
        return rows.log_densities(TensorOps, rows.parameters.in_order(values, TensorOps))

    def draw(*values: Array, rng: np.random.Generator, size: Any = None) -> Array:
        return rows.random(rng, _in_each_row(rows, values, size))

    name, dims = f"{prefix}y", f"{prefix}row"
    pm.CustomDist(name, *linked, logp=log_density, random=draw, observed=rows.data.y, dims=dims)


def _observe_vectors(
    rows: RowLikelihood, linked: list[Any], names: tuple[str, ...], prefix: str
) -> None:
    """Several responses in each row, which have these names."""
    pm.modelcontext(None).add_coord(f"{prefix}response", names)

    def log_density(value: Any, _: Any, *values: Any) -> Any:
        at = rows.parameters.in_order(values, TensorOps)
        return rows.family.log_density(TensorOps, replace(rows.data, responses=value), at)

    def draw(_: Array, *values: Array, rng: np.random.Generator, size: Any = None) -> Array:
        return rows.random(rng, _in_each_row(rows, values, size))

    # The first argument only tells PyMC how many responses there are.
    pm.CustomDist(
        f"{prefix}y",
        np.zeros(len(names)),
        *linked,
        logp=log_density,
        random=draw,
        signature=f"(d){',()' * len(linked)}->(d)",
        observed=rows.data.responses,
        dims=(f"{prefix}row", f"{prefix}response"),
    )


def _observe_times(rows: HazardLikelihood, weights: Any, prefix: str) -> None:
    """The exit times of a Cox model. New ones are not censored."""
    hazards = rows.hazards(TensorOps, weights)

    def log_density(_: Any, *values: Any) -> Any:
        # The hazards are those at the exits, so this holds only at the observed values.
        return rows.log_densities(TensorOps, dict(zip(hazards, values[:-1], strict=True)))

    def draw(*values: Array, rng: np.random.Generator, size: Any = None) -> Array:
        return rows.replicate(rng, values[-1].ravel())

    pm.CustomDist(
        f"{prefix}y",
        *hazards.values(),
        weights,
        logp=log_density,
        random=draw,
        signature="(),(),(p)->()",
        observed=rows.data.y,
        dims=f"{prefix}row",
    )
