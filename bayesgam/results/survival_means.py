"""Each row's probability of surviving, as something to average and to contrast."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, ModelError, collected_warnings
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.families.base import Family, Observations, Values
from bayesgam.results.extrapolation import Excess
from bayesgam.results.grids import shown_columns
from bayesgam.results.hazards import hazards_of
from bayesgam.results.means import Expected, RowValues, weighted
from bayesgam.results.populations import Node
from bayesgam.results.stencils import Stencil
from bayesgam.results.survival import warn_beyond_follow_up
from bayesgam.state import Array
from bayesgam.tables.table import Table


def parametric_survival(family: Family, times: Array) -> Callable[[Values], Array]:
    """A function of the family's parameters, with the times on a new last axis."""

    def at_time(time: float, at: Values) -> Array:
        one = np.ones((1, 1))
        if time == 0 and not family.allows(0 * one).all():
            return np.ones(np.shape(at["eta"]))
        return np.exp(family.log_tails(NumericOps, Observations(time * one, one, one), at)[1])

    return lambda at: np.stack([at_time(time, at) for time in times], axis=-1)


@dataclass(frozen=True, kw_only=True)
class CoxSurvival(Expected):
    """Until each of `times`, or else until each row's own time."""

    times: Array | None = None

    def __post_init__(self) -> None:
        structure = self.fitted.structure
        for placed in self.population.terms if self.population else ():
            if structure.follows_time(placed):
                raise ModelError(
                    f"{placed.label} changes with time, so survival cannot be integrated over its "
                    'population. Use groups="fitted" or "typical".'
                )

    @cached_property
    def _varying(self) -> tuple[str, ...]:
        assert self.fitted.structure.timeline is not None
        return self.fitted.structure.timeline.varying

    @cached_property
    def variables(self) -> list[str]:
        """Those that are free of time, and any that holds the rows' own times."""
        return [n for n in super().variables if n not in self._varying or n in self.also]

    @property
    def columns(self) -> list[str]:
        used = [*self.offsets, *(name for placed in self.terms for name in placed.term.variables)]
        along_time = [name for name in self._varying[1:] if name in used]
        beside_time = shown_columns(self.fitted, along_time, raw=True)
        names = [*super().columns, *(name for name in beside_time if name not in self._varying)]
        return list(dict.fromkeys(names))

    def excesses(self, table: Table) -> list[Excess]:
        return []  # the hazards give their own warnings

    def values(self, table: Table) -> RowValues:
        return self._survival(table, self.frame(table))

    def derivatives(self, table: Table, stencil: Stencil) -> RowValues:
        frame = self.frame(table)
        points = stencil.points(table, self.frame)
        self._survival(table, frame)  # for its warnings, which a step past the data must not give
        with collected_warnings():
            functions = [self._survival(point.table, frame) for point in points]

        def values(rows: slice, centre: bool) -> Array:
            pairs = zip(points, functions, strict=True)
            return np.sum([weighted(p.weights[rows], at(rows, centre)) for p, at in pairs], axis=0)

        return values

    def _survival(self, table: Table, unmoved: Table) -> RowValues:
        """The groups' spread in the frame `unmoved` sets the rule for their integral."""
        structure, frame = self.fitted.structure, self.frame(table)
        left_out = [placed.label for placed in structure.placed if placed not in self.terms]
        left_out += ["offset"] * (not self.keeps_offsets and bool(structure.predictors[0].offsets))
        hazards = hazards_of(self.fitted, table, replace(self.request, exclude=left_out))
        times = self._times(frame)
        numbers = np.broadcast_to(np.arange(len(table))[:, None], times.shape)
        warn_beyond_follow_up(hazards, numbers.ravel(), times.ravel(), "survival")
        hazards.prepare(numbers.ravel(), times.ravel(), for_hazard=False)

        def values(rows: slice, centre: bool) -> Array:
            with np.errstate(over="ignore"):
                columns = [hazards.cumulative(numbers[rows, 0], t, centre) for t in times[rows].T]
            cumulative = np.stack(columns, axis=-1)
            sd, nodes = np.zeros(1), [Node(1.0, {0: 0.0})]
            if self.population:
                sd = self.population.sds(frame.take(rows), centre)[0][..., None]
                nodes = self.population.nodes(self.population.sds(unmoved.take(rows), centre))
            survival = np.zeros(cumulative.shape)
            for node in nodes:
                survival += node.weight * np.exp(-cumulative * np.exp(node.shifts[0] * sd))
            return survival if self.categories else survival[..., 0]

        return values

    def _times(self, frame: Table) -> Array:
        """Rows by times."""
        if self.times is not None:
            return np.broadcast_to(self.times, (len(frame), len(self.times)))
        assert self.fitted.structure.timeline is not None
        name = self.fitted.structure.timeline.time
        times = as_numbers(name, frame[name], frame)
        if (times < 0).any():
            raise DataError(f"The time '{name}' is negative in {frame.name_rows(times < 0)}.")
        return times[:, None]
