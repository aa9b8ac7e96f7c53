"""Random walks of the first and second order, which sum to zero over the data.

With one weight for each of n times, the precision of the second differences has the condition
number n⁴, and a nearly straight walk is lost to rounding. So the functions come in levels: at each,
differences of neighbouring splines, whose knots lie `_RATIO` times closer than those of the next.
Each such difference sums to zero over the data, which centres the walk and keeps it sparse.
"""

from functools import cached_property

import numpy as np
import scipy
from scipy import linalg, sparse

from bayesgam.autodiff.ops import Ops, Value
from bayesgam.bases.traits import Smoothness
from bayesgam.linalg.contrasts import chain_contrasts
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.processes.base import Pattern
from bayesgam.processes.series import Series, brownian_bridge
from bayesgam.processes.times import Placement, Times
from bayesgam.state import Array, frozen

_RATIO = 8
_COARSEST = 16  # functions, up to which they are made dense
_MOST_FILL = 20  # times the number of observed times, up to which a whole grid is filled in
_PIECES = 16  # into which any other gap is cut, at most


@frozen("process rw")
class Walk(Series):
    """The differences of this `order` over one step are independent, with the variance 1.

    A walk of the second order is linear between its nodes (Lindgren and Rue 2008), which fill in
    the gaps between the observed times.
    """

    order: int
    positions: Array  # of the nodes
    basis: sparse.csr_array  # nodes by functions
    unpenalized: int

    @classmethod
    def of(cls, times: Times, counts: Array, order: int, centred: bool) -> "Walk":
        """`counts` has the number of rows at each time."""
        nodes = times.positions if order == 1 else _filled(times)
        weights = np.zeros(len(nodes))
        weights[np.searchsorted(nodes, times.positions)] = counts / counts.sum()
        line = (nodes - weights @ nodes) / np.sqrt(weights @ (nodes - weights @ nodes) ** 2)
        free = np.column_stack([np.ones(len(nodes)), line])[:, int(centred) : order]
        columns = _in_levels(nodes, weights, order)
        sizes = np.sqrt(((_differences(nodes, order) @ columns) ** 2).sum(axis=0))
        basis = sparse.hstack([sparse.csr_array(free), columns @ sparse.diags_array(1 / sizes)])
        return cls(times, order, nodes, sparse.csr_array(basis), free.shape[1])

    @property
    def nodes(self) -> Array:
        return self.positions

    @cached_property
    def at_nodes(self) -> sparse.csr_array:
        return self.basis

    @property
    def free(self) -> int:
        return self.unpenalized

    @property
    def reach(self) -> float:
        """The root mean square of a long walk about its mean, or about its line."""
        span = self.nodes[-1]
        return float(np.sqrt(span / 6 if self.order == 1 else span**3 / 420))

    @cached_property
    def roots(self) -> list[sparse.csr_array]:
        root = _differences(self.nodes, self.order) @ self.basis[:, self.free :]
        return [sparse.csr_array(root)]

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern.of([self.roots[0].T @ self.roots[0]])

    @cached_property
    def _log_determinant(self) -> float:
        return SparseInverse.of(self.precision(np.empty(0))).log_determinant

    def log_determinant_terms(self, ops: Ops, x: Value) -> Value:
        return np.array([self._log_determinant])

    def is_known(self, placement: Placement) -> Array:
        is_inside = (placement.before >= 0) & (placement.after >= 0)
        return placement.is_node | (is_inside & (self.order == 2))

    def bridge(self, placement: Placement, x: Array) -> tuple[Array, Array, Array]:
        return brownian_bridge(placement)

    def neighbours(self, placement: Placement, x: Array) -> list[tuple[Array, Array]]:
        """Beyond either end, a walk of the second order follows the line of its last two nodes."""
        if self.order == 1:
            return super().neighbours(placement, x)
        nodes = self.nodes
        position = np.where(placement.before >= 0, nodes[placement.before] + placement.since, 0)
        position -= placement.until * (placement.before < 0)
        first = np.clip(placement.before, 0, len(nodes) - 2)
        share = ((position - nodes[first]) / (nodes[first + 1] - nodes[first]))[:, None]
        return [(first, 1 - share), (first + 1, share)]

    def variance(self, placement: Placement, x: Array) -> Array:
        """h steps beyond an end, that of the second order is Σ(h − j)² over whole j below h."""
        if self.order == 1:
            return super().variance(placement, x)
        h = (placement.since + placement.until) * ~self.is_known(placement)
        count = np.ceil(h)
        return (count * (h**2 - h * (count - 1) + (count - 1) * (2 * count - 1) / 6))[:, None]

    @property
    def _smoothness(self) -> Smoothness:
        return Smoothness(self.order - 1)


def _filled(times: Times) -> Array:
    """Every step of the grid, if there is one that is not too long; or else pieces of each gap."""
    positions = times.positions
    if times.step.on_grid and positions[-1] <= _MOST_FILL * len(positions) + 1000:
        return np.arange(positions[-1] + 1)
    pieces = np.clip(np.floor(np.diff(positions)), 1, _PIECES).astype(int)
    ranks = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(ranks[-1] + 1), ranks, positions)


def _differences(nodes: Array, order: int) -> sparse.csr_array:
    """Takes values at the nodes to independent innovations of variance 1."""
    gaps = np.diff(nodes)
    shape = (len(gaps), len(nodes))
    slopes = sparse.diags_array([-1 / gaps, 1 / gaps], offsets=[0, 1], shape=shape, format="csr")
    if order == 1:
        return sparse.diags_array(np.sqrt(gaps), format="csr") @ slopes
    spans = (gaps[1:] + gaps[:-1]) / 2
    return sparse.diags_array(spans**-0.5, format="csr") @ (slopes[1:] - slopes[:-1])


def _in_levels(nodes: Array, weights: Array, order: int) -> sparse.csr_array:
    """Functions of weighted mean zero that span all but the polynomials below the order."""
    degree = 2 * order - 1
    functions = sparse.eye_array(len(nodes), format="csr")
    centres = np.arange(len(nodes), dtype=float)  # of the functions, as numbers of nodes
    levels = []
    while len(centres) > _COARSEST:
        intervals = max(len(centres) // _RATIO, 2)
        knots = np.round(np.linspace(0, len(nodes) - 1, intervals + 1)).astype(int)
        padded = np.pad(knots, degree, mode="edge")
        coarse_centres = np.convolve(padded[1:-1], np.ones(degree) / degree, "valid")
        cell = np.searchsorted((coarse_centres[1:] + coarse_centres[:-1]) / 2, centres)
        means = weights @ functions
        means[np.bincount(cell, means)[cell] == 0] = 1  # any contrast will do where no rows are
        levels.append(functions @ chain_contrasts(means, cell, np.arange(len(cell))))
        functions = sparse.csr_array(
            scipy.interpolate.BSpline.design_matrix(nodes, nodes[padded], degree)
        )
        centres = coarse_centres
    last = functions.toarray()
    moments = np.vander(nodes / nodes[-1], order).T * (weights + 1e-9 * (weights == 0))
    columns = last @ linalg.null_space(moments @ last)
    return sparse.csr_array(sparse.hstack([*levels, sparse.csr_array(columns - weights @ columns)]))
