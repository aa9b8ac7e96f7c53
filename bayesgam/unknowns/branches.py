"""A unit has a branch for each combination of its unknown factors' levels. Find where each lies."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesgam.errors import ModelError, listing
from bayesgam.state import Array
from bayesgam.unknowns.integrals import Integrals, Nodes, log_terms
from bayesgam.unknowns.parts import Probes
from bayesgam.unknowns.points import point_counts, standard_points

_MOST_COMBINATIONS = 1024  # of the levels of one unit's unknown factors
_SCAN = 41  # points, with which a single unknown is sought
_FIRST_REACH = 7.0  # in normal scores
_FARTHEST = 36.0  # beyond which a normal's tail underflows
_NEGLIGIBLE = 14.0  # below the highest log term
_MANY_BRANCHES = 1000  # from which the probes lie so close that a scan needs only the first
_MOST_STEPS = 25


@dataclass(frozen=True, eq=False)
class Branches:
    """The scores of a branch's d continuous unknowns are centre + root·point, in d places of each.

    `locate` changes those two in place.
    """

    integrals: Integrals
    probes: Mapping[str, Probes]
    units: Array  # in ascending order
    codes: Array  # branches by covariates, for the unknown factors
    is_continuous: Array  # branches by covariates: which of the others are unknown
    centres: Array
    roots: Array

    @classmethod
    def of(cls, integrals: Integrals, probes: Mapping[str, Probes]) -> "Branches":
        records = integrals.records
        units = np.flatnonzero(integrals.is_open)
        codes = np.zeros((len(units), len(records)))
        factors = {k: each for k, each in enumerate(records) if each.levels is not None}
        combinations = np.ones(len(units))
        for k, record in factors.items():
            assert record.levels is not None
            counts = np.where(record.is_unknown[units], len(record.levels), 1)
            if (
                combinations := np.repeat(combinations * counts, counts)
            ).max() > _MOST_COMBINATIONS:
                raise ModelError(
                    f"Some rows lack so many of {listing(each.name for each in factors.values())} "
                    f"that their levels have over {_MOST_COMBINATIONS} combinations. Merge levels, "
                    "or impute beforehand and use bayesgam.pool."
                )
            units, codes = np.repeat(units, counts), np.repeat(codes, counts, axis=0)
            places = np.arange(len(units)) - np.repeat(np.cumsum(counts) - counts, counts)
            codes[:, k] = record.levels[places]
        is_continuous = np.transpose(
            [each.is_unknown[units] & (each.levels is None) for each in records]
        )
        width = max(is_continuous.sum(axis=1).max(), 1)
        roots = np.tile(np.eye(width), (len(units), 1, 1))
        found = cls(
            integrals, probes, units, codes, is_continuous, np.zeros((len(units), width)), roots
        )
        found.locate()
        return found

    @property
    def dimensions(self) -> Array:
        return self.is_continuous.sum(axis=1)

    def _nodes(self, owners: Array, points: Array, log_volumes: Array) -> Nodes:
        """From the branch of each node, and the scores of its continuous unknowns in turn."""
        places = np.maximum(np.cumsum(self.is_continuous, axis=1) - 1, 0)[owners]
        scores = np.take_along_axis(points, places, axis=1)
        where = self.units[owners], self.codes[owners], scores, log_volumes
        return self.integrals.placed(*where, self.probes)

    def nodes(self, chosen: Array, levels: Array) -> tuple[Nodes, Array]:
        """The nodes of some branches at their levels of refinement, and each node's branch."""
        dimensions = self.dimensions[chosen]
        counts = point_counts(dimensions, levels)
        starts = np.cumsum(counts) - counts
        points = np.zeros((counts.sum(), self.centres.shape[1]))
        log_volumes = np.empty(len(points))
        for d, count in np.unique([dimensions, counts], axis=1).T:
            is_member = (dimensions == d) & (counts == count)
            members, places = chosen[is_member], starts[is_member, None] + np.arange(count)
            standard, of_points = standard_points(d, count, self.units[members])
            roots = self.roots[members, :d, :d]
            points[places, :d] = self.centres[members, None, :d] + standard @ roots.mT
            log_volumes[places] = of_points + np.linalg.slogdet(roots)[1][:, None]
        owners = np.repeat(chosen, counts)
        return self._nodes(owners, points, log_volumes), owners

    def log_terms(self, nodes: Nodes, probes: slice = slice(None)) -> Array:
        chosen = {name: each.take(probes) for name, each in self.probes.items()}
        return log_terms(nodes, self.integrals.node_rows(nodes), chosen)

    def locate(self) -> None:
        dimensions = self.dimensions
        for dimension in np.unique(dimensions[dimensions > 0]):
            chosen = np.flatnonzero(dimensions == dimension)
            if dimension == 1:
                self.roots[chosen, 0, 0] = _FIRST_REACH
            for _ in range(_MOST_STEPS):
                has_moved = self._scan(chosen) if dimension == 1 else self._match_moments(chosen)
                if not len(chosen := chosen[has_moved]):
                    break

    def _scan(self, chosen: Array) -> Array:
        """Narrow or widen each interval to all that matters. Returns which need another scan."""
        grid = self.centres[chosen, :1] + self.roots[chosen, 0, :1] * np.linspace(-1, 1, _SCAN)
        nodes = self._nodes(np.repeat(chosen, _SCAN), grid.reshape(-1, 1), np.zeros(grid.size))
        probes = slice(None if len(self.units) < _MANY_BRANCHES else 1)
        matters = _matters(self.log_terms(nodes, probes).reshape(-1, *grid.shape))
        first, last = matters.argmax(axis=1), _SCAN - 1 - matters[:, ::-1].argmax(axis=1)
        step, every = grid[:, 1] - grid[:, 0], np.arange(len(chosen))
        is_few = last - first < _SCAN // 4
        margin = np.where(is_few, 1.0, 0.5)
        low = grid[every, first] - step * np.where(first == 0, _SCAN // 2, margin)
        high = grid[every, last] + step * np.where(last == _SCAN - 1, _SCAN // 2, margin)
        low, high = np.clip([low, high], -_FARTHEST, _FARTHEST)
        is_found = matters.any(axis=1)
        moved = chosen[is_found]
        self.centres[moved, 0] = (low + high)[is_found] / 2
        self.roots[moved, 0, 0] = (high - low)[is_found] / 2
        is_wider = (low < grid[:, 0] - step) | (high > grid[:, -1] + step)
        return is_found & (is_few | is_wider)

    def _match_moments(self, chosen: Array) -> Array:
        """Move each normal to its integrand's mean and covariance. Returns which moved much."""
        d = self.dimensions[chosen[0]]
        count = int(point_counts(d, np.array(2)))
        nodes = self.nodes(chosen, np.full(len(chosen), 2))[0]
        logs = self.log_terms(nodes, slice(1)).reshape(len(chosen), count)
        standard, log_volumes = standard_points(d, count, self.units[chosen])
        weights = _tempered(logs, log_volumes - np.sum(standard**2, axis=2) / 2)
        means = np.einsum("bk,bkd->bd", weights, standard)
        gaps = standard - means[:, None]
        covariances = gaps.mT * weights[:, None] @ gaps
        roots = self.roots[chosen, :d, :d]
        self.centres[chosen, :d] += np.einsum("bij,bj->bi", roots, means)
        self.roots[chosen, :d, :d] = roots @ np.linalg.cholesky(covariances + 1e-12 * np.eye(d))
        return np.maximum(np.abs(covariances - np.eye(d)).max((1, 2)), np.abs(means).max(1)) > 0.05


@np.errstate(all="ignore")
def _matters(logs: Array) -> Array:
    """Which points of each scan are not negligible at some probe, as probes by scans by points.

    A narrow peak may lie between two points, so a local maximum counts with its parabola's height.
    """
    heights = logs - logs.max(axis=2, keepdims=True)
    before, here, after = heights[..., :-2], heights[..., 1:-1], heights[..., 2:]
    is_peak = (here > before) & (here >= after) & np.isfinite(before + after)
    peaks = np.nonzero(is_peak)
    before, top, after = before[peaks], here[peaks], after[peaks]
    here[peaks] += (after - before) ** 2 / (8 * (2 * top - before - after))
    return (heights[0] > -_NEGLIGIBLE) | (heights > 4 - _NEGLIGIBLE).any(axis=0)


def _tempered(logs: Array, log_normal: Array) -> Array:
    """Weights that lead from a normal towards the integrand, as far as enough points can follow."""
    ratios = np.maximum(logs - log_normal, -1e100)
    powers, normal = np.ones((len(logs), 1)), special.softmax(log_normal, axis=1)
    for _ in range(60):
        weights = special.softmax(log_normal + powers * ratios, axis=1)
        is_uneven = np.sum(weights**2, axis=1) > 3 * np.sum(normal**2, axis=1)
        if not is_uneven.any():
            return weights
        powers[is_uneven] /= 2
    weights[is_uneven] = normal[is_uneven]
    return weights
