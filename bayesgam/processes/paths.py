"""Random paths of a series at times that are not its nodes: in its gaps, and beyond its ends.

A path is built by halving intervals, with random numbers that are seeded by their place in time. So
each time has one value in a draw, whichever other times are asked for.
"""

from collections.abc import Callable

import numpy as np

from bayesgam.errors import DataError
from bayesgam.processes.series import Series, WhiteNoise
from bayesgam.processes.times import Placement
from bayesgam.processes.walks import Walk
from bayesgam.state import Array

_FINEST = 2.0**-12  # of a step: the interval within which a path is straight
_FURTHEST = 100_000  # steps ahead, of a walk of the second order


class Path:
    """What the nodes leave to chance, as draws by `width` independent series of sd 1."""

    def __init__(
        self, series: Series, x: Array, generator: Callable[..., np.random.Generator], width: int
    ) -> None:
        """`generator` starts a stream of random numbers from whole numbers."""
        self.series = series
        self.x = x
        self.generator = generator
        self.shape = (len(x), width)
        self._recent: dict[tuple[float, ...], Array] = {}  # the values on the way to the last time

    def _noise(self, *place: float) -> Array:
        words = np.frombuffer(np.array(place, dtype=float).tobytes(), np.uint32)
        return self.generator(*words).standard_normal(self.shape)

    def at(self, before: int, after: int, since: float, until: float) -> Array:
        """At the time of one row of a `Placement`."""
        steps = since if before >= 0 else until  # from the node on the near side
        if isinstance(self.series, WhiteNoise):
            return self._noise(before, steps)
        if isinstance(self.series, Walk) and self.series.order == 2:
            return self._twice_summed(before, steps)
        is_gap = before >= 0 and after >= 0
        end = self.series.nodes[after] - self.series.nodes[before] if is_gap else np.inf
        low, high = 0.0, float(end)
        at_low = at_high = np.zeros(self.shape)
        visited: dict[tuple[float, ...], Array] = {}
        while high - low > _FINEST and steps != low:
            middle = max(1.0, 2 * low) if high == np.inf else (low + high) / 2
            middle = float(np.floor(middle)) if high - low >= 2 else middle
            value = self._recent.get((before, middle))
            if value is None:
                value = self._between(middle - low, high - middle, at_low, at_high, before, middle)
            visited[before, middle] = value
            if steps >= middle:
                low, at_low = middle, value
            else:
                high, at_high = middle, value
        self._recent = visited
        return at_low + (at_high - at_low) * ((steps - low) / (high - low))

    def _between(
        self, since: float, until: float, at_low: Array, at_high: Array, *place: float
    ) -> Array:
        is_open = until == np.inf
        placement = Placement(
            before=np.array([0]),
            after=np.array([-1 if is_open else 1]),
            since=np.array([since]),
            until=np.array([0.0 if is_open else until]),
        )
        first, second, variance = (part.T for part in self.series.bridge(placement, self.x))
        return first * at_low + second * at_high + np.sqrt(variance) * self._noise(*place)

    def _twice_summed(self, side: int, steps: float) -> Array:
        """Σ(steps − j)·ε_j over j below `steps`, from the sums of ε_j and of j·ε_j."""
        if steps > _FURTHEST:
            raise DataError(f'bs="rw2" draws paths of up to {_FURTHEST:,} steps. Ask for less.')
        count = int(np.ceil(steps))
        done = max(
            (key[1] for key in self._recent if key[0] == side and key[1] <= count), default=0
        )
        sums = self._recent.get((side, done), np.zeros((2, *self.shape)))
        for j in range(int(done), count):
            sums = sums + np.multiply.outer([1, j], self._noise(side, j))
        self._recent = {(side, count): sums}
        return steps * sums[0] - sums[1]
