"""Prepare a model for NUTS, along the route that `assembly/plan.py` chooses."""

import importlib
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bayesgam import limits, progress
from bayesgam.assembly import plan
from bayesgam.assembly.build import Assembly
from bayesgam.errors import ModelError
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate
from bayesgam.importing import collector_paused
from bayesgam.observations.nonlinear.findings import findings_of_posterior
from bayesgam.problem.chunked import ChunkedProblem
from bayesgam.problem.gaussian_model import GaussianModel
from bayesgam.problem.joint_model import JointModel
from bayesgam.problem.problem import Problem
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.reml.criteria import Laplace
from bayesgam.reml.gaussian_passes import GaussianPasses
from bayesgam.reml.joint_passes import JointPasses
from bayesgam.reml.passes import CriterionOf
from bayesgam.reml.unbounded import separation_message
from bayesgam.sampling.correction.gaussian import GaussianStandIn
from bayesgam.sampling.correction.importance import GOOD_SHARE
from bayesgam.sampling.correction.joint import JointStandIn
from bayesgam.sampling.correction.merged import MergedProblem, MergedStandIn
from bayesgam.sampling.correction.open_sandwich import stretched
from bayesgam.sampling.correction.probes import Probes
from bayesgam.sampling.correction.split import Split, SplitProblem, SplitStandIn
from bayesgam.sampling.correction.stand_in import Sampled
from bayesgam.sampling.log_priors import log_priors
from bayesgam.sampling.nuts.sampler import Sampler
from bayesgam.sampling.pilot import find_pilot
from bayesgam.structure.fingerprint import fingerprint
from bayesgam.threads import blas_threads

_MOST_SCALAR_SD = 0.15  # on the scale of its link
_MOST_LONE_SD = 0.25  # for a family's only scalar, whose plateau the quadratic of a split follows
_MOST_PRIOR_SHARE = 0.25  # of a weak prior's variance, that a posterior keeps without a warning
_VARIANCES = (0.02, 0.004)  # of the log weights, at which the rows are split, in turn


