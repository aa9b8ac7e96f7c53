"""A patient's path: the rows of Surv(start, stop, event) that share an `id`, in order of time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, ModelError, listing
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.observations.response.spans import look_like_spans, numbered_columns
from bayesgam.observations.response.ties import resolution_of
from bayesgam.results.evaluation.inputs import available
from bayesgam.results.survival.hazards import Hazards
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.labels import shown_values
from bayesgam.tables.row_values import number_levels, read_factors
from bayesgam.tables.table import Source, Table


@dataclass(frozen=True)
class Paths:
    """Spans, sorted by their patient and then by their start."""

    rows: Array  # the place of each in the data
    patients: Array  # numbers from 0, in the order in which the data first have them
    starts: Array
    stops: Array
    names: pd.Index  # of the patients
    resolution: float  # the difference up to which two times are tied

    @property
    def firsts(self) -> Array:
        """The place among the spans of each patient's first."""
        return np.searchsorted(self.patients, np.arange(len(self.names)))

    @property
    def lasts(self) -> Array:
        return np.append(self.firsts[1:], len(self.rows)) - 1


def read_paths(structure: Structure, source: Source, id: Any) -> Paths:
    """`id` is a column's name, a list of names, a value for each row, or those columns."""
    if not (structure.response and structure.response.has_entry):
        raise ModelError(
            "id joins the spans of Surv(start, stop, event), and this response has none. Remove it."
        )
    if (times := _read_times(structure, source)) is None:
        raise DataError(
            f"id needs each row's span, {structure.response.lowest} and "
            f"{structure.response.variable}. Add those to the data."
        )
    starts, stops = times
    factors = id if isinstance(id, Table) else read_factors("id", id, source)
    if not len(factors) or not factors.columns:
        raise DataError("id needs a column, and data with at least one row.")
    if (bad := factors.missing | ~(starts < stops)).any():
        raise DataError(
            f"A span needs its {listing(factors.columns)}, and a stop after its start, unlike "
            f"{factors.name_rows(bad)}. Correct that, or remove it from the data."
        )
    patients = pd.factorize(number_levels(factors)[0])[0]
    rows = np.lexsort([starts, patients])
    shown = factors.take(np.unique(patients, return_index=True)[1])
    labels = [pd.Index(shown_values(column), name=name) for name, column in shown.columns.items()]
    names = pd.MultiIndex.from_arrays(labels) if labels[1:] else labels[0]
    resolution = resolution_of(starts, stops)
    paths = Paths(rows, patients[rows], starts[rows], stops[rows], names, resolution)
    overlaps = (paths.starts[1:] < paths.stops[:-1] - resolution) & (np.diff(paths.patients) == 0)
    if overlaps.any():
        raise DataError(
            f"The spans of {listing(factors.columns)} = {names[paths.patients[1:][overlaps][0]]} "
            "overlap, so they are not one patient's path. Give each patient an id of their own."
        )
    return paths


def _read_times(structure: Structure, source: Source) -> tuple[Array, Array] | None:
    """Each row's start and stop, which are NaN where missing, if the data have those columns."""
    response = structure.response
    assert response is not None and response.lowest is not None
    names = [response.lowest, response.variable]
    if not all(available(structure, source, name) for name in names):
        return None
    table = source.table(structure.inputs_of(names))
    complete = table.take(~table.missing)
    times = np.full((2, len(table)), np.nan)
    for k, name in enumerate(names if len(complete) else ()):
        column = structure.variables[name].evaluate(complete)
        times[k, ~table.missing] = as_numbers(name, column, complete)
    return np.maximum(times[0], 0), times[1]


def are_spans(structure: Structure, source: Source | None, each_alone: bool = False) -> bool:
    """Whether some rows of the data, or else of the training data, continue other rows.

    Where each row is looked at alone, so does any row that starts late, in a fit to spans.
    """
    response = structure.response
    if not (response and response.has_entry):
        return False
    if source is None:
        return response.has_spans
    try:
        times = _read_times(structure, source)
    except DataError:  # of columns that the question does not otherwise read
        return False
    if times is None or not len(rows := np.flatnonzero(times[0] < times[1])):
        return False
    starts, stops = times[0][rows], times[1][rows]
    if each_alone and response.has_spans and (starts > 0).any():
        return True
    return look_like_spans(
        starts, stops, _censored(structure, source)[rows], numbered_columns(source, rows)
    )


