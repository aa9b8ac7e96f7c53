"""Prepare a model with unknown covariates for NUTS, on ever closer forms of its likelihood."""

import contextlib
from dataclasses import replace

from bayesgam.assembly import plan
from bayesgam.errors import ModelError
from bayesgam.fitted.draws import Draws
from bayesgam.problem.joint.integrated import IntegratedProblem
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.sampling.correction.importance import LEAST_SHARE
from bayesgam.sampling.correction.nodes import NodeStandIn
from bayesgam.sampling.correction.stand_in import Sampled
from bayesgam.sampling.nuts.sampler import Sampler
from bayesgam.sampling.pilot import find_pilot
from bayesgam.sampling.prepared import Prepared
from bayesgam.threads import blas_threads
from bayesgam.unknowns.rules import Rule

_MOST_TRIES = 2  # of rules that stand in. The next is taken as exact.


class PreparedNodes(Prepared):
    """First a quadratic if the rows are many, then the pilot's nodes, and then the draws' own."""

    problem: IntegratedProblem
    good_share = LEAST_SHARE  # since the next likelihood is many times as costly

    findings: tuple[tuple[str, bool, str], ...] = ()  # of the rule that the latest draws rest on

    def _note(self, rule: Rule) -> None:
        self.findings = rule.findings

    def completed(self, draws: Draws) -> Draws:
        draws = super().completed(draws)
        return replace(draws, findings=(*draws.findings, *self.findings))

    def first_stand_in(self) -> Sampled[IntegratedProblem]:
        problem = with_weak_priors(self.problem)
        if plan.may_sample_quadratic(problem):
            with contextlib.suppress(ModelError):  # which the nodes will explain, if need be
                return NodeStandIn(
                    quadratic := problem.quadratic(), find_pilot(quadratic), self._note
                )
        return NodeStandIn(problem, find_pilot(problem), self._note)

    def closer_sampler(self, rough: Sampler, draws: Draws) -> Sampler:
        sampled = rough.sampled
        assert isinstance(sampled, NodeStandIn)
        with blas_threads(self.problem.structure.dense_size):
            problem = sampled.closer(*sampled.flattened(draws))
            tries = sampled.tries + (not sampled.problem.linear.quadratic)
            if tries == _MOST_TRIES:
                return Sampler(Sampled(problem, find_pilot(problem)))
            return Sampler(NodeStandIn(problem, find_pilot(problem), self._note, tries))
