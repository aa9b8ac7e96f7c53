"""The PyMC model, which is the definition of the posterior."""

from dataclasses import replace

import pymc as pm
import pytensor.tensor as pt

from bayesgam.problem.problem import Problem
from bayesgam.sampling import log_posterior
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.pymc.priors import PriorBuilder
from bayesgam.sampling.pymc.responses import observe
from bayesgam.sampling.pymc.tensors import TensorOps
from bayesgam.sampling.whitening.whiten import Whitening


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
            observe(problem, problem.rows, beta, hyper)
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
        matrices = {name: structure.matrix(name, problem.frame) for name in structure.named}
        given = replace(problem.in_memory.given, matrices=matrices, coordinates=None)
        observe(problem, structure.observation_model.rows(structure, given), beta, hyper)
    return model