def _censored(structure: Structure, source: Source) -> Array:
    """Which rows may go on in another. Without the column of events, all may."""
    response, may_go_on = structure.response, np.ones(len(source.index), dtype=bool)
    assert response is not None
    if response.censoring and available(structure, source, response.censoring):
        table = source.table(structure.inputs_of([response.censoring]))
        if len(complete := table.take(~table.missing)):
            status = structure.variables[response.censoring].evaluate(complete)
            events = as_numbers(response.censoring, status, complete) == response.event
            may_go_on[~table.missing] = ~events
    return may_go_on


class PathHazards:
    """The hazard along each path, and its integral, at pairs of a patient and a time.

    A patient is at risk only within the spans, of which the last is carried on for ever. So the
    curves are given survival to the first start, as those of R's survfit(id=) are.
    """

    def __init__(self, hazards: Hazards, paths: Paths) -> None:
        self.hazards, self.belief = hazards, hazards.belief
        present = hazards.inputs.present
        self.is_complete = np.bincount(paths.patients, ~present[paths.rows]) == 0
        stops = paths.stops.copy()
        stops[paths.lasts] = np.inf
        self.paths = replace(paths, rows=(np.cumsum(present) - 1)[paths.rows], stops=stops)

    def _pieces(self, patients: Array, times: Array) -> list[tuple[Array, Array, Array]]:
        """For first spans, second ones and so on: the pairs that reach one, it, and until when."""
        paths, pieces = self.paths, []
        pairs, spans, lasts = (
            np.arange(len(patients)),
            paths.firsts[patients],
            paths.lasts[patients],
        )
        is_reached = np.ones(len(pairs), dtype=bool)
        while len(pairs := pairs[is_reached]):
            spans = spans[is_reached]
            pieces.append(
                (pairs, spans, times[pairs].clip(paths.starts[spans], paths.stops[spans]))
            )
            spans = spans + 1
            is_reached = spans <= lasts[pairs]
            next_starts = paths.starts[spans[is_reached]] + paths.resolution
            is_reached[is_reached] = next_starts < times[pairs[is_reached]]
        return pieces

    def current(self, patients: Array, times: Array) -> tuple[Array, Array]:
        """The latest row of `hazards` by each time, and whether the time is in its span."""
        spans = np.zeros(len(patients), dtype=int)
        for pairs, spans_there, _ in self._pieces(patients, times):
            spans[pairs] = spans_there
        paths = self.paths
        is_within = (paths.starts[spans] <= times) & (
            times <= paths.stops[spans] + paths.resolution
        )
        return paths.rows[spans], is_within

    def prepare(self, patients: Array, times: Array, for_hazard: bool) -> None:
        if for_hazard:
            self.hazards.prepare(self.current(patients, times)[0], times, for_hazard)
        elif pieces := self._pieces(patients, times):
            _, spans, ends = map(np.concatenate, zip(*pieces, strict=True))
            rows = np.tile(self.paths.rows[spans], 2)
            self.hazards.prepare(rows, np.append(self.paths.starts[spans], ends), for_hazard)

    def log_hazard(self, patients: Array, times: Array, centre: bool) -> Array:
        return self.hazards.log_hazard(self.current(patients, times)[0], times, centre)

    def cumulative(self, patients: Array, times: Array, centre: bool) -> Array:
        total = np.zeros((len(patients), 1 if centre else len(self.belief.hyper)))
        for pairs, spans, ends in self._pieces(patients, times):
            rows, starts = self.paths.rows[spans], self.paths.starts[spans]
            total[pairs] += self.hazards.between(rows, starts, ends, centre)({})
        return total
