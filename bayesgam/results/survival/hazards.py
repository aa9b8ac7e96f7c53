"""The hazard of each kind of model for event times, and its integral, at new rows and times."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError
from bayesgam.families.base import Observations, Values
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.scalar_belief import with_uncertain_scalars
from bayesgam.observations.cox.along_time import AlongTime
from bayesgam.observations.cox.formulas import stratum_codes
from bayesgam.observations.cox.partial_likelihood import PartialLikelihood
from bayesgam.observations.cox.risk_sets import ArrayOps
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.exclusions import read_exclusions
from bayesgam.results.evaluation.extrapolation import outside_fit, warn_of_extrapolation
from bayesgam.results.evaluation.inputs import Inputs, as_source, read_inputs
from bayesgam.results.evaluation.term_sums import sum_of
from bayesgam.results.predict.predictions import Request, parameters_from
from bayesgam.state import Array
from bayesgam.tables.columns import as_factor
from bayesgam.tables.table import Table
from bayesgam.terms.levels import codes_of

# Pairs by draws, as a function of what is added to some linear predictors, by their numbers.
ByShift: TypeAlias = Callable[[Mapping[str, Array]], Array]

_BATCH = 40  # rows or times, whose nodes or cells are in memory at all draws at once
_CELLS = 100_000  # training rows times draws, whose risks are in memory at once


class Hazards(ABC):
    """New rows, or else the training rows. `inputs` has their variables that are free of time.

    The methods take pairs of a row of `inputs.frame` and a time, and give pairs by draws. At the
    `centre` of the belief, there is one draw. `also` names more variables for `inputs`.
    """

    def __init__(
        self, fitted: Fitted, new: Any, request: Request, also: Sequence[str] = ()
    ) -> None:
        self.fitted = fitted.whole()
        self.request = request
        self.structure = structure = fitted.structure
        self.belief = with_uncertain_scalars(fitted, request.belief(fitted))
        predictors = list(structure.named)
        excluded, keeps_offsets = read_exclusions(structure, request.exclude, predictors)
        if lost := [placed.label for placed in excluded if placed in structure.baseline]:
            raise ModelError(
                f"{lost[0]} is part of the baseline, without which there is no hazard. Do not "
                "exclude it. predict() gives hazard ratios, which leave it out."
            )
        self.terms = [placed for placed in structure.placed if placed not in excluded]
        self.offsets = {p.name: p.offsets if keeps_offsets else () for p in structure.predictors}

        timeline = structure.timeline
        names = [name for placed in self.terms for name in placed.term.variables]
        names += [name for offsets in self.offsets.values() for name in offsets]
        names += [timeline.strata] if timeline and timeline.strata else []
        varying = timeline.varying if timeline else ()
        steady = [*(name for name in names if name not in varying), *also]
        inputs = [column for name in steady for column in structure.variables[name].inputs]
        for name in [name for name in varying[1:] if name in names]:
            inputs += [
                column for column in structure.variables[name].inputs if column not in varying
            ]
        if new is None:
            table = fitted.table
            self.table = Table({name: table[name] for name in inputs}, table.index)
            frame = Table({name: fitted.frame[name] for name in steady}, table.index)
            self.inputs = Inputs(frame, table.index, np.ones(len(table), dtype=bool))
            return
        source = as_source(structure, new)
        found = read_inputs(structure, source, steady, self.terms)
        table = source.table(inputs)
        self.inputs = found.keeping(~table.missing[found.present])
        self.table = table.take(self.inputs.present)
        fixed_in_time = [placed for placed in self.terms if not structure.follows_time(placed)]
        warn_of_extrapolation(outside_fit(fitted, fixed_in_time, self.inputs.frame))

    @cached_property
    def strata(self) -> Array:
        """The number of each row's stratum."""
        timeline, frame = self.structure.timeline, self.inputs.frame
        if not (timeline and timeline.strata and len(frame)):
            return np.zeros(len(frame), dtype=int)
        levels = as_factor(self.fitted.frame[timeline.strata]).levels
        return codes_of(timeline.strata, frame, levels)

    def follow_up(self, rows: Array) -> tuple[Array, Array]:
        """The first entry and the last exit in each row's stratum, in a Cox model."""
        first, last = self._follow_up_by_stratum
        return first[self.strata[rows]], last[self.strata[rows]]

    @cached_property
    def _follow_up_by_stratum(self) -> tuple[Array, Array]:
        assert self.structure.timeline is not None
        data = self.fitted.data
        strata = stratum_codes(self.structure.timeline, self.fitted.used_frame)
        count = max(strata.max(), self.strata.max(initial=0)) + 1
        first, last = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(first, strata, data.entries)
        np.maximum.at(last, strata, data.y)
        return first, last

    def prepare(self, rows: Array, times: Array, for_hazard: bool) -> None:  # noqa: B027
        """Say, once and in advance, which pairs will be asked for."""

    @abstractmethod
    def cumulative(self, rows: Array, times: Array, centre: bool) -> Array: ...

    @abstractmethod
    def log_hazard(self, rows: Array, times: Array, centre: bool) -> Array: ...

    def between(self, rows: Array, starts: Array, ends: Array, centre: bool) -> ByShift:
        """The hazard's integral from each start to its end."""
        rise = self.cumulative(rows, ends, centre)
        if len(late := np.flatnonzero(starts > 0)):
            rise[late] -= self.cumulative(rows[late], starts[late], centre)
        return lambda shifts: rise * np.exp(shifts.get("mu", 0.0))

    def _sum(self, terms: Sequence[Placed], frame: Table, offset: Array, centre: bool) -> Array:
        linear = sum_of(self.structure, terms, frame, offset, self.request.new_groups)
        return linear.values(self.belief, centre)


