"""Choose how a model's posterior is sampled: on all its rows, or through their working model."""

import importlib
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from bayesgam import limits, progress
from bayesgam.assembly import plan
from bayesgam.assembly.build import Assembly
from bayesgam.errors import ModelError, warn
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate
from bayesgam.importing import collector_paused
from bayesgam.problem.problem import Problem
from bayesgam.problem.quadratic import QuadraticLikelihood
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.problem.working import (
    ExpandedProblem,
    GaussianProblem,
    WorkingProblem,
    expanded_jointly,
)
from bayesgam.reml.criteria import Laplace
from bayesgam.reml.estimate import separation_message
from bayesgam.reml.joint import settle_jointly
from bayesgam.reml.working import settle
from bayesgam.sampling.correction import merged
from bayesgam.sampling.correction.importance import corrected
from bayesgam.sampling.correction.log_weights import log_weights
from bayesgam.sampling.correction.open_sandwich import stretched
from bayesgam.sampling.log_priors import log_priors
from bayesgam.sampling.nuts.sampler import Sampler, Settings
from bayesgam.sampling.pilot import Pilot, find_pilot
from bayesgam.structure.fingerprint import fingerprint
from bayesgam.threads import blas_threads

_MOST_SCALAR_SD = 0.15  # on the scale of its link


def on_all_rows(assembly: Assembly, problem: Problem) -> Problem:
    """The problem to sample, with its whole model matrix where it has only a subsample's."""
    if not isinstance(problem, WorkingProblem):
        return with_weak_priors(problem)
    if assembly.all_rows:
        raise ModelError(
            "Here the posterior needs all rows in memory, since no working model can stand in for "
            "them, and the data are a Dask DataFrame. Use fit(), or pass data.compute()."
        )
    columns = sum(p.term.size for p in problem.structure.placed if not p.term.is_sparse)
    limits.check_size("Sampling on all rows", columns, assembly.rows)
    return with_weak_priors(Problem(assembly))


class Route:
    """Records the density when first run, and keeps it."""

    def __init__(self, assembly: Assembly, problem: Problem, given: Estimate | None = None) -> None:
        self.assembly = assembly
        self.problem = problem
        self.given = given

    @cached_property
    def _working(self) -> ExpandedProblem | None:
        problem = self.problem
        if (route := plan.sampling_route(problem)) is plan.Route.ALL_ROWS:
            return None
        problem = with_weak_priors(problem)
        if problem.separated:
            raise ModelError(separation_message(problem))
        given = self.given if self.given and self.given.converged else None
        criterion_of = partial(Laplace, fixed=problem.priors.precision, hyperpriors=True)
        if route is plan.Route.GAUSSIAN:
            if not isinstance(problem, WorkingProblem):
                problem = WorkingProblem(self.assembly, problem.held)
            if given:
                return problem.expanded(problem.to_working(given.coefficients), given.hyper)
            return settle(problem, criterion_of)[0]
        if given:
            theta = given.hyper[problem.structure.first_scalar :]
            return expanded_jointly(problem, problem.to_working(given.coefficients), theta)
        found = settle_jointly(problem, criterion_of)
        return found.problem if found and found.converged and _pins_scalars(found.problem) else None

    @cached_property
    def _exact(self) -> tuple[Problem, Pilot]:
        problem = on_all_rows(self.assembly, self.problem)
        if self.assembly.chunks and plan.sampling_route(self.problem) is not plan.Route.ALL_ROWS:
            warn("The working model is too far from the posterior, so NUTS must run on all rows.")
        return problem, find_pilot(problem, self.given)

    @cached_property
    def _sampler(self) -> Sampler:
        # Before the pilot, so that a first run says at once that it is compiling.
        with collector_paused():
            importlib.import_module("bayesgam.tape.kernels.interpreter")
        with blas_threads(self.problem.structure.dense_size):
            if working := self._working:
                return Sampler(working, find_pilot(working, self.given))
            problem, pilot = self._exact
            if (groups := plan.groups_to_merge(problem.structure, problem.mu_matrix)) is not None:
                problem = merged.with_merged_rows(problem, groups, pilot.beta)
            return Sampler(problem, pilot)

    @cached_property
    def _fallback(self) -> Sampler:
        with blas_threads(self.problem.structure.dense_size):
            return Sampler(*self._exact)

    def run(self, settings: Settings) -> Draws:
        mark = fingerprint(self.assembly.structure, self.assembly.table)
        draws = self._draws(replace(settings, fingerprint=mark))
        if self.problem.structure.family.sandwiched:
            draws = stretched(self._sampler.problem, self._sampler.pilot, draws)
        return replace(draws, log_prior=log_priors(self._sampler.problem.design, draws))

    def _draws(self, settings: Settings) -> Draws:
        with progress.task("Preparing the sampler", settings.progress):
            sampler = self._sampler
        draws, problem = sampler.run(settings), sampler.problem
        if isinstance(problem, GaussianProblem) and problem.original.exact:
            return draws
        with progress.task("Weighting the draws", settings.progress), blas_threads():
            if isinstance(problem, ExpandedProblem):
                result = corrected(draws, log_weights(problem, draws))
            elif isinstance(problem.linear, merged.MergedLikelihood):
                result = corrected(draws, merged.log_weights(problem, draws))
            else:
                return draws
        return result or self._fallback.run(settings)


def _pins_scalars(problem: ExpandedProblem) -> bool:
    """A scalar that the rows leave uncertain may have a plateau, which no quadratic would show."""
    model = cast(QuadraticLikelihood, problem.linear)
    curvatures = np.linalg.eigvalsh(model.taylor.scalar_information)
    return model.is_concave and bool((curvatures > _MOST_SCALAR_SD**-2).all())
