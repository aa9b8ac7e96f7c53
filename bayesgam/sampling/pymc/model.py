"""The PyMC model, which is the definition of the posterior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt

from bayesgam.problem.joint.problem import TiedProblem
from bayesgam.problem.problem import Problem
from bayesgam.sampling import log_posterior
from bayesgam.sampling.pilot import Pilot, find_pilot
from bayesgam.sampling.pymc.priors import PriorBuilder
from bayesgam.sampling.pymc.responses import observe
from bayesgam.sampling.pymc.tensors import TensorOps
from bayesgam.sampling.whitening.whiten import Whitening, whiten


class Prefixes(NamedTuple):
    """What begins the names of a problem's variables, and those of each response's own."""

    whole: str
    responses: Sequence[str]


def whitened_model(problem: Problem, whitening: Whitening, lean: bool = False) -> pm.Model:
    """The model in the sampler's coordinates.

    A `lean` one records only what the sampler reads, and has no observed variable.
    """
    with pm.Model() as model:
        if not lean:
            add_whitened(problem, whitening, Prefixes("", [""]))
            return model
        beta, hyper = _whitened_variables(PriorBuilder(problem.design), whitening)
        pm.Deterministic("state", pt.concatenate([hyper, beta]))
        pm.Potential("likelihood", log_posterior.log_likelihood(TensorOps, problem, beta, hyper))
    return model


def centred_model(problem: Problem, pilot: Pilot) -> pm.Model:
    """The model written literally: each term's coefficients are a variable with its prior."""
    with pm.Model() as model:
        add_centred(problem, pilot, Prefixes("", [""]))
    return model


def add_variables(problem: Problem, centred: bool, prefixes: Prefixes) -> None:
    """Add a problem's posterior to the model in context."""
    pilot = find_pilot(problem)
    if centred:
        add_centred(problem, pilot, prefixes)
    else:
        add_whitened(problem, whiten(problem, pilot), prefixes)


def add_whitened(problem: Problem, whitening: Whitening, prefixes: Prefixes) -> None:
    """Add the variables of `whitened_model` to the model in context."""
    builder = PriorBuilder(problem.design, prefixes.whole)
    beta, hyper = _whitened_variables(builder, whitening)
    if isinstance(problem, TiedProblem):
        _observe_tied(problem, builder, beta, hyper, prefixes)
        return
    builder.record(builder.to_model(beta), hyper)
    observe(problem, problem.rows, beta, hyper, prefixes.whole)


def _whitened_variables(builder: PriorBuilder, whitening: Whitening) -> tuple[Any, Any]:
    pilot = whitening.pilot
    hyper = builder.complete(builder.hyperparameters(pilot.layout.free, pilot.hyper), pilot.layout)
    return builder.whitened(whitening, hyper, pilot.log_ratio(builder.structure, hyper)), hyper


def add_centred(problem: Problem, pilot: Pilot, prefixes: Prefixes) -> None:
    """Add the variables of `centred_model` to the model in context."""
    structure, builder = problem.structure, PriorBuilder(problem.design, prefixes.whole)
    hyper = builder.complete(builder.hyperparameters(pilot.layout.free, pilot.hyper), pilot.layout)
    start = problem.to_model(pilot.beta)
    for places, _ in problem.design.shifts:
        start[places] = pilot.beta[places]
    beta = builder.literal(hyper, start)
    if isinstance(problem, TiedProblem):
        _observe_tied(problem, builder, beta, hyper, prefixes)
        return
    builder.record(builder.unshifted(beta), hyper)
    matrices = {name: structure.matrix(name, problem.frame) for name in structure.named}
    given = replace(problem.in_memory.given, matrices=matrices, coordinates=None)
    rows = structure.observation_model.rows(structure, given)
    observe(problem, rows, beta, hyper, prefixes.whole)


def _observe_tied(
    problem: TiedProblem, builder: PriorBuilder, beta: Any, hyper: Any, prefixes: Prefixes
) -> None:
    """Record the hyperparameters, and give each response its coefficients and its observations."""
    structure = problem.structure
    builder.record_hyperparameters(hyper)
    theta = hyper[structure.first_scalar :]
    loadings = structure.model.loadings(TensorOps, theta)
    warped = log_posterior.warp_coefficients(TensorOps, structure, beta)
    weights = problem.with_shared_shapes(beta, warped)
    for each, prefix in zip(problem.linear.responses, prefixes.responses, strict=True):
        own, response = each.map.formula(TensorOps, weights, loadings), each.problem
        of_response = PriorBuilder(response.design, prefix)
        of_response.record_coefficients(of_response.to_model(own))
        scalars = pt.concatenate([pt.zeros(response.structure.first_scalar), theta[each.scalars]])
        if problem.has_observed_rows:
            observe(response, response.rows, own, scalars, prefix)
    if not problem.has_observed_rows:
        pm.Potential(
            f"{prefixes.whole}likelihood", problem.log_likelihood(TensorOps, warped, theta)
        )