class ParametricHazards(Hazards):
    """From the density and the upper tail of the family."""

    def _etas(self, rows: Array, centre: bool) -> dict[str, Array]:
        frame = self.inputs.frame.take(rows)
        etas = {}
        for k, offsets in self.offsets.items():
            terms = [placed for placed in self.terms if placed.predictor == k]
            etas[k] = self._sum(terms, frame, total_offset(offsets, frame), centre)
        return etas

    def _cumulative(self, times: Array, at: Values) -> Array:
        family = self.structure.family.latent
        is_start = ~family.allows(times) & (times == 0)
        upper = family.log_tails(NumericOps, _seen(np.where(is_start, 1.0, times)), at)[1]
        return np.where(is_start[:, None], 0.0, -upper)

    def cumulative(self, rows: Array, times: Array, centre: bool) -> Array:
        at = parameters_from(self.structure, self.belief, self._etas(rows, centre), centre)
        return self._cumulative(times, at)

    def between(self, rows: Array, starts: Array, ends: Array, centre: bool) -> ByShift:
        etas = self._etas(rows, centre)

        def rise(shifts: Mapping[str, Array]) -> Array:
            moved = {k: eta + shifts.get(k, 0.0) for k, eta in etas.items()}
            at = parameters_from(self.structure, self.belief, moved, centre)
            return self._cumulative(ends, at) - self._cumulative(starts, at)

        return rise

    def log_hazard(self, rows: Array, times: Array, centre: bool) -> Array:
        family, data = self.structure.family.latent, _seen(times)
        at = parameters_from(self.structure, self.belief, self._etas(rows, centre), centre)
        return family.log_density(NumericOps, data, at) - family.log_tails(NumericOps, data, at)[1]


def _seen(times: Array) -> Observations:
    """An event at each time, in a column that meets the draws."""
    ones = np.ones((len(times), 1))
    return Observations(times[:, None], ones, ones)


class SmoothHazards(Hazards):
    """Of the family cox. The integral starts at the first entry of the training data."""

    @cached_property
    def along(self) -> AlongTime:
        return AlongTime(self.structure, self.terms, self.offsets["mu"], self.table)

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
        """Of the hazard's varying factor."""
        result = np.zeros((len(rows), 1 if centre else len(self.belief.hyper)))
        first = self.along.timeline.first
        for batch in _batches(np.flatnonzero(times > first), len(rows) if centre else _BATCH):
            rule = self.along.quadrature(rows[batch], np.full(len(batch), first), times[batch])
            at_nodes = np.exp(self._varying(rule.nodes, centre))
            result[batch] = rule.pieces @ (rule.weights @ at_nodes)
        return result

    def draw_times(self, rows: Array) -> Array:
        """One for each row and draw."""
        generator = self.belief.stream.generator("responses", rows[0])
        parts = []
        for batch in _batches(rows, _BATCH):
            cells = self.along.cells(batch)
            varying = self._varying(cells.middles, False)
            parts.append(cells.draw(generator, self._steady(batch, False), varying))
        return np.concatenate(parts)


