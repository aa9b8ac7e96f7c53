"""The log likelihood as a function of all coefficients β and the family's scalars θ."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.assembly.structure import Structure
from bayesgam.families.base import Observations
from bayesgam.families.jets import Jet, NumericOps
from bayesgam.state import Array
from bayesgam.terms.matrix import ModelMatrix


@dataclass(frozen=True)
class Expansion:
    """The log likelihood to second order. `information` enters the Laplace approximation.

    `bend` is what minus the Hessian has beyond it: nothing, except for a shape or a quantile.
    """

    value: float
    score: Array
    information: Array
    bend: Array | None = None


@dataclass(frozen=True)
class Sensitivity:
    """The derivatives that the criteria's gradients need, of t = tr(V·information) for fixed V."""

    trace_by_beta: Array
    trace_by_theta: Array
    value_by_theta: Array
    score_by_theta: Array  # θ by β


class Likelihood:
    quadratic = False  # whether the information is free of β

    def value(self, beta: Array, theta: Array) -> float:
        raise NotImplementedError

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        """With `expected`, the information is Fisher's wherever the family knows it."""
        raise NotImplementedError

    def sensitivity(
        self, beta: Array, theta: Array, weight: Array, expected: bool = False
    ) -> Sensitivity:
        raise NotImplementedError


class RowLikelihood(Likelihood):
    """A sum over independent rows, differentiated by jets."""

    def __init__(
        self,
        structure: Structure,
        data: Observations,
        matrices: Sequence[ModelMatrix],
        offsets: Sequence[Array],
    ) -> None:
        self.family, self.data, self.matrices, self.offsets = (
            structure.family,
            data,
            matrices,
            offsets,
        )
        self.names = [p.parameter for p in structure.predictors] + [
            p.name for p in structure.scalars
        ]
        self.pairs = list(itertools.combinations_with_replacement(range(len(matrices)), 2))

    def at(self, beta: Array, theta: Array, order: int = 0) -> dict[str, Any]:
        """The family's parameters in each row, as jets of an order; θ varies only at order 3."""
        etas: list[Any] = [
            m.dot(beta) + o for m, o in zip(self.matrices, self.offsets, strict=True)
        ]
        scalars: list[Any] = list(theta)
        if order:
            etas = [Jet.variable(eta, k, order) for k, eta in enumerate(etas)]
        if order == 3:
            scalars = [Jet.variable(value, -1 - t, order) for t, value in enumerate(theta)]
        return self.family.at(dict(zip(self.names, etas + scalars, strict=True)))

    def value(self, beta: Array, theta: Array) -> float:
        return float(np.sum(self.family.log_density(NumericOps, self.data, self.at(beta, theta))))

    def _rows(self, values: Any) -> Array:
        return np.broadcast_to(values, len(self.data))

    def _fisher(self, at: dict[str, Any]) -> tuple[Array, Array] | None:
        """Fisher's weights for a single predictor, and their derivative in η."""
        about_mean = (
            self.family.information(NumericOps, self.data, at) if len(self.pairs) == 1 else None
        )
        if about_mean is None:
            return None
        about_mean = at["eta"] * 0.0 + about_mean
        slope, bend = at["mu"].derivative(0), at["mu"].derivative(0, 0)
        change = slope * (2 * bend * about_mean.value + slope * about_mean.derivative(0))
        return self._rows(slope**2 * about_mean.value), self._rows(change)

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        at = self.at(beta, theta, 2)
        density = self.family.log_density(NumericOps, self.data, at)
        score = sum(
            m.transpose_dot(self._rows(density.derivative(k))) for k, m in enumerate(self.matrices)
        )
        fisher = self._fisher(at) if expected else None
        blocks: list[Any] = []
        for a, b in self.pairs:
            weights = fisher[0] if fisher else self._rows(-density.derivative(a, b))
            block = self.matrices[a].gram(weights, self.matrices[b])
            blocks.append(block if a == b else block + block.T)
        information = sum(blocks[1:], blocks[0])
        return Expansion(float(np.sum(density.value)), np.asarray(score), information)

    def _quadratics(self, weight: Array) -> dict[tuple[int, int], Array]:
        return {
            (a, b): self.matrices[a].quadratic(weight, self.matrices[b]) * (1 + (a != b))
            for a, b in self.pairs
        }

    def leverage(self, beta: Array, theta: Array, covariance: Array) -> Array:
        """Each row's share of tr(covariance·information)."""
        at, quadratics = self.at(beta, theta, 2), self._quadratics(covariance)
        if fisher := self._fisher(at):
            return fisher[0] * quadratics[0, 0]
        density = self.family.log_density(NumericOps, self.data, at)
        return -np.sum([density.derivative(*pair) * h for pair, h in quadratics.items()], axis=0)

    def weight_variances(self, beta: Array, theta: Array, covariance: Array) -> Array:
        """The relative variance of each row's weight, as β varies with this covariance."""
        at = self.at(beta, theta, 3)
        fisher = self._fisher(at)
        assert fisher is not None
        slopes = self.family.log_density(NumericOps, self.data, at).derivative(0, 0, 0)
        return (slopes / fisher[0]) ** 2 * self.matrices[0].quadratic(covariance)

    def sensitivity(
        self, beta: Array, theta: Array, weight: Array, expected: bool = False
    ) -> Sensitivity:
        at = self.at(beta, theta, 3)
        density = self.family.log_density(NumericOps, self.data, at)
        fisher = self._fisher(at) if expected else None
        leverages = self._quadratics(weight)

        def trace_by(variable: int) -> Any:
            if fisher and variable == 0:
                return fisher[1] * leverages[0, 0]
            return -sum(density.derivative(*pair, variable) * h for pair, h in leverages.items())

        def back(rows: Sequence[Any]) -> Any:
            return sum(
                m.transpose_dot(self._rows(r)) for m, r in zip(self.matrices, rows, strict=True)
            )

        predictors, scalars = range(len(self.matrices)), [-1 - t for t in range(len(theta))]
        mixed = [back([density.derivative(k, t) for k in predictors]) for t in scalars]
        return Sensitivity(
            back([trace_by(k) for k in predictors]),
            np.array([trace_by(t).sum() for t in scalars]),
            np.array([self._rows(density.derivative(t)).sum() for t in scalars]),
            np.reshape(mixed, (len(theta), len(beta))),
        )


