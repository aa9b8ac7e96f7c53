"""The hazards of the two Cox models, and the choice among the kinds of `Hazards`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.errors import ModelError, warn
from bayesgam.observations.cox.along_time import AlongTime
from bayesgam.observations.cox.model import FreeBaseline, SmoothBaseline
from bayesgam.observations.cox.partial_likelihood import PartialLikelihood
from bayesgam.observations.cox.risk_sets import ArrayOps
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.term_sums import sum_of
from bayesgam.results.survival.hazards import ByShift, Hazards, ParametricHazards
from bayesgam.state import Array
from bayesgam.tables.columns import as_factor
from bayesgam.tables.table import Table
from bayesgam.terms.levels import codes_of

_BATCH = 40  # rows or times, whose nodes or steps are in memory at all draws at once
_MOST_RISKS = 100_000  # training rows times draws, whose risks are in memory at once


def hazards_of(evaluator: Evaluator, new: Any, also: Sequence[str] = ()) -> Hazards:
    """The hazards of any model for times to an event."""
    match evaluator.fitted.observation_model:
        case SmoothBaseline(timeline=timeline):
            return SmoothHazards(evaluator, timeline, new, also)
        case FreeBaseline(timeline=timeline):
            return StepHazards(evaluator, timeline, new, also)
    return ParametricHazards(evaluator, new, also)


class CoxHazards(Hazards):
    """Hazards that are proportional to a baseline, of which each stratum has its own."""

    def __init__(
        self, evaluator: Evaluator, timeline: Timeline, new: Any, also: Sequence[str] = ()
    ) -> None:
        if lost := [
            p.label for p in evaluator.fitted.structure.baseline if p not in evaluator.terms
        ]:
            raise ModelError(
                f"{lost[0]} is part of the baseline, without which there is no hazard. Do not "
                "exclude it. predict() gives hazard ratios, which leave it out."
            )
        self.timeline = timeline
        evaluator.fitted.whole()  # since the rows tell the follow-up, and the panels of time
        super().__init__(evaluator, new, also)

    def _baseline_variables(self) -> list[str]:
        return [self.timeline.strata] if self.timeline.strata else []

    @cached_property
    def strata(self) -> Array:
        """The number of each row's stratum."""
        timeline, frame = self.timeline, self.inputs.frame
        if not (timeline.strata and len(frame)):
            return np.zeros(len(frame), dtype=int)
        levels = as_factor(self.fitted.frame[timeline.strata]).levels
        return codes_of(timeline.strata, frame, levels)

    def follow_up(self, rows: Array) -> tuple[Array, Array]:
        """The first entry and the last exit in each row's stratum."""
        first, last = self._follow_up_by_stratum
        return first[self.strata[rows]], last[self.strata[rows]]

    @cached_property
    def _follow_up_by_stratum(self) -> tuple[Array, Array]:
        data = self.fitted.data
        strata = self.timeline.strata_of(self.fitted.used_frame)
        count = max(strata.max(), self.strata.max(initial=0)) + 1
        first, last = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(first, strata, data.entries)
        np.maximum.at(last, strata, data.y)
        return first, last

    def warn_beyond_follow_up(self, rows: Array, times: Array, kind: str) -> None:
        timeline, frame = self.timeline, self.inputs.frame
        first, last = self.follow_up(rows)

        def no_row(pair: int) -> str:
            if timeline.strata is None:
                return "no row"
            return f"no row with {timeline.strata} = {frame[timeline.strata].display()[rows[pair]]}"

        if len(late := np.flatnonzero(times > last + timeline.resolution)):
            constant, since = self._constant_after(kind, last[late[0]])
            warn(
                f"Extrapolating: {no_row(late[0])} was followed beyond {timeline.time} = "
                f"{last[late[0]]:g}. From {since:g} on, the {constant} is held at its last value."
            )
        if len(early := np.flatnonzero(times < first - timeline.resolution)):
            since = self._origin(first[early[0]])
            warn(
                f"Extrapolating: {no_row(early[0])} was at risk before {timeline.time} = "
                f"{first[early[0]]:g}. Survival is counted from {since:g}, and the data say "
                "nothing of an earlier hazard."
            )

    def _constant_after(self, kind: str, last: float) -> tuple[str, float]:
        """What stays constant after a stratum's `last` exit, and from when."""
        return "hazard", self.timeline.last

    def _origin(self, first: float) -> float:
        """The time from which survival is counted, in a stratum with this `first` entry."""
        return self.timeline.first

    def between(self, rows: Array, starts: Array, ends: Array, centre: bool) -> ByShift:
        rise = self.cumulative(rows, ends, centre)
        if len(late := np.flatnonzero(starts > 0)):
            rise[late] -= self.cumulative(rows[late], starts[late], centre)
        return lambda shifts: rise * np.exp(shifts.get(self.structure.parameters.mu, 0.0))


