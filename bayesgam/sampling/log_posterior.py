"""The log likelihood and the coefficients' log prior, for the PyMC model and the tape alike."""

from collections.abc import Callable, Mapping

import numpy as np

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.families.base import Values
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.likelihood import linear_predictor
from bayesgam.problem.problem import Problem
from bayesgam.sampling.whitening.local_basis import banded_penalties
from bayesgam.structure.design import Design
from bayesgam.structure.priors.matching import CoefficientPrior, Priors
from bayesgam.structure.structure import Structure
from bayesgam.terms.penalty import weighted_sum_terms


def column_weights(ops: VectorOps, structure: Structure, beta: Value) -> Value:
    """What multiplies the model matrix's columns: the coefficients, after any shape's warp."""
    parts = []
    is_plain = np.ones(structure.size, dtype=bool)
    for placed in structure.placed:
        if warp := placed.warp:
            parts.append(
                (placed.places, warp.soften(ops, ops.dot(warp.mixing, beta[placed.places])))
            )
            is_plain[placed.places] = False
    if not parts:
        return beta
    plain = np.flatnonzero(is_plain)
    return ops.scatter(structure.size, [*parts, (plain, beta[plain])])


def linked_parameters(
    ops: VectorOps,
    problem: Problem,
    matrices: Mapping[str, ModelMatrix],
    warped: Value,
    hyper: Value,
) -> dict[str, Value]:
    """The family's parameters on the scale of their links, from the `warped` coefficients."""
    structure = problem.structure
    values = {}
    for name, matrix in matrices.items():
        values[name] = linear_predictor(ops, matrix, problem.offsets[name], warped)
    for place, parameter in enumerate(structure.scalars, structure.first_scalar):
        values[parameter.name] = hyper[place]
    return values


def row_densities(ops: VectorOps, problem: Problem, at: Values) -> Value:
    """Each row's term in the log likelihood."""
    family = problem.structure.family
    return family.row_log_likelihoods(ops, problem.data, at, family.error_series(problem.frame))


def log_likelihood(ops: VectorOps, problem: Problem, beta: Value, hyper: Value) -> Value:
    """The log likelihood of standardized coefficients, from sufficient statistics if any exist."""
    structure = problem.structure
    warped = column_weights(ops, structure, beta)
    summed = problem.linear.from_sums(ops, warped, hyper[structure.first_scalar :])
    if summed is not None:
        return summed
    linked = linked_parameters(ops, problem, problem.matrices, warped, hyper)
    return ops.sum(row_densities(ops, problem, structure.family.at(linked, ops)))


def penalized_log_prior(ops: VectorOps, design: Design, beta: Value, hyper: Value) -> Value:
    """The log prior density of the penalized coefficients, given the hyperparameters."""
    total: Value = 0.0
    for placed in design.structure.penalized:
        penalty = placed.term.penalty
        assert penalty is not None
        parameters = hyper[placed.hyper]
        coefficients = beta[placed.penalized]
        if banded := banded_penalties(placed):
            change, matrices = banded
            factors = penalty.features(ops, parameters)
            changed = ops.dot(change, coefficients)
            log_determinant, squares = weighted_sum_terms(ops, matrices, factors, changed)
            constant = np.linalg.slogdet(change)[1] - penalty.rank * LOG_2PI / 2
            total = total + (log_determinant - squares) / 2 + constant
        else:
            total = total + penalty.log_density(ops, parameters, coefficients)
    return total


def unpenalized_log_prior(
    ops: VectorOps,
    priors: Priors,
    beta: Value,
    log_density: Callable[[CoefficientPrior, Value], Value],
) -> Value:
    """The log prior density of the unbounded, unpenalized coefficients.

    `log_density` evaluates a PyMC distribution at each element.
    """
    places = priors.normal_places
    precision = priors.precision[places]
    gaps = beta[places] - priors.mean[places]
    total = ops.sum(np.log(precision) - LOG_2PI - precision * gaps**2) / 2
    for prior in priors.others:
        if not prior.bounded:
            total = total + ops.sum(log_density(prior, beta[prior.places]))
    return total
