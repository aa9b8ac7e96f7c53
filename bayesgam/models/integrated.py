"""Fit and sample responses with unknown covariates, which are integrated out row by row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesgam import progress
from bayesgam.assembly.build import Assembly, Origin
from bayesgam.assembly.joint.tying import TiedAssembly
from bayesgam.assembly.joint.unknowns import Unknowns
from bayesgam.errors import warn
from bayesgam.fitted.completing import completed
from bayesgam.fitted.completion import Completion
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.models.tied import TiedModel
from bayesgam.problem.joint.integrated import IntegratedProblem
from bayesgam.problem.problem import Problem
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.reml.adaptation import adapted
from bayesgam.reml.criteria import Criterion, Laplace
from bayesgam.reml.integrated import integrated_estimate
from bayesgam.reml.methods import Method
from bayesgam.reml.start import guarded_precision
from bayesgam.results.unknowns.findings import hidden_wiggles, omitted_predictors
from bayesgam.sampling.prepared import Prepared
from bayesgam.sampling.prepared_nodes import PreparedNodes
from bayesgam.state import Array
from bayesgam.threads import blas_threads
from bayesgam.unknowns.rules import TOLERANCE

_SAMPLED_REACH = 1.5  # times the pilot's uncertainty, for which the sampler's nodes are chosen


class IntegratedModel(TiedModel):
    problem: IntegratedProblem

    def __init__(
        self, tied: TiedAssembly, origins: Sequence[Origin | None], unknowns: Unknowns
    ) -> None:
        self.tied, self.origins, self.unknowns = tied, list(origins), unknowns
        self.names = [part.name for part in tied.responses]
        self.problem = IntegratedProblem(tied, unknowns)

    def on_rows(self, training: Mapping[str, Array]) -> "IntegratedModel":
        origins = [None] * len(self.names)
        return IntegratedModel(self._tied_on(training), origins, self._unknowns_of(training))

    def _unknowns_of(self, masks: Mapping[str, Array]) -> Unknowns:
        """For those rows with weight that each response's mask marks."""
        used = self.problem.used
        return self.unknowns.of_rows({k: np.flatnonzero(used[k])[masks[k]] for k in self.names})

    def held_out(self, trained: Fitted, masks: Mapping[str, Array]) -> Completion:
        """The `completion` of a fit to other rows, for those with weight that the masks mark."""
        assert trained.completion is not None
        unknowns, fits = self._unknowns_of(masks), dict(trained.completion.fits)
        for part in self.tied.responses:
            table = part.assembly.table.take(part.assembly.has_weight).take(masks[part.name])
            fits[part.name] = replace(fits[part.name], table=table)  # type: ignore[type-var]
        return replace(
            trained.completion, fits=fits, records=unknowns.records, units=unknowns.units
        )

    def _estimate(self, method: Method) -> tuple[Estimate, Problem]:
        return integrated_estimate(self.problem, method)

    @cached_property
    def sampled_problem(self) -> IntegratedProblem:
        def criterion_of(problem: Problem) -> Criterion:
            problem = with_weak_priors(problem)
            return Laplace(problem, guarded_precision(problem), hyperpriors=True)

        with blas_threads(self.tied.structure.dense_size), progress.task("Preparing the sampler"):
            return adapted(self.problem, criterion_of, 6 * TOLERANCE, _SAMPLED_REACH)

    def _preparation(self, whole: Assembly, problem: Problem) -> Prepared:
        return (PreparedNodes if self.sampled_problem.integrated else Prepared)(whole, problem)

    def _finished(
        self, fits: Sequence[Fitted], problem: Problem, whole: Estimate | Draws
    ) -> list[Fitted]:
        assert isinstance(problem, IntegratedProblem)
        rule, shares = None, np.empty(0)
        if problem.integrated:
            structure, rule = problem.structure, problem.rule
            weights = structure.column_weights(whole.coefficients).reshape(-1, structure.size)
            thetas = whole.hyper.reshape(len(weights), -1)[:, structure.first_scalar :]
            centre = problem.probes(weights.mean(axis=0)[None], np.median(thetas, axis=0)[None])
            shares = rule.nodes.runs.shares(rule.log_terms(centre)[0])
        found = completed(dict(zip(self.names, fits, strict=True)), self.unknowns, rule, shares)
        return list(map(_with_findings, found.values()))


def _with_findings(fitted: Fitted) -> Fitted:
    """A mode warns of them here, and a posterior with those of its sampler."""
    findings = [*hidden_wiggles(fitted), *omitted_predictors(fitted)]
    for _, _, message in findings if isinstance(fitted.result, Estimate) else ():
        warn(message)
    result = replace(fitted.result, findings=(*fitted.result.findings, *findings))
    return replace(fitted, result=result)