class SmoothHazards(CoxHazards):
    """The hazards of cox. Their integral starts at the first entry of the training data."""

    @cached_property
    def along(self) -> AlongTime:
        return AlongTime(
            self.structure, self.timeline, self.terms, self.evaluator.offsets, self.table
        )

    def _sum(self, terms: Sequence[Placed], frame: Table, offset: Array, centre: bool) -> Array:
        linear = sum_of(self.structure, terms, frame, offset, self.evaluator.request.new_groups)
        return linear.values(self.belief, centre)

    def _steady(self, rows: Array, centre: bool) -> Array:
        distinct, places = np.unique(rows, return_inverse=True)
        frame = self.inputs.frame.take(distinct)
        offset = total_offset(self.along.steady_offsets, frame)
        return self._sum(self.along.steady, frame, offset, centre)[places]

    def _varying(self, frame: Table, centre: bool) -> Array:
        return self._sum(self.along.varying, frame, self.along.offset(frame), centre)

    def log_hazard(self, rows: Array, times: Array, centre: bool) -> Array:
        return self._steady(rows, centre) + self._varying(self.along.frame(rows, times), centre)

    def cumulative(self, rows: Array, times: Array, centre: bool) -> Array:
        pairs = [self.along.profiles[rows], times]
        _, distinct, places = np.unique(pairs, axis=1, return_index=True, return_inverse=True)
        integrals = self._integrals(rows[distinct], times[distinct], centre)
        return np.exp(self._steady(rows, centre)) * integrals[places.ravel()]

    def _integrals(self, rows: Array, times: Array, centre: bool) -> Array:
        """The integrals of the hazard's varying factor, until each time."""
        result = np.zeros((len(rows), 1 if centre else len(self.belief.hyper)))
        first = self.timeline.first
        for batch in _batches(np.flatnonzero(times > first), len(rows) if centre else _BATCH):
            rule = self.along.quadrature(rows[batch], np.full(len(batch), first), times[batch])
            at_nodes = np.exp(self._varying(rule.nodes, centre))
            result[batch] = rule.pieces @ (rule.weights @ at_nodes)
        return result

    def draw_times(self, rows: Array) -> Array:
        """A time of an event for each row and draw."""
        generator = self.belief.stream.generator("responses", rows[0])
        parts = []
        for batch in _batches(rows, _BATCH):
            steps = self.along.steps(batch)
            varying = self._varying(steps.middles, False)
            steady = self._steady(batch, False)
            if population := self.evaluator.population:
                (effects,) = population.draws(self.inputs.frame.take(batch), generator).values()
                steady = steady + effects
            parts.append(steps.draw(generator, steady, varying))
        return np.concatenate(parts)


