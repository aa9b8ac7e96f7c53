"""Correct the draws of a model with unknown covariates, by nodes that suit those very draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesgam.problem.joint.integrated import IntegratedProblem
from bayesgam.sampling.correction.stand_in import StandIn
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.threads import in_threads
from bayesgam.unknowns.rules import TOLERANCE, Rule, spread_of_probes

_HOPELESS = 1.5  # an sd of the log weights
_CHECKED = 100  # draws, at which two likelihoods are compared before all are weighted


@dataclass(frozen=True)
class NodeStandIn(StandIn[IntegratedProblem]):
    """Its likelihood has few nodes, or is a quadratic. `tries` counts the node rules before it."""

    note: Callable[[Rule], None]  # which is told of each closer rule
    tries: int = 0

    def closer(self, column_weights: Array, hyper: Array) -> IntegratedProblem:
        """The problem with nodes that are close enough at these draws."""
        problem, theta = self.problem, hyper[:, self.problem.structure.first_scalar :]
        if problem.linear.quadratic:  # whose nodes were chosen for its own normal draws
            self.note(problem.rule)
            return problem.on_nodes()
        probes = problem.probes(*map(np.transpose, spread_of_probes(column_weights.T, theta.T)))
        self.note((problem := problem.adapted(probes, 2 * TOLERANCE)).rule)
        return problem

    def log_weights(self, column_weights: Array, hyper: Array) -> Array | None:
        points = np.hstack([column_weights, hyper[:, self.problem.structure.first_scalar :]])
        exact, rough = _Values(self.closer(column_weights, hyper)), _Values(self.problem)
        some = points[:: max(len(points) // _CHECKED, 1)]
        if (spread := np.std(exact(some) - rough(some))) < TOLERANCE:
            return np.zeros(len(points))
        return exact(points) - rough(points) if spread < _HOPELESS else None


class _Values:
    """A problem's log likelihood at many points, each its column weights and then its scalars."""

    def __init__(self, problem: IntegratedProblem) -> None:
        from bayesgam.tape.ops import TapeOps
        from bayesgam.tape.program import Program
        from bayesgam.tape.traced import Traced, Untraceable

        self.problem, self.size = problem, problem.structure.size
        point = Traced.point(self.size + len(problem.structure.scalars))
        try:
            with np.errstate(all="ignore"):
                total = problem.log_likelihood(TapeOps, point[: self.size], point[self.size :])
            self.program: Program | None = Program(point, total, point[:1], problem.sampled_rows)
        except (Untraceable, TypeError, AttributeError):  # a user's family
            self.program = None

    def _at(self, point: Array) -> float:
        if self.program:
            return self.program(point)[0]
        return self.problem.linear.value(point[: self.size], point[self.size :])

    def __call__(self, points: Array) -> Array:
        if not self.problem.reads_rows:
            return np.array(list(map(self._at, points)))
        found = in_threads(lambda some: list(map(self._at, points[some])), spans(len(points), 250))
        return np.concatenate(list(found))
