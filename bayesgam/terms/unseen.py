"""A term at rows with groups or times that the fit never saw.

There a term is what its coefficients give, plus a part that they leave to chance.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from bayesgam.errors import DataError
from bayesgam.linalg.matrix import Block
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.processes.base import Process
from bayesgam.processes.paths import Path
from bayesgam.processes.series import Autoregression, Series
from bayesgam.processes.times import Placement
from bayesgam.state import Array
from bayesgam.terms.process_penalty import ProcessPenalty

_KEPT_MAPS = 8  # of a field at new times, which take long to draw and serve many slices of rows


@dataclass(frozen=True)
class NewGroup:
    """A group that the fit does not know: its rows, and the columns of its effects there."""

    name: str
    rows: Array
    columns: Array


@dataclass(frozen=True)
class NewTimes:
    """The rows of a latent term whose times are not nodes of its series.

    `parameters` are always those of the term's penalty.
    """

    label: str
    rows: Array
    series: Series
    placement: Placement  # of those rows among the series' nodes
    in_space: sparse.csr_array  # those rows by the field's functions or one constant, times `by`
    penalty: ProcessPenalty
    transform: sparse.csr_array  # the processes' functions by the term's coefficients

    def block(self, parameters: Array) -> sparse.csr_array:
        """The rows by the coefficients: the term's mean given the nodes."""
        extras = self._split(parameters[None])[1][0]
        return self._columns(self.series.given_nodes(self.placement, extras))

    def variance(self, parameters: Array) -> Array:
        """The term's variance in each row, given the nodes."""
        tau, extras, spatial = self._split(parameters[None])
        in_space = (self.in_space**2).sum(axis=1)
        if spatial:
            precision = spatial[0].precision(spatial[1][0])
            in_space = SparseInverse.of(precision).quadratic(self.in_space)
        return tau**2 * self.series.variance(self.placement, extras)[:, 0] * in_space

    def draws(
        self,
        parameters: Array,
        coefficients: Callable[[Array], Array],
        generator: Callable[..., np.random.Generator],
        cache: dict[str, Callable[..., Array]],
    ) -> Array:
        """The rows by draws, with one row of `parameters` for each draw.

        Args:
            parameters: Draws by parameters.
            coefficients: Gives the term's coefficients at some places, as places by draws.
            generator: Starts a stream of random numbers from whole numbers.
            cache: Keeps a field's maps between calls with the same draws.
        """
        series, placement = self.series, self.placement
        tau, extras, spatial = self._split(parameters)
        values = np.zeros((len(self.rows), len(tau)))
        for nodes, node_weights in series.neighbours(placement, extras):
            columns = self._columns(series.at_nodes[nodes])
            used = np.unique(columns.indices)
            values += node_weights * (columns[:, used] @ coefficients(used))
        path = Path(series, extras, generator, self.in_space.shape[1])
        chance: Callable[..., Array] = path.at
        if spatial:
            maps = lru_cache(_KEPT_MAPS)(partial(_map_at, path, *spatial))
            chance = cache.setdefault("maps", maps)
        table = np.column_stack(
            [placement.before, placement.after, placement.since, placement.until]
        )
        times, which = np.unique(table, axis=0, return_inverse=True)
        for number, (before, after, since, until) in enumerate(times):
            rows = np.flatnonzero(which.ravel() == number)
            by_function = chance(int(before), int(after), since, until)
            values[rows] += tau * (self.in_space[rows] @ by_function.T)
        return values

    def _split(self, parameters: Array) -> tuple[Array, Array, tuple[Process, Array] | None]:
        """Split rows of parameters into τ, the series' extras, and any field with its extras."""
        series, placement = self.series, self.placement
        pairs = self.penalty.with_extras(parameters)
        extras = next(x for process, x in pairs if isinstance(process, Series))
        is_fractional = (placement.since % 1).any() or (placement.until % 1).any()
        if isinstance(series, Autoregression) and is_fractional and (series.rho(extras) < 0).any():
            raise DataError(
                f"{self.label}: rho may be negative, which means nothing between whole "
                f"steps of {series.times.step.name}. Space the times as they were in the fit."
            )
        spatial = next((pair for pair in pairs if not isinstance(pair[0], Series)), None)
        return np.exp(parameters[:, 0]), extras, spatial

    def _columns(self, in_time: sparse.csr_array) -> sparse.csr_array:
        factors = [in_time, self.in_space]
        if not isinstance(self.penalty.processes[0], Series):
            factors.reverse()
        return sparse_row_kronecker(*factors) @ self.transform


@dataclass(frozen=True)
class BlockWithUnseen:
    """A term's columns, which are zero for unseen groups and times, and what is left to chance."""

    block: Block
    new_groups: list[NewGroup] = field(default_factory=list)
    new_times: NewTimes | None = None


def _map_at(path: Path, spatial: Process, extras: Array, *time: float) -> Array:
    """A field at one time, as draws by its functions."""
    before, after, since, until = time
    return spatial.draw(extras, path.at(int(before), int(after), since, until))


def sparse_row_kronecker(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Row by row products of all columns, with the right one's varying fastest."""
    entries = left.tocoo()
    pairs = right[entries.row].tocoo()  # a copy of its row for each entry on the left
    columns = entries.col[pairs.row].astype(np.int64) * right.shape[1] + pairs.col
    shape = (left.shape[0], left.shape[1] * right.shape[1])
    values = entries.data[pairs.row] * pairs.data
    return sparse.csr_array((values, (entries.row[pairs.row], columns)), shape)