class StepHazards(CoxHazards):
    """The hazards of cox.ph: Breslow's baseline, which steps up at each event.

    In a draw, each step is a gamma variate, whose shape is its number of events, over the total
    risk at that draw's coefficients. That gives the usual variance, d/R², and the coefficients'.
    """

    def __init__(
        self, evaluator: Evaluator, timeline: Timeline, new: Any, also: Sequence[str] = ()
    ) -> None:
        super().__init__(evaluator, timeline, new, also)
        assert isinstance(self.fitted.rows, PartialLikelihood)
        self.likelihood = self.fitted.rows
        self.sets = self.likelihood.risk_sets
        self._places = np.arange(0)

    def _constant_after(self, kind: str, last: float) -> tuple[str, float]:
        return kind, last

    def _origin(self, first: float) -> float:
        return first

    def prepare(self, rows: Array, times: Array, for_hazard: bool) -> None:
        """Note the steps that will be needed, so that one pass over the draws serves them all."""
        ends = self._span(rows, times) if for_hazard else [times]
        self._places = np.unique([self._steps_until(rows, end) for end in ends])

    def _steps_until(self, rows: Array, times: Array) -> Array:
        """The number, from 1, of the stratum's last set until each time, or 0 if there is none."""
        places = np.zeros(len(rows), dtype=int)
        times = times + self.timeline.resolution
        for stratum in np.unique(self.strata[rows]):
            start, stop = np.searchsorted(self.sets.strata, [stratum, stratum + 1])
            in_stratum = self.strata[rows] == stratum
            counts = np.searchsorted(self.sets.times[start:stop], times[in_stratum], "right")
            places[in_stratum] = np.where(counts > 0, start + counts, 0)
        return places

    def _baseline(self, weights: Array, events: Array, places: Array) -> Array:
        """Places by draws, from columns by draws, and each set's events by draws."""
        steps = events / self.likelihood.total_risks(weights)
        sums = self.sets.running_sum(ArrayOps, steps)[places - 1]
        return np.where(places[:, None] > 0, sums, 0.0)

    @cached_property
    def _drawn(self) -> Array:
        """The baseline at the prepared places, by draws."""
        generator = self.belief.stream.generator("baseline")
        weights = self.belief.column_weights
        drawn = np.empty((len(self._places), weights.shape[1]))
        size = max(1, _MOST_RISKS // len(self.likelihood.data))
        for draws in _batches(np.arange(weights.shape[1]), size):
            events = generator.standard_gamma(self.sets.events, (len(draws), len(self.sets.events)))
            drawn[:, draws] = self._baseline(weights[:, draws], events.T, self._places)
        return drawn

    def cumulative(self, rows: Array, times: Array, centre: bool) -> Array:
        places = self._steps_until(rows, times)
        if centre:
            weights = self.belief.centre[:, None]
            baseline = self._baseline(weights, self.sets.events[:, None], places)
        else:
            weights = self.belief.column_weights
            baseline = self._drawn[np.searchsorted(self._places, places)]
        frame = self.inputs.frame.take(rows)
        eta = self.evaluator.etas(frame, centre)[self.structure.parameters.mu]
        return baseline * np.exp(eta - self.likelihood.level(weights))

    def _span(self, rows: Array, times: Array) -> list[Array]:
        """The ends of the span around each time. A stratum's spans have equally many steps."""
        first, last = self.follow_up(rows)
        starts, ends = np.zeros(len(rows)), np.zeros(len(rows))
        resolution = self.timeline.resolution
        for stratum in np.unique(self.strata[rows]):
            steps = self.sets.times[self.sets.strata == stratum]
            count = max(1, round(len(steps) ** (1 / 3)))
            inner = steps[np.arange(1, count) * len(steps) // count - 1]
            in_stratum = self.strata[rows] == stratum
            edges = np.array(
                [-np.inf, *inner[inner > first[in_stratum][0] + resolution], last[in_stratum][0]]
            )
            span = np.searchsorted(edges[1:-1], times[in_stratum] - resolution)
            starts[in_stratum], ends[in_stratum] = edges[span], edges[span + 1]
        return [starts, ends]

    def log_hazard(self, rows: Array, times: Array, centre: bool) -> Array:
        starts, ends = self._span(rows, times)
        rise = self.cumulative(rows, ends, centre) - self.cumulative(rows, starts, centre)
        lengths = ends - np.maximum(starts, self.follow_up(rows)[0])
        if not (lengths > 0).all():
            raise ModelError("No time was spent at risk, so there is no hazard. Use survival().")
        return np.log(np.maximum(rise, 1e-300) / lengths[:, None])


def _batches(indices: Array, size: int) -> list[Array]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]