class WarpedLikelihood(Likelihood):
    """A likelihood in the weights of the columns, as a function of shape-constrained coefficients.

    The information is that of the linearized model, which is never negative.
    """

    def __init__(self, structure: Structure, inner: Likelihood) -> None:
        self.structure, self.inner = structure, inner
        self.mixing = np.eye(structure.size)
        for placed in structure.placed:
            if placed.warp:
                self.mixing[np.ix_(placed.places, placed.places)] = placed.warp.mixing

    def value(self, beta: Array, theta: Array) -> float:
        return self.inner.value(self.structure.weights_of(beta), theta)

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        inner = self.inner.expand(self.structure.weights_of(beta), theta, expected)
        first, second = warp_slopes(self.structure, beta)
        jacobian = first[:, None] * self.mixing
        bend = -self.mixing.T @ ((second * inner.score)[:, None] * self.mixing)
        if inner.bend is not None:
            bend += jacobian.T @ inner.bend @ jacobian
        return Expansion(
            inner.value, inner.score @ jacobian, jacobian.T @ inner.information @ jacobian, bend
        )

    def sensitivity(
        self, beta: Array, theta: Array, weight: Array, expected: bool = False
    ) -> Sensitivity:
        weights, (first, second) = (
            self.structure.weights_of(beta),
            warp_slopes(self.structure, beta),
        )
        jacobian = first[:, None] * self.mixing
        inner = self.inner.sensitivity(weights, theta, jacobian @ weight @ jacobian.T, expected)
        information = self.inner.expand(weights, theta, expected).information
        own = 2 * second * np.sum((self.mixing @ weight @ jacobian.T) * information, axis=1)
        by_beta = inner.trace_by_beta @ jacobian + own @ self.mixing
        return Sensitivity(
            by_beta, inner.trace_by_theta, inner.value_by_theta, inner.score_by_theta @ jacobian
        )


def warp_slopes(structure: Structure, beta: Array) -> tuple[Array, Array]:
    first, second = np.ones(len(beta)), np.zeros(len(beta))
    for placed in structure.placed:
        if placed.warp:
            first[placed.places], second[placed.places] = placed.warp.slopes(beta[placed.places])
    return first, second
