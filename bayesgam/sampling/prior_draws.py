"""Draws from a model's prior: the hyperparameters, and then the coefficients given each."""

from collections.abc import Sequence

import numpy as np

from bayesgam import limits
from bayesgam.errors import collected_warnings, listing, warn
from bayesgam.fitted.draws import Draws
from bayesgam.problem.problem import Problem
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.reml.estimate import estimate
from bayesgam.reml.methods import Method
from bayesgam.sampling.pilot import Layout
from bayesgam.sampling.settings import check_counts, count_values, or_random_seed
from bayesgam.state import Array
from bayesgam.structure.design import Design
from bayesgam.structure.fingerprint import fingerprint
from bayesgam.structure.priors import pymc_distributions
from bayesgam.structure.priors.matching import hyper_link
from bayesgam.threads import blas_threads


def prior_draws(problem: Problem, count: int, seed: int | None) -> Draws:
    """One chain of `count` independent draws, under the priors that `sample` has."""
    seed = or_random_seed(seed)
    check_counts(draws=(count, 4), seed=(seed, 0))
    values = count_values(problem.structure.size, 1, count)
    limits.check_memory(f"{count:,} draws", 48 * values, "Ask for fewer.")  # six copies
    count, seed = int(count), int(seed)
    design = with_weak_priors(problem).design
    structure, priors = design.structure, design.priors
    generator = np.random.default_rng([seed, fingerprint(structure, problem.frame)])
    hyper = _hyperparameters(design, generator, count)
    beta = np.zeros((count, structure.size))
    normal = priors.normal_places
    sds = priors.precision[normal] ** -0.5
    beta[:, normal] = generator.normal(priors.mean[normal], sds, (count, len(normal)))
    for prior in priors.others:
        shape = (count, len(prior.places))
        beta[:, prior.places] = pymc_distributions.draw(
            prior.key, prior.distribution, shape, generator
        )
    for placed in structure.penalized:
        penalty = placed.term.penalty
        assert penalty is not None
        noise = generator.standard_normal((count, penalty.rank))
        beta[:, placed.penalized] = penalty.draw(hyper[:, placed.hyper], noise)
    if design.flat.any():
        _fix_flat_coefficients(with_weak_priors(problem), beta, _levels(problem))
    edf = np.full((1, count, len(structure.placed)), np.nan)
    return Draws(design.to_model(beta.T).T[None], hyper[None], edf, {}, seed)


def _hyperparameters(design: Design, generator: np.random.Generator, count: int) -> Array:
    """Draws of the hyperparameters from their priors, with a row for each draw."""
    structure, priors = design.structure, design.priors
    layout = Layout.of(structure)
    free = np.empty((count, len(layout.free)))
    for column, place in enumerate(layout.free):
        if place in priors.custom:
            name = structure.hyper_names[place]
            values = pymc_distributions.draw(name, priors.custom[place], (count,), generator)
            free[:, column] = hyper_link(structure, place)(values)
        else:
            free[:, column] = priors.hyper[place].random(generator, count)
    hyper = free @ layout.matrix.T + layout.offset
    for scale in priors.common_scales:
        scale.rescale(generator, hyper)
    return hyper


def _levels(problem: Problem) -> list[tuple[Array, list[float]]]:
    """For each response: its coefficients' places, and each predictor's mean at the mode."""
    with collected_warnings(), blas_threads():  # those are for fit() to give
        mode = estimate(problem, Method("REML"))
    theta, found = mode.hyper[problem.structure.first_scalar :], []
    for each in problem.at_responses(problem.to_standardized(mode.coefficients), theta):
        weights = each.problem.structure.column_weights(each.beta)
        means = [float(matrix.dot(weights).mean()) for matrix in each.problem.matrices.values()]
        found.append((each.places, means))
    return found


def _fix_flat_coefficients(
    problem: Problem, beta: Array, levels: Sequence[tuple[Array, list[float]]]
) -> None:
    """Set the flat coefficients in place: to what gives each predictor its level, or to zero."""
    for response, (to_whole, means) in zip(problem.responses, levels, strict=True):
        design = response.design
        for matrix, level in zip(design.matrices.values(), means, strict=True):
            # These columns are orthonormal, so a product projects the constant on them.
            places = design.parametric[design.flat[design.parametric]]
            shares = matrix.transpose_dot(np.ones(matrix.rows))[places] / matrix.rows
            beta[:, to_whole[places]] += level * shares
    structure, design = problem.structure, problem.design
    flat_terms = [placed for placed in structure.placed if design.flat[placed.places].any()]
    parts = [
        p.label if p.is_parametric else f"the unpenalized part of {p.label}" for p in flat_terms
    ]
    warn(
        f"A flat prior cannot be drawn from, so these are held at zero, and an intercept at the "
        f"fit's level: {listing(parts)}. To draw them, give priors for 'parametric' and "
        "'null_space'."
    )
