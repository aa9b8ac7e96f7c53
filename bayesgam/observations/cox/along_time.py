"""A Cox model's log hazard along time, at the rows of a table, and its integral.

The log hazard is a steady part, which is a row's own, plus a part that varies with time. Rows that
agree in all that the second part reads have one *profile*, and share the work on it. After the
last exit of the training data, the hazard stays as it was then.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bayesgam import limits
from bayesgam.errors import listing, warn
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Literal, walk
from bayesgam.linalg.matrix import dense
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric
from bayesgam.tables.table import Table

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_STEPS = 6  # of constant hazard in each panel, from which new times are drawn
_TRIAL_ROWS = 200  # on which the panels are tried
_MOST_HALVINGS = 4
# Errors in the mean of a column along a row's time, in sds of that column:
_SMALL_ERROR = 2e-3
_LARGE_ERROR = 1e-2
_MANY_PIECES = 50_000  # from which any error short of a large one will do


@dataclass(frozen=True)
class Quadrature:
    """The integral of f over each range is pieces·weights·f(nodes)."""

    nodes: Table  # the variables that the varying part reads
    weights: sparse.csr_array  # pieces by nodes; a piece is one profile's panel, or a part of one
    pieces: sparse.csr_array  # ranges by pieces, of ones


class AlongTime:
    """Some terms and offsets, at the rows of a table of the data's own columns."""

    def __init__(
        self,
        predictors: Predictors,
        timeline: Timeline,
        terms: Sequence[Placed],
        offsets: Sequence[str],
        table: Table,
    ) -> None:
        self.predictors = predictors
        self.timeline = timeline
        self.table = table
        follows_time = set(self.timeline.varying)
        self.varying = [placed for placed in terms if timeline.moves(placed.term)]
        self.steady = [placed for placed in terms if placed not in self.varying]
        self.varying_offsets = tuple(name for name in offsets if name in follows_time)
        self.steady_offsets = tuple(name for name in offsets if name not in follows_time)
        names = [name for placed in self.varying for name in placed.term.variables]
        self._variables = [
            predictors.variables[name]
            for name in dict.fromkeys([*names, *self.varying_offsets])
            if name != self.timeline.time
        ]
        inputs = [name for variable in self._variables for name in variable.inputs]
        self._inputs = [name for name in dict.fromkeys(inputs) if name != self.timeline.time]

    @cached_property
    def profiles(self) -> Array:
        """For each row, the first one that has its profile."""
        columns = [self.table[name] for name in self._inputs]
        values = [c.codes if isinstance(c, Factor) else c.values for c in columns]
        keys = np.column_stack([np.zeros(len(self.table)), *values])
        _, first, codes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return first[codes.ravel()]

    def frame(self, rows: Array, times: Array) -> Table:
        """The variables of the varying part, for each of some rows at its own time."""
        extent = self.predictors.variables[self.timeline.time].extent
        assert isinstance(extent, Numeric)
        time = {self.timeline.time: replace(extent, values=np.minimum(times, self.timeline.last))}
        columns = {name: self.table[name].take(rows) for name in self._inputs}
        table = Table(columns | time, self.table.index[rows])
        computed = {variable.label: variable.evaluate(table) for variable in self._variables}
        return Table(computed | time, table.index)

    def offset(self, frame: Table) -> Array:
        """The offset of the varying part, at the rows of a `frame`."""
        return total_offset(self.varying_offsets, frame) + self.timeline.log_rate

    def _edges(self, rows: Array) -> Array:
        """Each row's panel edges, among them any times at which time > 90 or time > x jumps."""
        timeline = self.timeline
        computed = [v for v in self._variables if v.label in timeline.varying]
        parts = [part for variable in computed for part in walk(parse(variable.text))]
        numbers = [p.value for p in parts if isinstance(p, Literal) and isinstance(p.value, float)]
        inside = [number for number in numbers if timeline.first < number < timeline.last]
        common = np.tile(np.union1d(timeline.edges, inside), (len(rows), 1))
        columns = [
            self.table[name] for name in self._inputs if any(name in v.inputs for v in computed)
        ]
        of_rows = [c.values[rows] for c in columns if isinstance(c, Numeric) and c.values.ndim == 1]
        return np.sort(
            np.column_stack([common, *of_rows]).clip(timeline.first, timeline.last), axis=1
        )

    def quadrature(self, rows: Array, starts: Array, ends: Array) -> Quadrature:
        """Gauss's rule in log time, over a range of time for each of some rows.

        The panels are fixed, so no range's integral depends on the others that are asked for.
        """
        cuts = np.column_stack([self._edges(rows), ends]).clip(starts[:, None], ends[:, None])
        cuts[:, :-1] = np.minimum(cuts[:, :-1], self.timeline.last)
        ranges, panels = np.nonzero(np.diff(cuts, axis=1) > 0)
        found = pd.DataFrame(
            {
                "profile": self.profiles[rows[ranges]],
                "start": cuts[ranges, panels],
                "end": cuts[ranges, panels + 1],
            }
        )
        piece_of = found.groupby(list(found), sort=False).ngroup().to_numpy()
        distinct = found.drop_duplicates()
        count = len(distinct)
        width = sum(placed.term.size for placed in self.varying if not placed.group_variables)
        limits.check_size("The hazard along time", width, count * len(_NODES))

        times, weights = self._gauss(distinct["start"].to_numpy(), distinct["end"].to_numpy())
        owners = np.repeat(np.arange(count), len(_NODES))
        return Quadrature(
            nodes=self.frame(distinct["profile"].to_numpy()[owners], times.ravel()),
            weights=sparse.csr_array(
                (weights.ravel(), (owners, np.arange(len(owners)))), (count, len(owners))
            ),
            pieces=sparse.csr_array((np.ones(len(ranges)), (ranges, piece_of)), (len(rows), count)),
        )

    def _gauss(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Nodes and weights, as pieces by nodes. They are exact for a constant hazard."""
        origins = starts[:, None] + self.timeline.shift
        lengths = (ends - starts)[:, None]
        growth = np.expm1(np.log1p(lengths / origins) * (_NODES + 1) / 2)
        weights = _WEIGHTS * (1 + growth)
        weights *= lengths / weights.sum(axis=1, keepdims=True)
        return starts[:, None] + origins * growth, weights

    def steps(self, rows: Array) -> "TimeSteps":
        """A fine division of time, from which new times are drawn."""
        profiles, profile_of = np.unique(self.profiles[rows], return_inverse=True)
        logs = np.log(self._edges(profiles) + self.timeline.shift)
        steps = np.arange(_STEPS) / _STEPS
        fine = logs[:, :-1, None] + np.diff(logs)[..., None] * steps
        fine = np.column_stack([fine.reshape(len(profiles), -1), logs[:, -1]])
        starts = np.maximum(np.exp(fine) - self.timeline.shift, self.timeline.first)
        middles = np.column_stack([(starts[:, :-1] + starts[:, 1:]) / 2, starts[:, -1]])
        frame = self.frame(np.repeat(profiles, starts.shape[1]), middles.ravel())
        return TimeSteps(frame, starts, profile_of)


@dataclass(frozen=True)
class TimeSteps:
    """Short spans of time, in which the hazard is taken as constant. The last has no end."""

    middles: Table  # the variables of the varying part, by profile and then by step
    starts: Array  # profiles by steps
    profiles: Array  # of the rows

    def draw(
        self,
        generator: np.random.Generator,
        steady: Array,
        varying: Array,
        entries: Array | None = None,
    ) -> Array:
        """Times as rows by draws, by inverting the cumulative hazard at exponential variates.

        The log hazard's `steady` part is rows by draws, and its `varying` part `middles` by draws.
        """
        hazards = np.exp(varying).reshape(*self.starts.shape, -1)
        cumulative = np.zeros(hazards.shape)
        np.cumsum(hazards[:, :-1] * np.diff(self.starts)[..., None], axis=1, out=cumulative[:, 1:])
        profile = self.profiles[:, None]
        draws = np.arange(hazards.shape[2])
        target = generator.standard_exponential(steady.shape) * np.exp(-steady)
        if entries is not None:
            step = (self.starts[self.profiles, 1:] <= entries[:, None]).sum(axis=1, keepdims=True)
            elapsed = entries[:, None] - self.starts[profile, step]
            target += cumulative[profile, step, draws] + elapsed * hazards[profile, step, draws]

        # A binary search for the last step that starts below the target.
        last = self.starts.shape[1] - 1
        step = np.zeros(steady.shape, dtype=int)
        for jump in 2 ** np.arange(last.bit_length())[::-1]:
            trial = np.minimum(step + jump, last)
            step = np.where(cumulative[profile, trial, draws] <= target, trial, step)
        left = target - cumulative[profile, step, draws]
        return self.starts[profile, step] + left / hazards[profile, step, draws]


def with_enough_panels(
    predictors: Predictors,
    timeline: Timeline,
    terms: Sequence[Placed],
    table: Table,
    entries: Array,
    exits: Array,
) -> Timeline:
    """The timeline, with its panels halved until that no longer moves the integral of any column.

    Otherwise a wiggly term could rise at the events and fall at the nodes, at no cost.
    """
    (predictor,) = predictors.predictors
    offsets = [name for name in predictor.offsets if name in timeline.varying]
    labels = [*(placed.label for placed in terms), *offsets]
    if not labels:
        return timeline
    profiles = len(np.unique(AlongTime(predictors, timeline, terms, offsets, table).profiles))
    order = np.lexsort([entries, exits])
    rows = order[np.unique(np.linspace(0, len(order) - 1, _TRIAL_ROWS).astype(int))]
    table, entries, exits = table.take(rows), entries[rows], exits[rows]

    def integrals(timeline: Timeline) -> list[tuple[Array, Array]]:
        """For each label: rows by columns, and the sd of each column over the time at risk."""
        along = AlongTime(predictors, timeline, terms, offsets, table)
        rule = along.quadrature(np.arange(len(rows)), entries, exits)
        weights = rule.pieces @ rule.weights
        shares = weights.sum(axis=0) / weights.sum()
        blocks = [placed.term.block(rule.nodes) for placed in terms]
        blocks += [total_offset((name,), rule.nodes)[:, None] for name in offsets]
        variances = [shares @ (block * block) - (shares @ block) ** 2 for block in blocks]
        return [
            (dense(weights @ block), np.sqrt(np.where(variance > 0, variance, np.inf)))
            for block, variance in zip(blocks, variances, strict=True)
        ]

    coarse = integrals(timeline)
    for _ in range(_MOST_HALVINGS):
        finer = timeline.halved()
        fine = integrals(finer)
        errors = [
            np.max(np.linalg.norm(before - after, axis=0) / sds) / np.linalg.norm(exits - entries)
            for (before, _), (after, sds) in zip(coarse, fine, strict=True)
        ]
        is_costly = profiles * len(finer.edges) > _MANY_PIECES
        if max(errors) < (_LARGE_ERROR if is_costly else _SMALL_ERROR):
            return timeline
        timeline, coarse = finer, fine
    if rough := [name for name, error in zip(labels, errors, strict=True) if error > _LARGE_ERROR]:
        warn(
            f"{listing(rough)} changes too fast with time for the hazard to be integrated well, so "
            "the estimates may be wrong. Use a smoother term, or split each row into short spans "
            "with Surv(entry, exit, event), and give the term's value in each as a column."
        )
    return timeline