class Prepared:
    """A model's samplers. Each is compiled when it is first needed, and then kept.

    With `given`, the hyperparameters are fixed at that fit's values.
    """

    good_share = GOOD_SHARE  # of a stand-in's draws, whose weights then need no closer one

    def __init__(self, assembly: Assembly, problem: Problem, given: Estimate | None = None) -> None:
        self.assembly = assembly
        self.problem = problem
        self.given = given
        self.route = plan.sampling_route(problem)

    @property
    def fingerprint(self) -> int:
        return fingerprint(self.assembly.structure, self.assembly.table)

    def first_sampler(self, show_progress: bool) -> Sampler:
        """The `sampler`, with a line of progress while it is prepared."""
        with progress.task("Preparing the sampler", show_progress):
            return self.sampler

    @cached_property
    def sampler(self) -> Sampler:
        """The sampler of the cheapest problem that is likely to be close enough."""
        # Before the pilot, so that a first run says at once that it is compiling.
        with collector_paused():
            importlib.import_module("bayesgam.tape.kernels.interpreter")
        with blas_threads(self.problem.structure.dense_size):
            return Sampler(self.first_stand_in())

    def first_stand_in(self) -> Sampled[Problem]:
        """The exact problem itself, where nothing is cheaper."""
        stand_in = self._working_stand_in() or self._merged_stand_in() or self._pilot_split()
        return stand_in or self.all_rows

    def closer_sampler(self, rough: Sampler, draws: Draws) -> Sampler | None:
        """One that keeps exact the rows in which a `rough` one failed, unless those are many."""
        sampled, problem = rough.sampled, self.problem
        tries = sampled.problem.tries if isinstance(sampled, SplitStandIn) else 0
        if tries == len(_VARIANCES) or not plan.may_split_rows(problem):
            return None
        with blas_threads(problem.structure.dense_size):
            column_weights, hyper = sampled.flattened(draws)
            theta = hyper[:, problem.structure.first_scalar :]
            probes = Probes.among(sampled.problem.all_rows, column_weights, theta)
            closer = self._split(sampled, probes, tries)
            return Sampler(closer) if closer else None

    @cached_property
    def fallback(self) -> Sampler:
        """The sampler of all rows, for where a stand-in's draws cannot be corrected."""
        with blas_threads(self.problem.structure.dense_size):
            return Sampler(self.all_rows)

    @cached_property
    def all_rows(self) -> Sampled[Problem]:
        """The exact posterior, with the model matrix of all rows in memory."""
        problem = on_all_rows(self.assembly, self.problem)
        return Sampled(problem, find_pilot(problem, self.given))

    def completed(self, draws: Draws) -> Draws:
        """Exact draws with their log priors, and with a loss's stretched to its sandwich."""
        if self.problem.structure.observation_model.pools_scores:
            draws = stretched(self.sampler.problem, self.sampler.pilot, draws)
        log_prior = log_priors(self.sampler.problem.design, draws)
        findings = prior_findings(self.problem, self.sampler.problem, draws)
        return replace(draws, log_prior=log_prior, findings=findings)

    def _working_stand_in(self) -> Sampled[Problem] | None:
        """The working model, if the route has one and it is sound."""
        if self.route is plan.Route.ALL_ROWS:
            return None
        problem = with_weak_priors(self.problem)
        if problem.separated:
            raise ModelError(separation_message(problem))
        if self.route is plan.Route.GAUSSIAN:
            return self._gaussian_stand_in(problem)
        return self._joint_stand_in(problem)

    def _gaussian_stand_in(self, problem: Problem) -> Sampled[Problem]:
        if not problem.in_chunks:  # so that no pass makes a dense matrix of all rows
            problem = ChunkedProblem(self.assembly, problem.in_memory)
        if (given := self.given) and given.converged:
            model = GaussianModel(problem, problem.to_standardized(given.coefficients), given.hyper)
        else:
            model = GaussianPasses(problem, _posterior_criterion(problem)).settle().model
        if plan.working_model_is_exact(problem.structure):
            return Sampled(model, find_pilot(model, given))
        return GaussianStandIn(model, find_pilot(model, given))

    def _joint_stand_in(self, problem: Problem) -> Sampled[Problem] | None:
        if (given := self.given) and given.converged:
            theta = given.hyper[problem.structure.first_scalar :]
            model = JointModel(problem, problem.to_standardized(given.coefficients), theta)
        else:
            settled = JointPasses(problem, _posterior_criterion(problem)).settle()
            if not (settled.converged and _pins_scalars(model := settled.model)):
                return None
        return JointStandIn(model, find_pilot(model, given))

    def _merged_stand_in(self) -> Sampled[Problem] | None:
        """One row for each group, if the plan finds that worth while."""
        problem, pilot = self.all_rows.problem, self.all_rows.pilot
        if not problem.structure.is_plain:
            return None
        if (groups := plan.groups_to_merge(problem.structure, problem.mu_matrix)) is None:
            return None
        return MergedStandIn(MergedProblem(problem, groups, pilot.beta), pilot)

    def _pilot_split(self) -> Sampled[Problem] | None:
        """The rows split by the pilot of all rows, if its scalars are well enough known."""
        sampled, structure = self.all_rows, self.problem.structure
        if not plan.may_split_rows(sampled.problem):
            return None
        sds = sampled.pilot.hyper_sd[structure.first_scalar :] / structure.scalar_units
        if (sds > (_MOST_LONE_SD if len(sds) == 1 else _MOST_SCALAR_SD)).any():
            return None
        probes = Probes.of_pilot(sampled.problem.all_rows, structure, sampled.pilot)
        return self._split(sampled, probes)

    def _split(
        self, rough: Sampled[Problem], probes: Probes, tries: int = 0
    ) -> Sampled[Problem] | None:
        """A stand-in that keeps exact the rows in which a quadratic fails, if those are few."""
        split = Split.of(rough.problem.all_rows, probes, _VARIANCES[tries])
        if not plan.gains_by_split(self.problem, split.exact_count):
            return None
        return SplitStandIn(SplitProblem(rough.problem, split, tries + 1), rough.pilot)


def prior_findings(
    problem: Problem, sampled: Problem, draws: Draws
) -> tuple[tuple[str, bool, str], ...]:
    """Of a non-linear model: which weak priors the `sampled` problem has, and which matter."""
    if (mean := problem.structure.mean) is None:
        return ()
    flat = draws.coefficients.reshape(-1, problem.structure.size)
    shares = problem.to_standardized(flat.T).var(axis=1) * sampled.priors.precision
    weak = {name: places for name in mean.links if len(places := problem.flat_places(name))}
    leaning = [name for name, places in weak.items() if shares[places].max() > _MOST_PRIOR_SHARE]
    return tuple(findings_of_posterior(mean, weak, leaning))


def on_all_rows(assembly: Assembly, problem: Problem) -> Problem:
    """The problem to sample, with the model matrix of all rows even if they were in chunks."""
    if not problem.in_chunks:
        return with_weak_priors(problem)
    if assembly.all_rows:
        raise ModelError(
            "Here the posterior needs all rows in memory, since no working model can stand in for "
            "them, and the data are a Dask DataFrame. Use fit(), or pass data.compute()."
        )
    columns = sum(p.term.size for p in problem.structure.placed if not p.term.is_sparse)
    limits.check_size("Sampling on all rows", columns, assembly.rows)
    return with_weak_priors(Problem(assembly))


def _posterior_criterion(problem: Problem) -> CriterionOf:
    """The criterion whose minimum is the mode of the hyperparameters' posterior."""
    return partial(Laplace, fixed=problem.priors.precision, hyperpriors=True)


def _pins_scalars(model: JointModel) -> bool:
    """Whether the rows determine each of the family's scalars closely.

    One that they leave uncertain may have a plateau, which no quadratic would show.
    """
    curvatures = np.linalg.eigvalsh(model.linear.taylor.scalar_information)
    return model.linear.is_concave and bool((curvatures > _MOST_SCALAR_SD**-2).all())
