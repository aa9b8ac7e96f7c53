"""The numerical problem of a joint model with unknown covariates."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesgam.assembly.joint.tying import TiedAssembly
from bayesgam.assembly.joint.unknowns import Unknowns
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.arrow import Symmetric
from bayesgam.observations.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.problem.joint.integrated_likelihood import IntegratedLikelihood, IntegratedRows
from bayesgam.problem.joint.likelihood import TiedLikelihood, TiedResponse
from bayesgam.problem.joint.problem import TiedProblem
from bayesgam.problem.joint_model import QuadraticLikelihood
from bayesgam.problem.problem import Problem
from bayesgam.state import Array
from bayesgam.structure.joint.tied import TiedStructure
from bayesgam.unknowns.integrals import Integrals
from bayesgam.unknowns.parts import Part, Probes
from bayesgam.unknowns.rules import Rule, adapted_rule

_PLACEHOLDER_WEIGHT = 0.01


class _TiedQuadratic(TiedLikelihood):
    """A quadratic, beside the responses' maps."""

    def __init__(
        self,
        structure: TiedStructure,
        responses: Sequence[TiedResponse],
        series: QuadraticLikelihood,
    ) -> None:
        super().__init__(structure, responses)
        self.series, self.quadratic = series, True

    def value(self, beta: Array, theta: Array) -> float:
        return self.series.value(beta, theta)

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        return self.series.expand(beta, theta)

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        return self.series.sensitivity(beta, theta, weight)


class IntegratedProblem(TiedProblem):
    """Its `responses` have placeholders for the unknown values, and give coordinates and priors.

    Until it has been `adapted`, its likelihood is a rough one to start from. That takes measured
    values for true ones, and all but leaves out the rows in which a value is missing.
    """

    integrated: IntegratedRows | None = None
    series: QuadraticLikelihood | None = None  # which stands in for that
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
        if self.series:
            return _TiedQuadratic(self.structure, parts, self.series)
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

    def probes(self, weights: Array, thetas: Array) -> dict[str, Probes]:
        """Each response's parameters, from the joint model's column weights and scalars in rows."""
        loadings = self.linear.loadings(thetas)
        return {
            name: Probes(each.map.at_draws(weights.T, loadings.T), thetas.T[each.scalars])
            for name, each in zip(self.names, self.linear.responses, strict=True)
        }

    @property
    def rule(self) -> Rule:
        assert self.integrated is not None
        return self.integrated.rule

    def _with(self, integrated: IntegratedRows | None, series: QuadraticLikelihood | None) -> Self:
        result = copy.copy(self)
        result.integrated, result.series = integrated, series
        return result.with_responses(self.responses)

    def adapted(self, probes: Mapping[str, Probes], tolerance: float) -> Self:
        """A copy with nodes that suit the probes. `tolerance` is as for `adapted_rule`."""
        rule = adapted_rule(self.integrals, probes, tolerance=tolerance)
        levels = rule.log_likelihoods({name: each.take(slice(1)) for name, each in probes.items()})
        return self._with(IntegratedRows(self._complete, rule, levels[0]), None)

    def from_point(self, hyper: Array, beta: Array) -> Self:
        """A copy whose searches start there."""
        result = copy.copy(self)
        vars(result).pop("for_pilot", None)
        result.near = hyper, beta
        return result

    def quadratic(self, as_if_known: bool = False) -> Self:
        """A copy whose log likelihood is this one's to second order, about where searches start."""
        assert self.near is not None and isinstance(self.linear, IntegratedLikelihood)
        weights = self.structure.column_weights(self.near[1])
        theta = self.near[0][self.structure.first_scalar :]
        taylor = self.linear.taylor(weights, theta, as_if_known).concave()
        slopes = np.zeros(len(weights) + len(theta))
        series = QuadraticLikelihood(weights, theta, taylor, taylor.information, slopes)
        return self._with(self.integrated, series)

    @cached_property
    def for_pilot(self) -> Problem:
        """A concave quadratic, since the exact information may be far from positive."""
        return (
            self.quadratic()
            if self.integrated and not self.series and not self.structure.cells
            else self
        )

    def on_nodes(self) -> Self:
        """The problem of which this is the `quadratic`."""
        return self._with(self.integrated, None)

    @property
    def reads_rows(self) -> bool:
        return not self.series if self.integrated else super().reads_rows

    @property
    def sampled_rows(self) -> int:
        return len(self.rule.nodes) if self.integrated else self.count

    def log_likelihood(self, ops: VectorOps, column_weights: Value, theta: Value) -> Value:
        if self.series:
            return self.series.from_sums(ops, column_weights, theta)
        if isinstance(self.linear, IntegratedLikelihood):
            return self.linear.formula(ops, column_weights, theta)
        return super().log_likelihood(ops, column_weights, theta)  # nothing is unknown
