"""The times of a series' nodes, counted in steps, and where other times lie among them."""

from dataclasses import dataclass

import numpy as np

from bayesgam.state import Array, frozen
from bayesgam.tables import time_steps
from bayesgam.tables.columns import Clock, Numeric

_ON_GRID = 2e-3  # steps, by which a time may miss a grid
_OFF_GRID = 1e-9


@dataclass(frozen=True)
class Placement:
    """For each of some times, the nodes before and after it, and the steps to each.

    A node is −1 where there is none. A time that is a node has itself before it, at 0 steps.
    """

    before: Array
    after: Array
    since: Array
    until: Array

    @property
    def is_node(self) -> Array:
        return (self.before >= 0) & (self.since == 0)

    def take(self, rows: Array) -> "Placement":
        return Placement(self.before[rows], self.after[rows], self.since[rows], self.until[rows])


@frozen("step of time")
class Step:
    """The unit in which a series counts time. It is chosen as that of ar1() errors is."""

    length: float  # in the calendar's unit
    calendar: str
    clock: Clock | None
    on_grid: bool  # whether all gaps are whole steps

    @classmethod
    def of(cls, earlier: Numeric, later: Numeric) -> "Step":
        """From all pairs of neighbouring times."""
        length, calendar, on_grid = time_steps.choose_step(earlier, later)
        return cls(length, calendar, earlier.clock, on_grid)

    @property
    def name(self) -> str:
        return time_steps.name_step(self.length, self.calendar, self.clock)

    def between(self, earlier: Array, later: Array) -> Array:
        """The steps within each pair of times, whatever the other pairs are."""
        pair = Numeric(earlier, self.clock), Numeric(later, self.clock)
        steps = time_steps.each_gap(*pair, self.calendar) / self.length
        whole = np.round(steps)
        slack = _ON_GRID * np.clip(whole, 1, 100) if self.on_grid else _OFF_GRID * (whole == 0)
        return np.where(np.abs(steps - whole) <= slack, whole, steps)


@frozen("times")
class Times:
    values: Array  # as the data have them, in order
    positions: Array  # in steps from the first
    step: Step

    @classmethod
    def of(cls, values: Array, step: Step) -> "Times":
        gaps = step.between(values[:-1], values[1:])
        return cls(values, np.append(0.0, np.cumsum(gaps)), step)

    def __len__(self) -> int:
        return len(self.values)

    def position_of(self, values: Array) -> Array:
        """In steps from the first, as counted from the nearest of these times."""
        distinct, rows = np.unique(values, return_inverse=True)
        nearest = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, distinct)
        known = self.values[nearest]
        steps = self.step.between(np.minimum(known, distinct), np.maximum(known, distinct))
        return (self.positions[nearest] + np.sign(distinct - known) * steps)[rows]


def place(nodes: Array, positions: Array) -> Placement:
    """Among the positions of some nodes, which are in order."""
    after = np.searchsorted(nodes, positions, side="right")
    before = after - 1
    after[after == len(nodes)] = -1
    return Placement(
        before=before,
        after=after,
        since=np.where(before >= 0, positions - nodes[before], 0),
        until=np.where(after >= 0, nodes[after] - positions, 0),
    )


def distinct_times(values: Array) -> Array:
    """In order. Times that differ only by rounding error are one."""
    distinct = np.unique(values)
    rounding = 8 * np.finfo(float).eps * np.abs(distinct).max()
    return distinct[np.diff(distinct, prepend=-np.inf) > rounding]
