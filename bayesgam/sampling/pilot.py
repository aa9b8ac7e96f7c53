"""The pilot fit from which the whitening map is built."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Value
from bayesgam.errors import ModelError
from bayesgam.fitted.estimate import Estimate
from bayesgam.linalg.arrow import Square, plus_diagonal
from bayesgam.linalg.factor import factorize
from bayesgam.problem.problem import Absorption, Problem
from bayesgam.reml.criteria import Evaluation, Laplace
from bayesgam.reml.floors import warn_of_floor
from bayesgam.reml.local_scales import adapt_local_scales
from bayesgam.reml.prior_conflict import warn_of_prior_conflict
from bayesgam.reml.start import begin, check_rows
from bayesgam.reml.unbounded import (
    SAMPLER_DROP,
    separation_message,
    unbounded_coefficients,
    vanishing_spread,
)
from bayesgam.state import Array
from bayesgam.structure.structure import Structure

UNCERTAIN = 0.1  # the sd of a log τ, from which its posterior may be far from normal


@dataclass(frozen=True)
class Layout:
    """The hyperparameters that are sampled, x, give all of them as matrix·x + offset."""

    free: Array
    matrix: Array
    offset: Array

    @classmethod
    def of(cls, structure: Structure) -> "Layout":
        """The layout in which all are free, except that a fixed `sp` ties its τ to σ."""
        size, fixed = len(structure.hyper_names), structure.per_penalty("fixed")
        tied = np.flatnonzero(np.isfinite(fixed))
        matrix, offset = np.eye(size), np.zeros(size)
        offset[tied] = np.log(structure.per_penalty("units") / fixed)[tied] / 2
        if structure.sigma_place is None:
            offset[tied] += structure.log_sigma(offset)
        else:
            matrix[tied, structure.sigma_place] = 1
        free = np.setdiff1d(np.arange(size), tied)
        return cls(free, matrix[:, free], offset)


@dataclass(frozen=True)
class Pilot:
    """A normal approximation in standardized coordinates, at typical hyperparameters."""

    layout: Layout
    hyper: Array
    hyper_sd: Array
    hyper_root: Array  # R, with RRᵀ their covariance
    beta: Array
    information: Square  # with the normal priors of unpenalized coefficients
    penalty: Square
    following: Array | None = None  # how β moves with each loading, in columns
    absorptions: Sequence[Absorption] = ()

    @property
    def modes(self) -> Array:
        """β in the first column, and then its derivative in each loading."""
        beta = self.beta[:, None]
        return beta if self.following is None else np.hstack([beta, self.following])

    def log_ratio(self, structure: Structure, hyper: Value) -> Value:
        """The log of the pilot's scale φ over that at other hyperparameters."""
        place = structure.sigma_place
        return 0.0 if place is None else 2 * (self.hyper[place] - hyper[place])


def find_pilot(problem: Problem, given: Estimate | None = None) -> Pilot:
    """The mode of the hyperparameters' posterior, or else the values of a given fit.

    Unlike the REML mode it is never at τ = 0, since a density in log τ vanishes there.
    """
    check_rows(problem := problem.for_pilot)
    for each in problem.responses:
        if each.separated:
            raise ModelError(separation_message(each))
    if vanishing := vanishing_spread(problem):
        raise ModelError(vanishing)
    structure = problem.structure
    criterion = Laplace(problem, problem.priors.precision, hyperpriors=True)
    with np.errstate(all="ignore"):
        if given is None:
            search, point = begin(criterion)
            point = search.descend(adapt_local_scales(search, point), tolerance=0.02)
            values, vectors = np.linalg.eigh(search.hessian(point, criterion.is_costly))
            spread = search.space.matrix @ vectors / np.sqrt(np.maximum(values, 0.25))
            at, layout, sd = point.at, Layout.of(structure), np.linalg.norm(spread, axis=1)
            sd = np.where(sd > 0, sd, 1.0)  # the local scales of a lasso or horseshoe
        else:
            at, sd = (
                criterion(given.hyper, problem.to_standardized(given.coefficients)),
                0 * given.hyper,
            )
            spread = np.empty((len(sd), 0))
            layout = Layout(np.arange(0), np.empty((len(sd), 0)), given.hyper)
    warn_of_floor(problem, at)
    warn_of_prior_conflict(problem, at)
    if unbounded := unbounded_coefficients(problem, at, SAMPLER_DROP):
        raise ModelError(" ".join(found.message for found in unbounded))
    penalty = problem.precision.matrix(at.hyper)
    information = plus_diagonal(at.inner.expansion.information, problem.priors.precision)
    try:
        factorize(information + penalty)
    except np.linalg.LinAlgError as error:
        raise ModelError(
            "The posterior has no single peak to sample around. Simplify the model, or give its "
            "parametric terms priors."
        ) from error
    beta, following = at.inner.beta, _following(structure, at)
    absorptions = problem.absorptions(beta, at.hyper[structure.first_scalar :])
    return Pilot(layout, at.hyper, sd, spread, beta, information, penalty, following, absorptions)


def _following(structure: Structure, at: Evaluation) -> Array | None:
    """The derivatives of the coefficients' mode in any loadings, which are the first scalars."""
    first, model = structure.first_scalar, structure.observation_model
    if (loadings := model.loadings(NumericOps, at.hyper[first:] + 1e-30j)) is None:
        return None
    slopes = loadings.imag * 1e30
    return at.inner.curvature.solve(at.drift[first : first + len(slopes)].T) / slopes
