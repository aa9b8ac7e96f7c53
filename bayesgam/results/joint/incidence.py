"""Survival and the cumulative incidence of each cause, from the causes' own hazards."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, each_warning_once
from bayesgam.families.cox import events_of
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.joint import JointFitted
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import from_rows
from bayesgam.results.evaluation.evaluator import Evaluator, RowValues
from bayesgam.results.evaluation.extrapolation import Excess
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.kinds import answerer_of
from bayesgam.results.survival import kaplan_meier
from bayesgam.results.survival.cox_hazards import hazards_of
from bayesgam.results.survival.curves import clock_of, limit_curves, plot_notes, read_times
from bayesgam.results.survival.hazards import Hazards
from bayesgam.results.survival.restricted_means import (
    RestrictedMean,
    area_rule,
    as_times,
    complete_rows,
    once_for_each_kind,
    read_horizon,
    time_steps,
)
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table

SINCE = "(since)"  # the column with the time until which a row is known to have had no event
_BLOCK = 1e6  # rows times steps times draws, in memory at once


def event_fits(joint: JointFitted, asker: str) -> dict[str, Fitted]:
    """The competing causes, or else the one response that is a time. Their draws are independent.

    Only those that the model ties have their draws in common.
    """
    names = joint.causes or [
        name
        for name, fitted in joint.responses.items()
        if fitted.structure.family.event_times
        or (fitted.structure.response and fitted.structure.response.event)
    ]
    if not joint.causes and len(names) != 1:
        raise ModelError(
            f"{asker} of a whole joint model needs competing risks, or just one response that is a "
            f"time. Ask a response, as in fit[{next(iter(names or joint.responses))!r}]."
        )
    found = {}
    for name in names:
        fitted = joint.responses[name].whole()
        assert fitted.structure.response is not None
        alone = replace(fitted.structure, response=replace(fitted.structure.response, rivals=()))
        mark = zlib.crc32(name.encode(), fitted.mark)
        found[name] = replace(fitted, structure=alone, marks=fitted.marks or (mark, mark))
    return found


@dataclass(frozen=True, kw_only=True)
class AllCauses(Evaluator):
    """At some times, each cause's incidence if the target has causes, and otherwise survival.

    Its own fields are the first cause's. All causes read the same columns.
    """

    causes: Sequence[Evaluator]
    times: Array
    is_conditional: bool = False  # whether the table has the column SINCE

    @classmethod
    def at_times(
        cls, fits: Mapping[str, Fitted], asked: Estimand, by_cause: bool, is_conditional: bool
    ) -> Self:
        if asked.groups == "population":
            raise ModelError(
                'groups="population" is not available for all causes together. Average over the '
                'fitted groups, or over new ones with new_groups="sample".'
            )
        with each_warning_once():
            causes = [answerer_of(fitted).evaluator(asked) for fitted in fits.values()]
        first = causes[0]
        common = {each.name: getattr(first, each.name) for each in fields(Evaluator)}
        if by_cause:
            common["target"] = replace(first.target, causes=tuple(fits), label="incidence")
        times = read_times(first.fitted, asked.times, clock_of(first.fitted.structure, "times="))
        return cls(**common, causes=causes, times=times, is_conditional=is_conditional)

    @property
    def columns(self) -> list[str]:
        names = [name for cause in self.causes for name in cause.columns]
        return [*dict.fromkeys(names), *[SINCE] * self.is_conditional]

    def excesses(self, table: Table) -> list[Excess]:
        return []  # the hazards give their own warnings

    def at_posterior_mean(self) -> Self | None:
        moved = [cause.at_posterior_mean() for cause in self.causes]
        pairs = zip(moved, self.causes, strict=True)
        return replace(self, causes=[new or old for new, old in pairs]) if any(moved) else None

    def values(self, table: Table) -> RowValues:
        return once_for_each_kind(table, self._values)

    def _values(self, table: Table) -> RowValues:
        fits, steps = [cause.fitted for cause in self.causes], np.zeros(1)
        if self.target.causes:
            steps = time_steps(fits, self.times.max())
        steps = np.union1d(steps, self.times)
        since = table[SINCE] if self.is_conditional else Numeric(np.zeros(len(table)))
        assert isinstance(since, Numeric)
        times = np.maximum(steps, since.values[:, None])
        every_row = np.repeat(np.arange(len(table)), len(steps))
        with each_warning_once():
            hazards = [hazards_of(cause, table) for cause in self.causes]
            asked = (
                np.repeat(np.arange(len(table)), len(self.times)),
                np.tile(self.times, len(table)),
            )
            hazards[0].warn_beyond_follow_up(*asked, "survival")
        for each in hazards:
            each.prepare(every_row, times.ravel(), for_hazard=False)
        wanted = np.searchsorted(steps, self.times)

        def values(rows: slice, centre: bool) -> Array:
            places = np.arange(len(table))[rows]
            size = len(places) * len(steps) * (1 if centre else len(self.belief.hyper))
            blocks = np.array_split(places, min(len(places), int(size / _BLOCK) + 1))
            found = [self._curves(hazards, b, times[b], centre)[:, :, wanted] for b in blocks]
            by_draw = np.concatenate(found, axis=1).transpose(1, 3, 0, 2)
            return by_draw.reshape(*by_draw.shape[:2], -1)

        return values

    @np.errstate(all="ignore")
    def _curves(self, hazards: list[Hazards], rows: Array, times: Array, centre: bool) -> Array:
        """Causes by rows by times by draws.

        Within a step, the events are divided among the causes as their hazards' integrals are. So
        the incidences and survival always sum to 1.
        """
        pairs = np.repeat(rows, times.shape[1]), times.ravel()
        integrals = np.minimum([each.cumulative(*pairs, centre) for each in hazards], 1e100)
        integrals = integrals.reshape(len(hazards), *times.shape, -1)
        total = integrals.sum(axis=0)
        survival = np.exp(total[:, :1] - total)
        if not self.target.causes:
            return survival[None]
        falls = -np.diff(survival, axis=1) / np.maximum(np.diff(total, axis=1), 1e-300)
        curves = np.zeros(integrals.shape)
        np.cumsum(np.diff(integrals, axis=2) * falls, axis=2, out=curves[:, :, 1:])
        return curves


def event_evaluator(
    fits: Mapping[str, Fitted], asked: Estimand, by_cause: bool, is_conditional: bool = False
) -> Evaluator:
    """For the restricted mean if there is a horizon, and otherwise for the curves at some times."""
    if asked.horizon is None:
        return AllCauses.at_times(fits, asked, by_cause, is_conditional)
    first = next(iter(fits.values()))
    horizon, shown = read_horizon(first, asked)
    nodes, weights = area_rule(list(fits.values()), horizon)
    asked = replace(asked, times=as_times(first, np.append(nodes, horizon)), horizon=None)
    survival = AllCauses.at_times(fits, asked, False, is_conditional)
    return RestrictedMean.under(survival, np.append(weights, 0), shown)


def curves(
    fits: Mapping[str, Fitted], new: Any, asked: Estimand, by_cause: bool, is_conditional: bool
) -> Answer:
    """A long table: by row, then by any cause, and then by time."""
    first, is_default = next(iter(fits.values())), asked.times is None
    if is_default:
        asked = replace(asked, times=as_times(first, read_times(first, None, None)))
    evaluator = AllCauses.at_times(fits, asked, by_cause, is_conditional)
    table, present, index = complete_rows(evaluator, new)
    limit_curves(len(index), is_default)
    target, width = evaluator.target, evaluator.target.width
    times = np.tile(evaluator.times, len(index) * width // len(evaluator.times))
    grid = pd.DataFrame({"curve": np.arange(len(index)).repeat(width)}, index.repeat(width))
    if by_cause:
        grid["cause"] = np.tile(np.repeat(target.causes, len(evaluator.times)), len(index))
    grid["time"] = as_times(first, times)
    values = evaluator.values(table) if len(table) else None
    quantity = from_rows(len(table), width, values, evaluator.belief)  # type: ignore[arg-type]
    shown = Table({k: column for k, column in table.columns.items() if k != SINCE}, table.index)
    steps = [] if is_conditional else _observed(fits, shown, by_cause)
    notes = plot_notes(first, shown, target.label, np.flatnonzero(present), steps)
    if is_conditional:
        notes["scope"] = "given the history"
    return Answer(
        target.label, quantity, evaluator.belief, grid.index, present.repeat(width), grid, (), notes
    )


def _observed(fits: Mapping[str, Fitted], rows: Table, by_cause: bool) -> list[dict[str, Any]]:
    """Aalen and Johansen's estimates for the training rows that are like these."""
    steps = []
    for words, numbers, is_alike in kaplan_meier.alike_rows(next(iter(fits.values())), rows):
        causes = [fitted.data.take(is_alike) for fitted in fits.values()]
        if not any(events_of(data).any() for data in causes):
            continue
        times, incidences = kaplan_meier.aalen_johansen(causes)
        if not by_cause:
            steps.append(kaplan_meier.step_record(words, numbers, times, 1 - incidences.sum(0)))
        for cause, values in zip(fits, incidences, strict=True) if by_cause else ():
            steps.append(kaplan_meier.step_record(words, numbers, times, values) | {"cause": cause})
    return steps
