"""Each row's probability of surviving, as something to average and to contrast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, ModelError, collected_warnings
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.targets import Target
from bayesgam.results.evaluation.evaluator import Evaluator, RowValues, weighted
from bayesgam.results.evaluation.extrapolation import Excess
from bayesgam.results.evaluation.grids import shown_columns
from bayesgam.results.evaluation.populations import Node, Spread
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.evaluation.stencils import Point, Stencil
from bayesgam.results.survival.cox_hazards import hazards_of
from bayesgam.results.survival.curves import clock_of, read_times, warn_of_rivals
from bayesgam.results.survival.hazards import Hazards
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric, as_factor
from bayesgam.tables.table import Table

PATIENT, START = "(patient)", "(start)"  # the columns that join a table's rows into paths


def survival_target(fitted: Fitted, asked: Estimand) -> tuple[Target, Array]:
    """The probability of surviving until each of the times that are asked for, and those times."""
    if asked.scale != "response" or asked.parameter not in (None, "mu"):
        raise ModelError("times asks for the probability of survival. Remove scale and parameter.")
    structure = fitted.structure
    clock = clock_of(structure, "times=")
    warn_of_rivals(structure)
    times = read_times(fitted, asked.times, clock)
    target = Target(
        predictors=structure.parameters.predictors,
        function=_parametric_survival(structure.family.underlying, times),
        value_labels=list(Numeric(times, clock).display()),
        dimension="time",
        label="survival",
        is_survival=True,
    )
    return target, times


def _parametric_survival(family: Family, times: Array) -> Callable[[Values], Array]:
    """Survival as a function of the family's parameters, with the times on a new last axis."""

    def at_time(time: float, at: Values) -> Array:
        one = np.ones((1, 1))
        if time == 0 and not family.allows(0 * one).all():
            return np.ones(np.shape(at["eta"]))
        return np.exp(family.log_tails(NumericOps, Observations(time * one, one, one), at)[1])

    return lambda at: np.stack([at_time(time, at) for time in times], axis=-1)


