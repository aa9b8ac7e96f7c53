"""The full likelihood of a Cox model, in which a row's hazard is integrated along time."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from bayesgam.autodiff.ops import Value
from bayesgam.families.cox import martingale_deviance
from bayesgam.linalg.arrow import Symmetric, total
from bayesgam.linalg.matrix import ModelMatrix, scaled_sum
from bayesgam.observations.cox.along_time import AlongTime, TimeSteps
from bayesgam.observations.cox.hazard_likelihood import HazardLikelihood
from bayesgam.observations.cox.risk_sets import ArrayOps
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.likelihood import Expansion, Sensitivity
from bayesgam.observations.model import RowData
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.row_likelihood import linear_predictor
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed, known_parts
from bayesgam.state import Array
from bayesgam.tables.table import Table


class FullLikelihood(HazardLikelihood):
    """Row i's cumulative hazard is Σⱼ Qᵢⱼ exp((cᵢ + vⱼ)ᵀβ), over the quadrature's nodes j.

    cᵢ holds the row's steady columns, and vⱼ a node's varying ones. With mᵢⱼ that summand times the
    row's weight, the information is Σ mᵢⱼ(cᵢ + vⱼ)(cᵢ + vⱼ)ᵀ. It is that of a Poisson regression
    with a row for each pair, but those pairs are never formed.
    """

    def __init__(
        self, parameters: Parameters, timeline: Timeline, given: RowData, predictors: Predictors
    ) -> None:
        super().__init__(parameters, timeline, given)
        self.coordinates = given.coordinates
        frame, terms = given.frame, predictors.terms_of(parameters.mu)
        self.baseline = [placed for placed in terms if placed.label in timeline.baseline]
        offsets = predictors.named[parameters.mu].offsets
        self.along = AlongTime(predictors, timeline, terms, offsets, given.table)
        self.entries = self.data.entries
        self.quadrature = self.along.quadrature(np.arange(len(frame)), self.entries, self.data.y)
        self.steady = self._matrix(self.along.steady, frame)
        written = total_offset(self.along.steady_offsets, frame)
        self.steady_offset = written + known_parts(self.along.steady, frame)
        self.varying = self._matrix(self.along.varying, self.quadrature.nodes)
        self.varying_offset = self._varying_offset(self.quadrature.nodes)
        self.event_sums = self.at_exits.transpose_dot(self.events)

    def _matrix(self, terms: Sequence[Placed], frame: Table) -> ModelMatrix:
        blocks = [(placed.term.block(frame), placed.places) for placed in terms]
        matrix = ModelMatrix(blocks, len(frame), self.at_exits.size, self.at_exits.cells)
        return self.coordinates(matrix) if self.coordinates else matrix

    def _varying_offset(self, frame: Table) -> Array:
        return self.along.offset(frame) + known_parts(self.along.varying, frame)

    def _factors(self, ops: Any, beta: Value) -> tuple[Value, Value]:
        """The hazard's steady factor in each row, and its varying one at each node."""
        steady = linear_predictor(ops, self.steady, self.steady_offset, beta)
        varying = linear_predictor(ops, self.varying, self.varying_offset, beta)
        return ops.exp(steady), ops.exp(varying)

    def _cumulative(self, ops: Any, beta: Value) -> Value:
        steady, varying = self._factors(ops, beta)
        return steady * ops.dot(self.quadrature.pieces, ops.dot(self.quadrature.weights, varying))

    def hazards(self, ops: Any, beta: Value) -> dict[str, Value]:
        offset = self.mu_offset + self.timeline.log_rate
        return {
            "log_hazard": linear_predictor(ops, self.at_exits, offset, beta),
            "cumulative_hazard": self._cumulative(ops, beta),
        }

    def at_draws(self, betas: Array, thetas: Array) -> dict[str, Any]:
        at = self.parameters.at(self.predictors_at_draws(betas), thetas[..., None])
        steady = np.exp(self.steady.dot(betas).T + self.steady_offset)
        varying = np.exp(self.varying.dot(betas) + self.varying_offset[:, None])
        integrals = self.quadrature.pieces @ (self.quadrature.weights @ varying)
        log_hazards = at["eta"] + self.timeline.log_rate
        return at | {"log_hazard": log_hazards, "cumulative_hazard": steady * integrals.T}

    def from_sums(self, ops: Any, beta: Value, theta: Value) -> Value:
        """The events' log hazards are linear in β, so they are summed in advance."""
        constant = self.events @ (self.mu_offset + self.timeline.log_rate)
        exposure = ops.sum(self.data.weights * self._cumulative(ops, beta))
        return ops.sum(self.event_sums * beta) + constant - exposure

    def density_formula(self, ops: Any, column_weights: Value, theta: Value) -> Value:
        return self.log_densities(ops, self.hazards(ops, column_weights))

    def powered(self, powers: Array) -> "FullLikelihood":
        rows = copy.copy(self)
        rows._rule = self._rule  # which is costly
        rows.data = replace(self.data, weights=self.data.weights * powers)
        rows.events = self.events * powers
        rows.event_sums = self.at_exits.transpose_dot(rows.events)
        return rows

    def row_scores(self, beta: Array, theta: Array) -> tuple[ModelMatrix, Array]:
        pairs = self._pairs(beta)
        parts = [self.at_exits, self.steady, self.varying.premultiplied(pairs)]
        return scaled_sum(parts, [self.events, -pairs.sum(axis=1), -1.0]), np.empty(
            (len(self.data), 0)
        )

    def curvature_along(
        self, beta: Array, theta: Array, along: Callable[[ModelMatrix], Array]
    ) -> tuple[Array, Array]:
        """Σᵢⱼ mᵢⱼ(cᵢ + vⱼ)·(cᵢ + vⱼ)ᵀuᵢ, for which uᵢ is read at each varying column."""
        pairs, rows, size = self._pairs(beta), len(self.data), len(beta)
        of_steady = along(self.steady)
        moves = of_steady * pairs.sum(axis=1) + along(self.varying.premultiplied(pairs))
        by_node = of_steady @ pairs
        places = np.union1d(self.varying.dense_places, self.varying.sparse_places)
        for place, column in zip(places, self.varying.toarray(places).T, strict=True):
            ones = ModelMatrix([(np.ones((rows, 1)), np.array([place]))], rows, size)
            by_node += column * (along(ones) @ pairs)
        return self.steady.transpose_dot(moves) + self.varying.transpose_dot(by_node), theta

    def null_deviance(self, beta: Array) -> float:
        """The fit's deviance, plus twice the log likelihood that it gains over its baseline alone.

        That baseline keeps its penalized part, and has the rest fitted anew. Martingale deviances
        under different baselines have different zeros, so they cannot be compared directly.
        """
        theta, start = np.zeros(0), np.zeros(len(beta))
        for placed in self.baseline:
            start[placed.places] = beta[placed.places]
        free = np.concatenate([p.places[: p.term.free] for p in self.baseline])
        sizes = np.sqrt(self.events @ self.at_exits.toarray(free) ** 2).clip(1e-8)

        def loss(steps: Array) -> tuple[float, Array]:
            trial = start.copy()
            trial[free] += steps / sizes
            return -self.value(trial, theta), -self._score(trial)[free] / sizes

        with np.errstate(all="ignore"):
            least = scipy.optimize.minimize(loss, np.zeros(len(free)), jac=True, tol=1e-3).fun
        deviance = martingale_deviance(self.data, self._cumulative(ArrayOps, beta)).sum()
        return float(deviance + 2 * (self.value(beta, theta) + least))

    def _score(self, beta: Array) -> Array:
        steady, varying = self._factors(ArrayOps, beta)
        rule, risks = self.quadrature, self.data.weights * steady
        by_row = risks * (rule.pieces @ (rule.weights @ varying))
        by_node = varying * (risks @ rule.pieces @ rule.weights)
        exposure = self.steady.transpose_dot(by_row) + self.varying.transpose_dot(by_node)
        return self.event_sums - exposure

    def _pairs(self, beta: Array) -> sparse.csr_array:
        """The mᵢⱼ, as rows by nodes."""
        steady, varying = self._factors(ArrayOps, beta)
        rule = self._rule
        rows = np.repeat(self.data.weights * steady, np.diff(rule.indptr))
        entries = rows * rule.data * varying[rule.indices]
        return sparse.csr_array((entries, rule.indices, rule.indptr), rule.shape)

    @cached_property
    def _rule(self) -> sparse.csr_array:
        return self.quadrature.pieces @ self.quadrature.weights

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        pairs = self._pairs(beta)
        by_row = pairs.sum(axis=1)
        by_node = pairs.sum(axis=0)
        cross = self.steady.gram(np.ones(len(by_row)), self.varying.premultiplied(pairs))
        constant = self.events @ (self.mu_offset + self.timeline.log_rate)
        return Expansion(
            value=float(self.event_sums @ beta + constant - by_row.sum()),
            score=self._score(beta),
            information=total(
                [self.steady.gram(by_row), self.varying.gram(by_node), cross, cross.T]
            ),
        )

    def leverage(self, beta: Array, theta: Array, covariance: Symmetric) -> Array:
        """Σⱼ mᵢⱼ(cᵢ + vⱼ)ᵀV(cᵢ + vⱼ)."""
        pairs = self._pairs(beta)
        return (
            pairs.sum(axis=1) * self.steady.quadratic(covariance)
            + 2 * self.steady.quadratic(covariance, self.varying.premultiplied(pairs))
            + pairs @ self.varying.quadratic(covariance)
        )

    def _node_leverage(self, beta: Array, weight: Symmetric) -> Array:
        """The summands of `leverage`, summed over the rows for each node."""
        pairs = self._pairs(beta)
        varying = self.varying
        of_nodes = pairs.sum(axis=0) * varying.quadratic(weight)
        # A shared node meets every group's column, so V acts on the rows before they are summed.
        columns = weight[np.ix_(np.arange(varying.size), varying.dense_places)]
        cross = np.sum(varying.dense * (pairs.T @ self.steady.dot(columns)), axis=1)
        if len(varying.sparse_places):
            groups = ModelMatrix(
                [(varying.sparse, varying.sparse_places)], varying.rows, varying.size
            )
            cross += groups.quadratic(weight, self.steady.premultiplied(pairs.T.tocsr()))
        return pairs.T @ self.steady.quadratic(weight) + 2 * cross + of_nodes

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        """Each mᵢⱼ grows at the rate cᵢ + vⱼ."""
        return self._without_scalars(
            self.steady.transpose_dot(self.leverage(beta, theta, weight))
            + self.varying.transpose_dot(self._node_leverage(beta, weight))
        )

    @cached_property
    def _time_steps(self) -> tuple[TimeSteps, ModelMatrix, Array]:
        steps = self.along.steps(np.arange(len(self.data)))
        matrix = self._matrix(self.along.varying, steps.middles)
        return steps, matrix, self._varying_offset(steps.middles)

    def replicate(self, generator: np.random.Generator, beta: Array) -> Array:
        steps, matrix, offset = self._time_steps
        steady = self.steady.dot(beta) + self.steady_offset
        varying = matrix.dot(beta) + offset
        return steps.draw(generator, steady[:, None], varying[:, None], self.entries)[:, 0]
