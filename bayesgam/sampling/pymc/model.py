"""The PyMC model, which is the definition of the posterior."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.cox.full_likelihood import HazardLikelihood
from bayesgam.problem.problem import Problem
from bayesgam.problem.rows import cox_likelihood
from bayesgam.sampling import log_posterior
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.pymc.priors import PriorBuilder
from bayesgam.sampling.pymc.responses import observe_responses
from bayesgam.sampling.pymc.tensors import TensorOps
from bayesgam.sampling.whitening.constants import Whitening
from bayesgam.state import Array
from bayesgam.tables.labels import portable_labels


def whitened_model(problem: Problem, whitening: Whitening, lean: bool = False) -> pm.Model:
    """The model in the sampler's coordinates.

    A `lean` one records only what the sampler reads, and has no observed variable.
    """
    pilot = whitening.pilot
    with pm.Model() as model:
        builder = PriorBuilder(problem.design)
        free = builder.hyperparameters(pilot.layout.free, pilot.hyper)
        hyper = builder.complete(free, pilot.layout)
        beta = builder.whitened(whitening, hyper, pilot.log_ratio(problem.structure, hyper))
        if lean:
            pm.Deterministic("state", pt.concatenate([hyper, beta]))
            pm.Potential(
                "likelihood", log_posterior.log_likelihood(TensorOps, problem, beta, hyper)
            )
        else:
            builder.record(builder.to_model(beta), hyper)
            if isinstance(problem.rows, HazardLikelihood):
                _observe_times(problem, problem.rows, beta)
            else:
                _observe(problem, problem.matrices, beta, hyper)
    return model


def centred_model(problem: Problem, pilot: Pilot) -> pm.Model:
    """The model written literally: each term's coefficients are a variable with its prior."""
    structure = problem.structure
    with pm.Model() as model:
        builder = PriorBuilder(problem.design)
        free = builder.hyperparameters(pilot.layout.free, pilot.hyper)
        hyper = builder.complete(free, pilot.layout)
        start = problem.to_model(pilot.beta)
        for places, _ in problem.design.shifts:
            start[places] = pilot.beta[places]
        beta = builder.literal(hyper, start)
        builder.record(builder.unshifted(beta), hyper)
        if structure.timeline:
            likelihood = cox_likelihood(structure, problem.in_memory.table, problem.frame)
            _observe_times(problem, likelihood, beta)
        else:
            _observe(
                problem,
                {name: structure.matrix(name, problem.frame) for name in structure.named},
                beta,
                hyper,
            )
    return model


def _observe(problem: Problem, matrices: dict[str, ModelMatrix], beta: Any, hyper: Any) -> None:
    """Add the response as the observed variable "y"; a binomial's is the share of successes."""
    family = problem.structure.family
    data = problem.data
    model = pm.modelcontext(None)
    column_weights = log_posterior.column_weights(TensorOps, problem.structure, beta)
    linear = log_posterior.linked_parameters(TensorOps, problem, matrices, column_weights, hyper)
    model.add_coord("row", portable_labels(problem.frame.index))
    for name, value in family.at(linear, TensorOps).items():
        if name in linear and name not in model.named_vars and value.ndim == 0:
            pm.Deterministic(name, value)

    def log_density(_: Any, *values: Any) -> Any:
        # Terms in y alone are computed once, so this holds only at the observed values.
        at = family.at(dict(zip(linear, values, strict=True)), TensorOps)
        return log_posterior.row_densities(TensorOps, problem, at)

    def draw(*values: Array, rng: np.random.Generator, size: Any = None) -> Array:
        rows = np.broadcast_arrays(*values, np.empty(size or len(data)))
        at = family.at(dict(zip(linear, rows, strict=False)))
        return family.replicate_response(rng, data, at, family.error_series(problem.frame))

    if family.several_responses:
        observe_responses(problem, linear)
        return
    pm.CustomDist("y", *linear.values(), logp=log_density, random=draw, observed=data.y, dims="row")


def _observe_times(problem: Problem, likelihood: HazardLikelihood, beta: Any) -> None:
    """Add the exit times of a Cox model as the observed variable "y". New ones are not censored."""
    data = problem.data
    column_weights = log_posterior.column_weights(TensorOps, problem.structure, beta)
    hazards = likelihood.hazards(TensorOps, column_weights)
    pm.modelcontext(None).add_coord("row", portable_labels(problem.frame.index))

    def log_density(_: Any, *values: Any) -> Any:
        # The hazards are those at the exits, so this holds only at the observed values.
        at = dict(zip(hazards, values[:-1], strict=True))
        return likelihood.family.log_density(TensorOps, data, at)

    def draw(*values: Array, rng: np.random.Generator, size: Any = None) -> Array:
        return likelihood.replicate(rng, values[-1].ravel())

    pm.CustomDist(
        "y",
        *hazards.values(),
        column_weights,
        logp=log_density,
        random=draw,
        signature="(),(),(p)->()",
        observed=data.y,
        dims="row",
    )