@dataclass(frozen=True, kw_only=True)
class HazardSurvival(Evaluator):
    """Survival from the hazard's integral, until each of `times` or else each row's own time."""

    times: Array | None = None

    def __post_init__(self) -> None:
        structure = self.fitted.structure
        for placed in self.population.terms if self.population else ():
            if structure.follows_time(placed):
                raise ModelError(
                    f"{placed.label} changes with time, so survival cannot be integrated over its "
                    'population. Use groups="fitted" or "typical".'
                )

    @property
    def _varying(self) -> tuple[str, ...]:
        return self.fitted.observation_model.time_variables

    @cached_property
    def variables(self) -> list[str]:
        """The variables that are free of time, and any that holds the rows' own times."""
        return [
            n for n in super().variables if n not in self._varying or n in self.target.variables
        ]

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
        return self._survival(table, self._hazards(table), [])

    def derivatives(self, table: Table, stencil: Stencil) -> RowValues:
        hazards = self._hazards(table)
        with collected_warnings():  # which a step past the data must not give
            near = [(p, self._hazards(p.table)) for p in stencil.points(table, self.frame)]
        return self._survival(table, hazards, near)

    def _hazards(self, table: Table) -> Hazards:
        """The hazards, prepared for the spans of the table's rows."""
        hazards = hazards_of(self, table)
        times = self._times(self.frame(table))
        starts, stops = (ends[:, None] for ends in self._spans(table)[1:])
        rows = np.broadcast_to(np.arange(len(table))[:, None], times.shape)
        is_current = (starts <= times) & (times <= stops)
        hazards.warn_beyond_follow_up(rows[is_current], times[is_current], "survival")
        ends = np.column_stack([starts, times.clip(starts, stops)])
        hazards.prepare(np.repeat(rows[:, 0], ends.shape[1]), ends.ravel(), for_hazard=False)
        return hazards

    def _spans(self, table: Table) -> tuple[Array, Array, Array]:
        """Which rows begin a patient, and the time from which and until which each row holds."""
        return np.ones(len(table), dtype=bool), np.zeros(len(table)), np.full(len(table), np.inf)

    def _survival(
        self, table: Table, hazards: Hazards, near: Sequence[tuple[Point, Hazards]]
    ) -> RowValues:
        """exp(−H), or given the points of a stencil its derivative, −exp(−H)·H′.

        H is summed over a patient's rows. The first of n has n times the value, and the others 0,
        so that a block of rows which cuts a path need not find it twice.
        """
        frame = self.frame(table)
        times = self._times(frame)
        is_first, starts, stops = self._spans(table)
        bounds = np.append(np.flatnonzero(is_first), len(table))

        def values(wanted: slice, centre: bool) -> Array:
            first, stop, _ = wanted.indices(len(table))
            count = 1 if centre else len(self.belief.hyper)
            result = np.zeros((stop - first, count, times.shape[1]))
            edges = bounds[np.searchsorted(bounds, first) : np.searchsorted(bounds, stop) + 1]
            spans, sizes = np.arange(edges[0], edges[-1]), np.diff(edges)
            for column in range(times.shape[1] if len(spans) else 0):
                rows = spans[is_first[spans] | (starts[spans] < times[spans, column])]
                ends = times[rows, column].clip(starts[rows], stops[rows])
                with np.errstate(over="ignore", invalid="ignore"):
                    found = integrated(rows, ends, centre)
                result[edges[:-1] - first, :, column] = sizes[:, None] * found
            return result if self.target.value_labels else result[..., 0]

        def integrated(rows: Array, ends: Array, centre: bool) -> Array:
            """Patients by draws. The unmoved rows set the rule, lest its error enter a slope."""
            spread = self._spread(frame.take(rows), centre)
            rise = hazards.between(rows, starts[rows], ends, centre)
            nearby = []
            for point, moved in near:
                rise_there = moved.between(rows, starts[rows], ends, centre)
                spread_there = self._spread(point.frame.take(rows), centre)
                nearby.append((point.weights[rows], rise_there, spread_there))
            firsts, total = np.flatnonzero(is_first[rows]), np.zeros(())
            for node in self.population.nodes(spread) if self.population else [Node(1.0, {})]:
                found = np.exp(-np.add.reduceat(rise(spread.moves(node.shifts)), firsts))
                if near:
                    slopes = sum(
                        weighted(w, at(there.moves(node.shifts))) for w, at, there in nearby
                    )
                    found = np.where(found > 0, -found * np.add.reduceat(slopes, firsts), 0.0)
                total = total + node.weight * found
            return total

        return values

    def _spread(self, frame: Table, centre: bool) -> Spread:
        return self.population.spread(frame, centre) if self.population else Spread({})

    def _times(self, frame: Table) -> Array:
        """The times until which survival is wanted, as rows by times."""
        if self.times is not None:
            return np.broadcast_to(self.times, (len(frame), len(self.times)))
        name = self._varying[0]
        times = as_numbers(name, frame[name], frame)
        if (times < 0).any():
            raise DataError(f"The time '{name}' is negative in {frame.name_rows(times < 0)}.")
        return times[:, None]


@dataclass(frozen=True, kw_only=True)
class PathSurvival(HazardSurvival):
    """Survival along each patient's path, in any model. The table has the spans in order.

    All are followed from time 0, since those who enter late would else count as sure to survive
    until then. So the first span is carried back, and each is carried on until the next.
    """

    def _spans(self, table: Table) -> tuple[Array, Array, Array]:
        patients, starts = (as_numbers(name, table[name], table) for name in (PATIENT, START))
        is_first = np.diff(patients, prepend=-1) != 0
        for name in (
            self.fitted.structure.inputs_of(self.population.variables) if self.population else ()
        ):
            if np.diff(as_factor(table[name]).codes)[~is_first[1:]].any():
                raise ModelError(
                    f"{name} changes along a path and has a random slope, so survival cannot be "
                    'integrated over the population. Use groups="fitted" or "typical".'
                )
        stops = np.where(np.roll(is_first, -1), np.inf, np.roll(starts, -1))
        return is_first, np.where(is_first, 0.0, starts), stops
