"""Who is at risk at each event, and sums over those rows, in time proportional to the rows."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Matrix, Value
from bayesgam.families.cox import events_of
from bayesgam.families.observed import Observations
from bayesgam.observations.response.ties import with_ties
from bayesgam.observations.separation import separated_coefficients
from bayesgam.state import Array

_MANY_TIES = 0.1  # of those at risk, who fail together with a typical event


class ArrayOps(NumericOps):
    """The `ops` of arrays, with the two functions of whole vectors that hazards need."""

    @staticmethod
    def dot(matrix: Matrix, x: Array) -> Array:
        return matrix @ x

    @staticmethod
    def band_solve(factor: Array, x: Array, transposed: bool = False) -> Array:
        if not x.size:  # on which SciPy's wrapper corrupts memory
            return x
        solved, _ = linalg.lapack.dtbtrs(factor, x, uplo="L", trans="T" if transposed else "N")
        return solved


class RiskSets:
    """One set for each distinct time of an event in each stratum, in that order.

    A row is in the sets from its `first` up to, but not including, its `stop`: those after its
    entry, and not after its exit. The sums take vectors of any `ops`, or arrays of columns.
    """

    def __init__(self, data: Observations, strata: Array, resolution: float) -> None:
        """Times that differ by no more than the `resolution` are tied."""
        data = with_ties(data, resolution)
        self.weights = data.weights
        self.is_event = events_of(data) > 0
        times = np.unique(data.y[self.is_event])

        def key(values: Array) -> Array:
            return strata * (len(times) + 1) + np.searchsorted(times, values, "right")

        keys = np.unique(key(data.y)[self.is_event])
        self.strata, ranks = np.divmod(keys, len(times) + 1)
        self.times = times[ranks - 1]
        self.first = np.searchsorted(keys, key(np.broadcast_to(data.lowest, len(data))), "right")
        self.stop = np.searchsorted(keys, key(data.y), "right")
        self.of_event = np.maximum(self.stop - 1, 0)  # the set of a row's event, if it has one
        self.events = np.bincount(self.of_event, self.weights * self.is_event, len(keys))

        # A running sum that starts anew in each stratum is the solution of a bidiagonal system.
        continues = np.append(np.diff(self.strata) == 0, False)
        self._differences = np.array([np.ones(len(keys)), -1.0 * continues])
        seen = np.flatnonzero(self.stop > self.first)
        late = seen[self.first[seen] > np.searchsorted(self.strata, strata[seen])]
        signs = np.append(np.ones(len(seen)), -np.ones(len(late)))
        places = (np.append(seen, late), np.append(self.stop[seen], self.first[late]) - 1)
        self._ends = sparse.csr_array((signs, places), (len(data), len(keys)))
        self._ends_transposed = self._ends.T.tocsr()

    def over_members(self, ops: Any, values: Value) -> Value:
        """For each set, the sum of a value of each row in it."""
        return ops.band_solve(self._differences, ops.dot(self._ends_transposed, values), True)

    def running_sum(self, ops: Any, values: Value) -> Value:
        """For each set, the sum of a value of the sets so far in its stratum."""
        return ops.band_solve(self._differences, values)

    def while_at_risk(self, ops: Any, values: Value) -> Value:
        """For each row, the sum of a value of each set that it is in."""
        return ops.dot(self._ends, self.running_sum(ops, values))

    def jumps(self, ops: Any, ratios: Value) -> Value:
        """The steps of Breslow's cumulative baseline hazard, from each row's hazard ratio."""
        return self.events / self.over_members(ops, self.weights * ratios)

    def coarseness(self) -> str | None:
        """A message, if so many events are tied that time cannot be taken as continuous."""
        others = np.maximum(self.events - 1, 0) / self.over_members(ArrayOps, self.weights)
        if (share := np.average(others, weights=self.events)) < _MANY_TIES:
            return None
        return (
            f"The times are coarse: {share:.0%} of those at risk fail together with a typical "
            "event, which biases the curves, and under cox.ph shrinks the effects. Give each event "
            "its interval by cens() in a weibull, or fit a row for each period at risk as a "
            "binomial with the cloglog link."
        )

    def runaway_direction(self, columns: Array) -> Array:
        """A d with which each event has the highest Xd in its set, and not all tie; or zeros.

        The partial likelihood rises without end along it. Of the many pairs of an event and another
        row, the search starts with neighbours in time, and adds those that stand in its way.
        """
        events = np.flatnonzero(self.is_event)
        leader = np.zeros(len(self.times), dtype=int)  # one event of each set
        leader[self.of_event[events]] = events
        rows = np.flatnonzero(self.stop > self.first)
        earlier = rows[self.stop[rows] - 2 >= self.first[rows]]
        gaps = np.vstack(
            [
                columns[events] - columns[leader[self.of_event[events]]],
                columns[leader[self.of_event[rows]]] - columns[rows],
                columns[leader[self.of_event[earlier] - 1]] - columns[earlier],
            ]
        )
        sizes = np.abs(gaps).max(axis=0).clip(1e-300)
        while (direction := separated_coefficients(gaps / sizes, np.ones(len(gaps))) / sizes).any():
            moves = columns @ direction
            sets = moves[leader]
            lowest = [
                a + np.argmin(sets[a:b])
                for a, b in zip(self.first[rows], self.stop[rows], strict=True)
            ]
            more = columns[leader[lowest]] - columns[rows]
            if not (is_against := more @ direction < -1e-5).any():
                break
            gaps = np.vstack([gaps, more[is_against]])
        return direction
