"""The PyMC model, which is the definition of the posterior."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesgam.assembly.design import Design
from bayesgam.assembly.gaussian import GaussianLikelihood
from bayesgam.assembly.problem import Problem
from bayesgam.errors import ModelError
from bayesgam.families.serial import SerialGaussian
from bayesgam.sampling.pilot import Layout, Pilot, find_pilot
from bayesgam.sampling.pymc_priors import PriorBuilder
from bayesgam.sampling.tensors import TensorOps, column_weights, linear_predictor
from bayesgam.sampling.whitening import Whitening, whiten
from bayesgam.state import Array
from bayesgam.tables.labels import portable_labels
from bayesgam.tables.table import Table
from bayesgam.terms.arrow import Arrow


def whitened_model(problem: Problem, whitening: Whitening, lean: bool = False) -> pm.Model:
    """A lean model records only what the sampler reads, and has no observed variable."""
    structure, pilot = problem.structure, whitening.pilot
    with pm.Model() as model:
        builder = PriorBuilder(problem)
        hyper = builder.complete(
            builder.hyperparameters(pilot.layout.free, pilot.hyper), pilot.layout
        )
        place = structure.sigma_place
        ratio = 1.0 if place is None else pt.exp(2 * (pilot.hyper[place] - hyper[place]))
        beta = builder.whitened(whitening, hyper, ratio)
        weights = column_weights(structure, beta)
        if not lean:
            builder.record(builder.to_model(beta), hyper)
            _observe(problem, _linear(problem, problem.matrices, weights, hyper))
            return model
        pm.Deterministic("state", pt.concatenate([hyper, beta]))
        if isinstance(problem.linear, GaussianLikelihood) and problem.linear.summed:
            pm.Potential(
                "likelihood",
                _from_products(problem.linear, weights, hyper[structure.first_scalar :]),
            )
        else:
            at = structure.family.at(_linear(problem, problem.matrices, weights, hyper), TensorOps)
            pm.Potential("likelihood", _row_densities(problem, at).sum())
    return model


def centred_model(problem: Problem, pilot: Pilot) -> pm.Model:
    structure = problem.structure
    with pm.Model() as model:
        builder = PriorBuilder(problem)
        hyper = builder.complete(
            builder.hyperparameters(pilot.layout.free, pilot.hyper), pilot.layout
        )
        beta = builder.literal(hyper, problem.to_model(pilot.beta))
        builder.record(beta, hyper)
        matrices = [structure.matrix(k, problem.frame) for k in range(len(structure.predictors))]
        _observe(problem, _linear(problem, matrices, column_weights(structure, beta), hyper))
    return model


def add_predictor(name: str, design: Design, frame: Table, centred: bool, sigma: Any) -> Any:
    """Add a lone predictor to the model in context: whitened if `design` has a pilot likelihood."""
    if pm.Model.get_context(error_if_none=False) is None:
        raise ModelError("Call prior() inside a `with pm.Model():` block.")
    structure, builder = design.structure, PriorBuilder(design, f"{name}_")
    layout, count = Layout.of(structure), structure.first_scalar
    pilot = find_pilot(design) if isinstance(design, Problem) else None
    start = pilot.hyper if pilot else np.zeros(len(layout.offset))
    # The pilot's own parameters are no part of the user's model, and stay at its values.
    hyper = builder.hyperparameters(layout.free[layout.free < count], start if pilot else None)
    hyper = hyper + np.where(np.arange(len(start)) < count, 0, start)
    hyper, ratio = builder.complete(hyper, layout), 1.0
    if sigma is not None:
        if pt.as_tensor(sigma).ndim:
            raise ModelError("sigma must be a scalar. Leave it out if the rows have their own.")
        change = pt.log(sigma) - structure.log_sigma(start)
        hyper, ratio = (
            hyper + change * ~np.isin(np.arange(len(start)), layout.free),
            pt.exp(-2 * change),
        )
    if pilot and isinstance(design, Problem):
        beta = builder.to_model(builder.whitened(whiten(design, pilot), hyper, ratio))
    else:
        beta = builder.to_model(builder.generative(hyper, centred))
    builder.record(beta, hyper)
    if count > len(structure.penalty_names):
        pm.Deterministic(f"{name}_extras", hyper[len(structure.penalty_names) : count])
    offset = structure.predictors[0].offset(frame)
    return pm.Deterministic(
        name, linear_predictor(structure.matrix(0, frame), offset, column_weights(structure, beta))
    )


def _linear(problem: Problem, matrices: list[Any], weights: Any, hyper: Any) -> dict[str, Any]:
    """The family's parameters on the scale of their links."""
    values = [
        linear_predictor(m, o, weights) for m, o in zip(matrices, problem.offsets, strict=True)
    ]
    values += [
        hyper[place] for place in range(problem.structure.first_scalar, problem.precision.count)
    ]
    return dict(zip(problem.rows.names, values, strict=True))


def _row_densities(problem: Problem, at: dict[str, Any]) -> Any:
    """One term per row. They sum to the log likelihood."""
    family = problem.structure.family
    if isinstance(family, SerialGaussian):
        return family.given_past(TensorOps, family.series(problem.frame), problem.data, at)
    return family.log_density(TensorOps, problem.data, at)


def _from_products(likelihood: GaussianLikelihood, weights: Any, theta: Any) -> Any:
    log_sigma, (products, volume) = (
        likelihood.log_sigma(theta),
        likelihood.correlated(theta, TensorOps),
    )
    vector = pt.concatenate([likelihood.reference - weights, np.ones(1)])
    if isinstance(products, Arrow):
        thin = products.matrix.tocoo()
        squares = (thin.data * vector[thin.row] * vector[thin.col]).sum()
    else:
        squares = (vector * pt.dot(products, vector)).sum()
    squares = squares * pt.exp(-2 * log_sigma)
    return likelihood.constant - likelihood.rows * log_sigma - (volume + squares) / 2


def _observe(problem: Problem, linear: dict[str, Any]) -> None:
    """Add the response as the observed variable "y"; a binomial's is the share of successes."""
    family, data, model = problem.structure.family, problem.data, pm.modelcontext(None)
    model.add_coord("row", portable_labels(problem.frame.index))
    for name, value in family.at(linear, TensorOps).items():
        if name in linear and name not in model.named_vars and value.ndim == 0:
            pm.Deterministic(name, value)

    def log_density(_: Any, *values: Any) -> Any:
        # Terms in y alone are computed once, so this holds only at the observed values.
        return _row_densities(problem, family.at(dict(zip(linear, values, strict=True)), TensorOps))

    def draw(*values: Array, rng: np.random.Generator, size: Any = None) -> Array:
        rows = np.broadcast_arrays(*values, np.empty(size or len(data)))
        at = family.at(dict(zip(linear, rows, strict=False)))
        if isinstance(family, SerialGaussian):
            return family.random_series(rng, family.series(problem.frame), data, at)
        return family.random(rng, data, at)

    pm.CustomDist("y", *linear.values(), logp=log_density, random=draw, observed=data.y, dims="row")
