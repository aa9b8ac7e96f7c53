"""The log likelihood and the coefficients' log prior, for the PyMC model and the tape alike."""

from collections.abc import Callable

import numpy as np

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.problem import Problem
from bayesgam.sampling.whitening.local_basis import banded_penalties
from bayesgam.structure.design import Design
from bayesgam.structure.priors.matching import CoefficientPrior, Priors
from bayesgam.structure.structure import Structure
from bayesgam.terms.penalty import weighted_sum_terms


def warp_coefficients(ops: VectorOps, structure: Structure, beta: Value) -> Value:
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
    ops: VectorOps, structure: Structure, rows: RowLikelihood, column_weights: Value, hyper: Value
) -> dict[str, Value]:
    """The predictors at these column weights, and then the scalars on their links, by name."""
    values = rows.linked(ops, column_weights)
    for place, parameter in enumerate(structure.scalars, structure.first_scalar):
        values[parameter.name] = hyper[place]
    return values


def log_likelihood(ops: VectorOps, problem: Problem, beta: Value, hyper: Value) -> Value:
    """The log likelihood of standardized coefficients, from sufficient statistics if any exist."""
    structure = problem.structure
    column_weights = warp_coefficients(ops, structure, beta)
    return problem.log_likelihood(ops, column_weights, hyper[structure.first_scalar :])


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
