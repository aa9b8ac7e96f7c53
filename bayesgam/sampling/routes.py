"""Choose how a model's posterior is sampled: on all its rows, or through their working model."""

import importlib
from dataclasses import replace
from functools import cached_property

from bayesgam import limits
from bayesgam.assembly.build import Assembly
from bayesgam.assembly.problem import Problem
from bayesgam.assembly.subsample import ROWS_PER_COEFFICIENT
from bayesgam.assembly.weak_priors import with_weak_priors
from bayesgam.assembly.working import ExpandedProblem, WorkingProblem
from bayesgam.errors import ModelError, warn
from bayesgam.reml.criteria import Laplace
from bayesgam.reml.estimate import Estimate, separation_message
from bayesgam.reml.working import settle
from bayesgam.sampling.draws import Draws
from bayesgam.sampling.log_priors import log_priors
from bayesgam.sampling.nuts import Sampler, Settings
from bayesgam.sampling.open_sandwich import stretched
from bayesgam.sampling.pilot import find_pilot
from bayesgam.threads import blas_threads

WORKING_ROWS = 10_000  # from which the working model is tried first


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
    return Problem(assembly)


def tries_working_model(problem: Problem) -> bool:
    """Whether NUTS should run on the working model first, and have its draws corrected."""
    structure = problem.structure
    if isinstance(problem, WorkingProblem) and problem.exact:
        return True
    # The log weights' variance is about the number of cells over the rows in each.
    if structure.cells and problem.count < structure.cells.places.size**2:
        return False
    if isinstance(problem, WorkingProblem):  # whose rows were counted when it was assembled
        return True
    plain = structure.family.exponential and len(structure.predictors) == 1
    enough = problem.count >= max(WORKING_ROWS, ROWS_PER_COEFFICIENT * structure.size)
    return plain and enough and not problem.linear.quadratic


class Route:
    """Records the density when first run, and keeps it."""

    def __init__(self, assembly: Assembly, problem: Problem, given: Estimate | None = None) -> None:
        self.assembly = assembly
        self.problem = problem
        self.given = given

    @cached_property
    def _working(self) -> ExpandedProblem | None:
        problem = self.problem
        if not tries_working_model(problem):
            return None
        if not isinstance(problem, WorkingProblem):
            problem = WorkingProblem(self.assembly, problem.held)
        if problem.separated:
            raise ModelError(separation_message(problem))
        if self.given and self.given.converged:
            return problem.expanded(problem.to_working(self.given.coefficients), self.given.hyper)
        precision = problem.priors.precision
        return settle(problem, lambda working: Laplace(working, precision, hyperpriors=True))[0]

    def _compile(self, try_working: bool) -> Sampler:
        # Before the pilot, so that a first run says at once that it is compiling.
        importlib.import_module("bayesgam.tape.kernels.interpreter")
        with blas_threads(self.problem.structure.dense_size):
            working = self._working if try_working else None
            problem = working or on_all_rows(self.assembly, self.problem)
            return Sampler(problem, find_pilot(problem, self.given))

    @cached_property
    def _sampler(self) -> Sampler:
        return self._compile(try_working=True)

    @cached_property
    def _fallback(self) -> Sampler:
        return self._compile(try_working=False)

    def run(self, settings: Settings) -> Draws:
        draws = self._draws(settings)
        if self.problem.structure.family.sandwiched:
            draws = stretched(self._sampler.problem, self._sampler.pilot, draws)
        return replace(draws, log_prior=log_priors(self._sampler.problem.design, draws))

    def _draws(self, settings: Settings) -> Draws:
        from bayesgam.sampling.correction import corrected

        draws, working = self._sampler.run(settings), self._working
        if working is None or working.original.exact:
            return draws
        if result := corrected(working, draws):
            return result
        if self.assembly.chunks and not self.assembly.all_rows:
            warn("The working model is too far from the posterior, so NUTS must run on all rows.")
        return self._fallback.run(settings)
