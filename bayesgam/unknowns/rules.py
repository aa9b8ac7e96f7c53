"""Choose the nodes of all units: as few as give their likelihood closely at some probes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.errors import listing
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.unknowns.branches import Branches
from bayesgam.unknowns.integrals import Integrals, NodeRows, Nodes, Runs, log_terms
from bayesgam.unknowns.parts import Probes
from bayesgam.unknowns.points import point_counts

# The error that is aimed for in the whole log likelihood, as an sd over the probes. An estimate is
# then off by less than so many of its standard deviations.
TOLERANCE = 0.05
CHECK = "Unknown covariates"  # the heading of a finding
_MOST_ERROR = 0.5  # without a warning
_FEW_NODES = 8_000
_FINEST = 9  # level of refinement, which has 500 points for one unknown
_MOST_POINTS = 2048  # of a branch
_NODES_PER_UNIT, _LEAST_BUDGET = 50, 100_000
_PRUNED = 25.0  # below the highest log term of a unit
_FINE_POINTS = 60, 150  # of a unit, with one unknown or more, from which its quantiles are read
_PROBES = 10
_BLOCK = 400_000  # probes times nodes, in memory at once


@dataclass(frozen=True, eq=False)
class Rule:
    """Nodes that are sorted by their units, and the `error` that refinement has left."""

    nodes: Nodes
    rows: dict[str, NodeRows]  # of each response that reads them
    error: float

    @property
    def findings(self) -> tuple[tuple[str, bool, str], ...]:
        """One for `check()`, if the nodes were too few."""
        if self.error <= _MOST_ERROR:
            return ()
        message = (
            f"The integral over the unknown values of {listing(self.nodes.values)} is rough, so "
            f"estimates may be off by up to {min(self.error, 9):.1f} standard deviations. Lower k "
            "in their smooths, let fewer be unknown in one row, or impute beforehand and use "
            "bayesgam.pool."
        )
        return ((CHECK, False, message),)

    def log_terms(self, probes: Mapping[str, Probes]) -> Array:
        return log_terms(self.nodes, self.rows, probes)

    def blocks(self, probes: Mapping[str, Probes]) -> list[dict[str, Probes]]:
        """Many probes, a few at a time."""
        count = next(iter(probes.values())).column_weights.shape[1]
        chunks = spans(count, _BLOCK // len(self.nodes))
        return [{name: each.take(chunk) for name, each in probes.items()} for chunk in chunks]

    def log_likelihoods(self, probes: Mapping[str, Probes]) -> Array:
        """Probes by the units that have unknown values."""
        runs = self.nodes.runs
        return np.vstack([runs.log_sum(self.log_terms(block)) for block in self.blocks(probes)])


def adapted_rule(
    integrals: Integrals,
    probes: Mapping[str, Probes],
    fineness: float = 0.0,
    tolerance: float = 3 * TOLERANCE,
) -> Rule:
    """With a `fineness` of 1, the nodes are so many that they can stand for draws of the values.

    Once the nodes are many, the error need only be within `tolerance`. If that is infinite, the
    rule is a rough one, whose error is not known.
    """
    branches = Branches.of(integrals, probes)
    every, dimensions = np.arange(len(branches.units)), branches.dimensions
    of_units = Runs(branches.units)

    def integrated(chosen: Array, levels: Array) -> Array:
        nodes, owners = branches.nodes(chosen, levels)
        return Runs(owners).log_sum(branches.log_terms(nodes))

    levels = np.zeros(len(every), dtype=int)
    present = integrated(every, levels)
    if fineness:
        wanted = (
            fineness * np.where(dimensions > 1, *_FINE_POINTS[::-1]) * of_units.shares(present[0])
        )
        for _ in range(_FINEST):
            levels += (point_counts(dimensions, levels) < wanted) & (dimensions > 0)
        present = integrated(every, levels)
    is_rough = tolerance == np.inf and point_counts(dimensions, levels).sum() > _FEW_NODES
    finer = present if is_rough else integrated(every, levels + 1)
    budget = max(_NODES_PER_UNIT * len(of_units.labels), _LEAST_BUDGET)
    while True:
        errors = _errors(present, finer, of_units)
        chosen = _to_refine(errors, dimensions, levels, budget, tolerance)
        if not len(chosen):
            break
        levels[chosen] += 1
        present[:, chosen] = finer[:, chosen]
        finer[:, chosen] = integrated(chosen, levels[chosen] + 1)

    nodes = branches.nodes(every, levels)[0]
    logs = branches.log_terms(nodes)
    is_kept = (logs >= nodes.runs.spread(nodes.runs.max(logs)) - _PRUNED) & np.isfinite(logs)
    is_kept[0, nodes.runs.starts] |= ~nodes.runs.max(is_kept.any(axis=0))  # no unit is lost
    nodes = nodes.take(is_kept.any(axis=0))
    return Rule(nodes, integrals.node_rows(nodes), _spread(errors.sum(axis=1)))


def spread_of_probes(column_weights: Array, theta: Array) -> tuple[Array, Array]:
    """From draws in columns: their centre, a few of them, and those far out in each scalar."""
    count = column_weights.shape[1]
    outer = np.argsort(theta, axis=1)[:, [count // 100, -1 - count // 100]]
    chosen = np.append(np.linspace(0, count - 1, _PROBES).astype(int), outer)
    return (
        np.column_stack([column_weights.mean(axis=1), column_weights[:, chosen]]),
        np.column_stack([np.median(theta, axis=1), theta[:, chosen]]),
    )


@np.errstate(all="ignore")
def _errors(present: Array, finer: Array, of_units: Runs) -> Array:
    """Each branch's share of the relative error in its unit's likelihood, as probes by branches."""
    totals = of_units.spread(np.maximum(of_units.log_sum(present), of_units.log_sum(finer)))
    return np.nan_to_num(np.exp(present - totals) - np.exp(finer - totals))


def _spread(errors: Array) -> Any:
    """The root mean square of the differences from the central probe."""
    return np.sqrt(np.sum((errors - errors[0]) ** 2, axis=0) / max(len(errors) - 1, 1))


def _to_refine(
    errors: Array, dimensions: Array, levels: Array, budget: int, tolerance: float
) -> Array:
    """The branches whose errors matter, or as many of the worst as the budget allows."""
    counts, more = point_counts(dimensions, levels), point_counts(dimensions, levels + 1)
    tolerance = tolerance if counts.sum() > _FEW_NODES else TOLERANCE
    spreads = _spread(errors)
    sizes = np.abs(errors).max(axis=0) / tolerance
    if max(np.linalg.norm(spreads), _spread(errors.sum(axis=1)) / 2) > tolerance:
        gains = spreads**2 / counts  # for each node that is added
        sizes = np.maximum(sizes, gains / np.average(gains, weights=counts))
    wanted = np.flatnonzero(
        (sizes > 1) & (levels < _FINEST) & (counts < more) & (more <= _MOST_POINTS)
    )
    wanted = wanted[np.argsort(-sizes[wanted], kind="stable")]
    return np.sort(wanted[counts.sum() + np.cumsum((more - counts)[wanted]) <= budget])
