"""Processes with one weight for each time: AR(1), a walk from zero, and white noise."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Ops, Value
from bayesgam.bases.traits import Domain, Smoothness
from bayesgam.processes.base import Extra, Pattern, Process
from bayesgam.processes.times import Placement, Times, place
from bayesgam.state import Array, frozen

_FEW_GAPS = 16


@frozen("process in time")
class Series(Process):
    """Between two nodes and beyond the last, it depends on the nearest nodes alone."""

    times: Times
    covariates = 1

    @property
    def nodes(self) -> Array:
        """Their positions, in steps."""
        return self.times.positions

    @property
    def is_stepwise(self) -> bool:
        """Whether it may have no values between whole steps."""
        return False

    @cached_property
    def at_nodes(self) -> sparse.csr_array:
        """Nodes by functions."""
        return sparse.eye_array(len(self.nodes), format="csr")

    @property
    def rank(self) -> int:
        return self.at_nodes.shape[1] - self.free

    def place(self, x: Array) -> Placement:
        return place(self.nodes, self.times.position_of(x[:, 0]))

    def is_known(self, placement: Placement) -> Array:
        """Where the weights give the process, with nothing left to chance."""
        return placement.is_node

    def functions(self, x: Array) -> sparse.csr_array:
        """Its mean given the nodes. That has no parameters where it `is_known`."""
        start = np.array([extra.start for extra in self.extras])
        return self.given_nodes(self.place(x), start)

    def given_nodes(self, placement: Placement, x: Array) -> sparse.csr_array:
        """Times by functions: the mean given the nodes."""
        parts = [
            sparse.diags_array(weights[:, 0], format="csr") @ self.at_nodes[nodes]
            for nodes, weights in self.neighbours(placement, x[None])
        ]
        return parts[0] + parts[1]

    def neighbours(self, placement: Placement, x: Array) -> list[tuple[Array, Array]]:
        """Two nodes for each time, with their weights in its mean as times by rows of x."""
        first, second, _ = self.bridge(placement, x)
        return [(placement.before, first), (placement.after, second)]

    def variance(self, placement: Placement, x: Array) -> Array:
        """Given the nodes, as times by rows of x."""
        return self.bridge(placement, x)[2]

    def bridge(self, placement: Placement, x: Array) -> tuple[Array, Array, Array]:
        """The weights of the values before and after, and the variance that they leave."""
        raise NotImplementedError

    @cached_property
    def _differences(self) -> sparse.csr_array:
        """The first value, and then each less the one before."""
        size = len(self.nodes)
        return sparse.eye_array(size, format="csr") - sparse.eye_array(size, k=-1, format="csr")

    @property
    def _domain(self) -> Domain:
        return Domain("times", whole_steps=self.is_stepwise)

    @property
    def _smoothness(self) -> Smoothness:
        return Smoothness(0)


def correlated_bridge(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """`Series.bridge` for an AR(1) process, from the correlations with both neighbours."""
    rest = np.maximum(1 - (a * b) ** 2, 1e-300)
    return a * (1 - b**2) / rest, b * (1 - a**2) / rest, (1 - a**2) * (1 - b**2) / rest


def brownian_bridge(placement: Placement) -> tuple[Array, Array, Array]:
    """`Series.bridge` for a walk whose steps have the variance 1."""
    since, until = placement.since[:, None], placement.until[:, None]
    has_before, has_after = placement.before[:, None] >= 0, placement.after[:, None] >= 0
    gap = np.maximum(since + until, 1e-300)
    second = np.where(has_before, since / gap * has_after, 1.0)
    return 1 - second, second, np.where(has_before & has_after, since * until / gap, since + until)


@frozen("process ar1")
class Autoregression(Series):
    """Values that lie d steps apart have the correlation ρ^d. Off a grid, ρ is positive.

    A gap whose ends u and v have the correlation a adds c(u − v)² + h(u² + v²) to βᵀQβ, with
    c = a/(1 − a²) and h = (1 − a)/(2 + 2a). The first and last value each add half their square.
    """

    @property
    def is_stepwise(self) -> bool:
        return self.times.step.on_grid  # where ρ may be negative

    @property
    def extras(self) -> tuple[Extra, ...]:
        most = float(np.log(200 * max(self.nodes[-1], 10)))
        if self.times.step.on_grid:
            return (Extra("rho", -1.0, 1.0, 1.5, -most, most),)
        return (Extra("rho", 0.0, 1.0, 0.5, -12.0, most),)

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        """The distinct ones, of which 1 is always one, and the place among them of each gap."""
        distinct, places = np.unique(np.append(1.0, np.diff(self.nodes)), return_inverse=True)
        return distinct, places[1:]

    def _correlations(self, ops: Ops, x: Value, steps: Array) -> Value:
        """ρ^steps, for x with a last axis of length 1. On a grid the steps are whole."""
        if not self.times.step.on_grid:
            return ops.exp(-steps * ops.log1p(ops.exp(-x)))
        rho = 1 - 2 / (1 + ops.exp(x))
        pairs, odd = np.divmod(steps, 2)
        return (odd * rho + (1 - odd)) * ops.exp(pairs * ops.log(rho * rho + 1e-300))

    @cached_property
    def pattern(self) -> Pattern:
        """The features are 1, then each distinct gap's c, and then each one's h."""
        distinct, gap = self._gaps
        size = len(self.nodes)
        first, second = np.arange(size - 1), np.arange(1, size)
        ends = np.array([0, size - 1])
        c, h = 1 + gap, 1 + len(distinct) + gap
        # The entries are the diagonal, then those above it, and then those below.
        entries = [ends, first, second, size + first, 2 * size - 1 + first, first, second]
        features = [0 * ends, c, c, c, c, h, h]
        values = np.repeat([0.5, 1, 1, -1, -1, 1, 1], list(map(len, entries)))
        places = np.concatenate(entries), np.concatenate(features)
        return Pattern(
            rows=np.concatenate([np.arange(size), first, second]),
            columns=np.concatenate([np.arange(size), second, first]),
            loadings=sparse.csr_array((values, places), (3 * size - 2, 1 + 2 * len(distinct))),
        )

    def features(self, ops: Ops, x: Value) -> Value:
        distinct = self._gaps[0]
        is_one, is_c, is_h = np.repeat(np.eye(3), [1, len(distinct), len(distinct)], axis=1)
        a = self._correlations(ops, x, np.concatenate([[1.0], distinct, distinct]))
        return is_one + (is_c * a / (1 - a) + is_h * (1 - a) / 2) / (1 + a)

    def fewer_features(self, x: Array) -> sparse.csr_array:
        """Uneven gaps follow one of about their length."""
        distinct = self._gaps[0]
        if self.times.step.on_grid or len(distinct) <= _FEW_GAPS:
            return super().fewer_features(x)
        edges = np.geomspace(distinct[0], distinct[-1], _FEW_GAPS + 1)[:-1]
        leaders = np.searchsorted(distinct, edges[np.searchsorted(edges, distinct, "right") - 1])
        leaders = np.concatenate([[0], 1 + leaders, 1 + len(distinct) + leaders])
        values = self.features(NumericOps, x)
        ratios = values / np.maximum(values[leaders], 1e-300)
        return sparse.csr_array((ratios, (np.arange(len(values)), leaders)), (len(values),) * 2)

    @cached_property
    def roots(self) -> list[sparse.csr_array]:
        return [self.at_nodes, sparse.eye_array(len(self.nodes), k=-1, format="csr")]

    def root_weights(self, ops: Ops, x: Value) -> list[Value]:
        distinct, gap = self._gaps
        is_later = np.arange(len(self.nodes)) > 0
        a = self._correlations(ops, x, distinct)
        scales = (1 - a * a) ** -0.5
        gap = np.append(0, gap)
        return [1.0 * ~is_later + 1.0 * is_later * scales[gap], -(a * scales)[gap]]

    def log_determinant_terms(self, ops: Ops, x: Value) -> Value:
        distinct, gap = self._gaps
        a = self._correlations(ops, x, distinct)
        return -1.0 * np.bincount(gap, minlength=len(distinct)) * ops.log(1 - a * a)

    def rho(self, x: Array) -> Array:
        """For each row of x."""
        return self._correlations(NumericOps, x, np.ones(1))[:, 0]

    def bridge(self, placement: Placement, x: Array) -> tuple[Array, Array, Array]:
        rho = self.rho(x)
        a = (placement.before[:, None] >= 0) * rho ** placement.since[:, None]
        until = np.where(placement.is_node, 1, placement.until)
        return correlated_bridge(a, (placement.after[:, None] >= 0) * rho ** until[:, None])


@frozen("process rw1 from zero")
class WalkFromZero(Series):
    """As a margin: the first value has the variance 1, and so has each step."""

    @cached_property
    def _variances(self) -> Array:
        return np.diff(self.nodes, prepend=-1)

    @cached_property
    def roots(self) -> list[sparse.csr_array]:
        return [sparse.diags_array(self._variances**-0.5, format="csr") @ self._differences]

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern.of([self.roots[0].T @ self.roots[0]])

    def log_determinant_terms(self, ops: Ops, x: Value) -> Value:
        return -np.log(self._variances)

    def bridge(self, placement: Placement, x: Array) -> tuple[Array, Array, Array]:
        return brownian_bridge(placement)


@frozen("process iid")
class WhiteNoise(Series):
    """As a margin: independent times."""

    @cached_property
    def roots(self) -> list[sparse.csr_array]:
        return [self.at_nodes]

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern.of([self.at_nodes])

    def log_determinant_terms(self, ops: Ops, x: Value) -> Value:
        return np.zeros(1)

    def bridge(self, placement: Placement, x: Array) -> tuple[Array, Array, Array]:
        is_node = 1.0 * placement.is_node[:, None]
        return is_node, 0 * is_node, 1 - is_node
