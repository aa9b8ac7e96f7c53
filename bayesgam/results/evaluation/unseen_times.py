"""A latent series at times that are not its nodes: in its gaps, and beyond its ends.

There it is its mean given the nodes, plus what those leave to chance. That part is built by halving
intervals, with random numbers that are seeded by their place in time. So each time has one value in
a draw, whichever other times are asked for, and the values form a path of the process.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import sparse

from bayesgam.errors import DataError
from bayesgam.fitted.belief import Belief
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.predictors.placed import Placed
from bayesgam.processes.base import Process
from bayesgam.processes.series import Autoregression, Series, WhiteNoise
from bayesgam.processes.times import Placement
from bayesgam.processes.walks import Walk
from bayesgam.state import Array
from bayesgam.tables.table import Table
from bayesgam.terms.latent import Latent, ProcessPenalty, sparse_row_kronecker

_FINEST = 2.0**-12  # of a step: the interval within which a path is straight
_FURTHEST = 100_000  # steps ahead, of a walk of the second order
_KEPT = 8  # maps of new times, for each term
_MAPS: weakref.WeakKeyDictionary[Belief, dict[Placed, Callable[..., Array]]]
_MAPS = weakref.WeakKeyDictionary()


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


@dataclass(frozen=True)
class UnseenTimes:
    """A latent term's rows at such times. `frame` has only those rows."""

    placed: Placed
    rows: Array
    frame: Table

    @property
    def _term(self) -> Latent:
        assert isinstance(self.placed.term, Latent)
        return self.placed.term

    @cached_property
    def _placement(self) -> Placement:
        return self._term.placement(self.frame)

    @cached_property
    def _in_space(self) -> sparse.csr_array:
        """The rows by the functions of the field, or by one constant; times any `by`."""
        term = self._term
        weights = sparse.diags_array(term.multiplier(self.frame), format="csr")
        for process, margin in zip(term.processes, term.margins, strict=True):
            if process is not term.series:
                return weights @ process.functions(margin.points(self.frame))
        return weights @ sparse.csr_array(np.ones((len(self.frame), 1)))

    def _parameters(self, hyper: Array) -> tuple[Array, Array, tuple[Process, Array] | None]:
        """For rows of hyperparameters: τ, the series' x, and any field with its x."""
        penalty, parameters = self._term.penalty, hyper[:, self.placed.hyper]
        assert isinstance(penalty, ProcessPenalty)
        pairs = penalty.with_extras(parameters)
        x = next(x for process, x in pairs if isinstance(process, Series))
        series = self._term.series
        placement = self._placement
        is_fractional = (placement.since % 1).any() or (placement.until % 1).any()
        if isinstance(series, Autoregression) and is_fractional and (series.rho(x) < 0).any():
            raise DataError(
                f"{self.placed.label}: rho may be negative, which means nothing between whole "
                f"steps of {series.times.step.name}. Space the times as they were in the fit."
            )
        field = next((pair for pair in pairs if not isinstance(pair[0], Series)), None)
        return np.exp(parameters[:, 0]), x, field

    def _columns(self, in_time: sparse.csr_array) -> sparse.csr_array:
        factors = [in_time, self._in_space]
        if self._term.processes[0] is not self._term.series:
            factors.reverse()
        return sparse_row_kronecker(*factors) @ self._term.transform

    def block(self, hyper: Array) -> sparse.csr_array:
        """Its columns, at one value of the hyperparameters."""
        assert self._term.series is not None
        x = self._parameters(hyper[None])[1][0]
        return self._columns(self._term.series.given_nodes(self._placement, x))

    def variance(self, hyper: Array) -> Array:
        """What the nodes leave, likewise."""
        assert self._term.series is not None
        tau, x, field = self._parameters(hyper[None])
        in_space = (self._in_space**2).sum(axis=1)
        if field:
            in_space = SparseInverse.of(field[0].precision(field[1][0])).quadratic(self._in_space)
        return tau**2 * self._term.series.variance(self._placement, x)[:, 0] * in_space

    def draws(self, belief: Belief) -> Array:
        """Its rows by draws, each with that draw's own hyperparameters."""
        series, placement = self._term.series, self._placement
        assert series is not None
        tau, x, field = self._parameters(belief.hyper)
        values = np.zeros((len(self.rows), len(tau)))
        for nodes, weights in series.neighbours(placement, x):
            columns = self._columns(series.at_nodes[nodes])
            used = np.unique(columns.indices)
            values += weights * (columns[:, used] @ belief.weights[self.placed.places[used]])
        path = Path(
            series, x, partial(belief.stream.generator, self.placed.label), self._in_space.shape[1]
        )
        chance: Callable[..., Array] = path.at
        if field:  # whose maps take long to draw, and serve many slices of rows
            drawn = lru_cache(_KEPT)(partial(_map_at, path, *field))
            chance = _MAPS.setdefault(belief, {}).setdefault(self.placed, drawn)
        table = np.column_stack(
            [placement.before, placement.after, placement.since, placement.until]
        )
        times, which = np.unique(table, axis=0, return_inverse=True)
        for number, (before, after, since, until) in enumerate(times):
            rows = np.flatnonzero(which.ravel() == number)
            values[rows] += tau * (
                self._in_space[rows] @ chance(int(before), int(after), since, until).T
            )
        return values


def _map_at(path: Path, field: Process, x: Array, *time: float) -> Array:
    """Draws by the field's functions."""
    before, after, since, until = time
    return field.draw(x, path.at(int(before), int(after), since, until))