class StepHazards(Hazards):
    """Of the family cox.ph: Breslow's baseline, which steps up at each event.

    In a draw, each step is a gamma variate, whose shape is its number of events, over the total
    risk at that draw's coefficients. That gives the usual variance, d/R², and the coefficients'.
    """

    def __init__(
        self, fitted: Fitted, new: Any, request: Request, also: Sequence[str] = ()
    ) -> None:
        super().__init__(fitted, new, request, also)
        assert isinstance(fitted.rows, PartialLikelihood)
        self.likelihood = fitted.rows
        self.sets = fitted.rows.risk_sets
        self._places = np.arange(0)

    def prepare(self, rows: Array, times: Array, for_hazard: bool) -> None:
        """One pass over the draws then serves them all."""
        ends = self._span(rows, times) if for_hazard else [times]
        self._places = np.unique([self._steps_until(rows, end) for end in ends])

    def _steps_until(self, rows: Array, times: Array) -> Array:
        """The number, from 1, of the stratum's last set until each time, or 0 if there is none."""
        places = np.zeros(len(rows), dtype=int)
        times = times + self.likelihood.timeline.resolution
        for stratum in np.unique(self.strata[rows]):
            start, stop = np.searchsorted(self.sets.strata, [stratum, stratum + 1])
            own = self.strata[rows] == stratum
            counts = np.searchsorted(self.sets.times[start:stop], times[own], "right")
            places[own] = np.where(counts > 0, start + counts, 0)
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
        weights = self.belief.weights
        drawn = np.empty((len(self._places), weights.shape[1]))
        size = max(1, _CELLS // len(self.likelihood.data))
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
            weights = self.belief.weights
            baseline = self._drawn[np.searchsorted(self._places, places)]
        frame = self.inputs.frame.take(rows)
        eta = self._sum(self.terms, frame, total_offset(self.offsets["mu"], frame), centre)
        return baseline * np.exp(eta - self.likelihood.level(weights))

    def _span(self, rows: Array, times: Array) -> list[Array]:
        """The ends of the span around each time. A stratum's spans have equally many steps."""
        first, last = self.follow_up(rows)
        starts, ends = np.zeros(len(rows)), np.zeros(len(rows))
        resolution = self.likelihood.timeline.resolution
        for stratum in np.unique(self.strata[rows]):
            steps = self.sets.times[self.sets.strata == stratum]
            count = max(1, round(len(steps) ** (1 / 3)))
            inner = steps[np.arange(1, count) * len(steps) // count - 1]
            own = self.strata[rows] == stratum
            edges = np.array([-np.inf, *inner[inner > first[own][0] + resolution], last[own][0]])
            span = np.searchsorted(edges[1:-1], times[own] - resolution)
            starts[own], ends[own] = edges[span], edges[span + 1]
        return [starts, ends]

    def log_hazard(self, rows: Array, times: Array, centre: bool) -> Array:
        starts, ends = self._span(rows, times)
        rise = self.cumulative(rows, ends, centre) - self.cumulative(rows, starts, centre)
        lengths = ends - np.maximum(starts, self.follow_up(rows)[0])
        if not (lengths > 0).all():
            raise ModelError("No time was spent at risk, so there is no hazard. Use survival().")
        return np.log(np.maximum(rise, 1e-300) / lengths[:, None])


def hazards_of(fitted: Fitted, new: Any, request: Request, also: Sequence[str] = ()) -> Hazards:
    if fitted.structure.timeline is None:
        return ParametricHazards(fitted, new, request, also)
    if fitted.structure.family.partial_likelihood:
        return StepHazards(fitted, new, request, also)
    return SmoothHazards(fitted, new, request, also)


def _batches(indices: Array, size: int) -> list[Array]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]
