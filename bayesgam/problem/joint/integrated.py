"""The numerical problem of a joint model with unknown covariates."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from bayesgam.assembly.joint.tying import TiedAssembly
from bayesgam.assembly.joint.unknowns import Unknowns
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.observations.likelihood import Likelihood
from bayesgam.problem.joint.integrated_likelihood import IntegratedLikelihood, IntegratedRows
from bayesgam.problem.joint.likelihood import TiedLikelihood, TiedResponse
from bayesgam.problem.joint.problem import TiedProblem
from bayesgam.problem.problem import Problem
from bayesgam.state import Array
from bayesgam.unknowns.integrals import Integrals
from bayesgam.unknowns.parts import Part, Probes
from bayesgam.unknowns.rules import Rule, adapted_rule

_PLACEHOLDER_WEIGHT = 0.01


class IntegratedProblem(TiedProblem):
    """Its `responses` have placeholders for the unknown values, and give only coordinates and priors.

    Until it has been `adapted`, its likelihood is a rough one to start from. That takes measured
    values for true ones, and all but leaves out the rows in which a value is missing.
    """

    integrated: IntegratedRows | None = None
    has_observed_rows = False

    def __init__(self, tied: TiedAssembly, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        self.names = [response.name for response in tied.responses]
        self.used = {each.name: each.assembly.has_weight for each in tied.responses}
        super().__init__(tied)
        parts = {}
        for name, problem in zip(self.names, self.responses, strict=True):
            table, coordinates = problem.in_memory.given.table, problem.design.in_standardized
            parts[name] = Part(
                problem.structure, table, unknowns.units[name][self.used[name]], coordinates
            )
        self.integrals = Integrals(unknowns.records, parts)
        self._complete = {}
        for name, part in parts.items():
            if len(places := np.flatnonzero(~self.integrals.open_rows(name))):
                rows, model = part.rows(places, {}), part.structure.observation_model
                self._complete[name] = rows, model.search_likelihood(part.structure, rows)

    def _tied_likelihood(self, parts: Sequence[TiedResponse]) -> TiedLikelihood:
        if self.integrated:
            return IntegratedLikelihood(self.structure, parts, self.names, self.integrated)
        pairs = zip(self.names, parts, strict=True)
        rough = [replace(each, likelihood=self._rough(name, each.problem)) for name, each in pairs]
        return TiedLikelihood(self.structure, rough)

    def _rough(self, name: str, problem: Problem) -> Likelihood:
        is_guessed = self.unknowns.is_guessed(name, problem.in_memory.given.table.columns)
        is_guessed = is_guessed[self.used[name]]
        if not is_guessed.any() or np.sum(~is_guessed) < 3 * (problem.flat.sum() + 2):
            return problem.linear
        return problem.rows.powered(np.where(is_guessed, _PLACEHOLDER_WEIGHT, 1.0))

    def probes(self, betas: Array, thetas: Array) -> dict[str, Probes]:
        """Each response's parameters, from the joint model's in rows."""
        weights, loadings = self.structure.column_weights(betas), self.linear.loadings(thetas)
        return {
            name: Probes(each.map.at_draws(weights.T, loadings.T), thetas.T[each.scalars])
            for name, each in zip(self.names, self.linear.responses, strict=True)
        }

    @property
    def rule(self) -> Rule:
        assert self.integrated is not None
        return self.integrated.rule

    def adapted(self, probes: Mapping[str, Probes], near: tuple[Array, Array]) -> Self:
        """A copy with nodes that suit the probes, whose searches start `near` a point."""
        rule = adapted_rule(self.integrals, probes)
        levels = rule.log_likelihoods({name: each.take(slice(1)) for name, each in probes.items()})
        result = copy.copy(self)
        result.integrated, result.near = IntegratedRows(self._complete, rule, levels[0]), near
        return result.with_responses(self.responses)

    @property
    def reads_rows(self) -> bool:
        return bool(self.integrated) or super().reads_rows

    @property
    def sampled_rows(self) -> int:
        return len(self.rule.nodes) if self.integrated else self.count

    def log_likelihood(self, ops: VectorOps, column_weights: Value, theta: Value) -> Value:
        if isinstance(self.linear, IntegratedLikelihood):
            return self.linear.formula(ops, column_weights, theta)
        return super().log_likelihood(ops, column_weights, theta)  # nothing is unknown
