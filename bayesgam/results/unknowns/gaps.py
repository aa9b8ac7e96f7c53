"""The rows of a question that have unknown covariates, and the values that those take."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesgam.errors import DataError, ModelError
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.joint import JointFitted
from bayesgam.results.evaluation.inputs import as_source
from bayesgam.results.evaluation.request import Request
from bayesgam.results.unknowns.drawn_values import DrawnValues, fineness
from bayesgam.results.unknowns.new_rows import integrals_of_new_rows
from bayesgam.state import Array
from bayesgam.tables.columns import Column
from bayesgam.tables.table import Source, Table
from bayesgam.unknowns.records import with_numbers


@dataclass(frozen=True)
class Gaps:
    source: Source  # all the rows, with a placeholder for each unknown value
    runs: Array  # the place of each row's unit among those that are drawn, or −1
    drawn_for: Callable[[float], DrawnValues]  # a fineness
    is_summed: bool
    width: int = 1  # how many values are asked of each row

    @cached_property
    def drawn(self) -> DrawnValues:
        return self.drawn_for(fineness(int(np.sum(self.runs >= 0)) * self.width, self.is_summed))

    def nodes_of(self, rows: Array) -> tuple[Array, Array]:
        """All nodes of some rows with gaps, and the place of each one's row among those rows."""
        runs = self.drawn.rule.nodes.runs
        sizes, starts = runs.sizes[self.runs[rows]], runs.starts[self.runs[rows]]
        owners = np.repeat(np.arange(len(rows)), sizes)
        return np.arange(len(owners)) + (starts - np.cumsum(sizes) + sizes)[owners], owners

    def columns_at(
        self, table: Table, nodes: Array, kept: Collection[str] = ()
    ) -> dict[str, Column]:
        """The unknown covariates of a table with a row for each node, except those `kept`."""
        values = self.drawn.rule.nodes.values
        names = [name for name in values if name in table.columns and name not in kept]
        return {name: with_numbers(table[name], values[name][nodes]) for name in names}


def gaps_in(
    fitted: Fitted,
    new: Any,
    request: Request,
    replaced: Collection[str] = (),
    is_summed: bool = False,
) -> Gaps | None:
    """Those of new rows or of the training rows, unless only `replaced` columns have any.

    A training row's values are given its responses. A new row's are given its other covariates.
    """
    if (completion := fitted.completion) is None:
        return None
    read = completion.integrals.parts[completion.response].covariates
    wanted = [name for name in completion.covariates if name in read and name not in replaced]
    if not wanted:
        return None
    source = as_source(fitted.structure, fitted.table if new is None else new)
    if new is None:
        integrals, units = completion.integrals, completion.units[completion.response]
    else:
        integrals, source = integrals_of_new_rows(completion, source, wanted)
        units = np.arange(len(source.index))
    unknown = [each.is_unknown[units] for each in integrals.records if each.name in wanted]
    if not np.any(unknown):
        return None
    runs = np.where(np.any(unknown, axis=0), np.cumsum(integrals.is_open)[units] - 1, -1)
    return Gaps(source, runs, partial(DrawnValues.of, completion, integrals, request), is_summed)


def refuse_gaps(gaps: Gaps | None, argument: str) -> None:
    """For an argument that joins several rows into one answer."""
    if gaps is not None:
        rows = gaps.source.table([]).name_rows(gaps.runs >= 0)
        raise DataError(
            f"{argument}= needs known covariates, unlike those of {rows}. Fill them in."
        )


def refuse_unknowns(joint: JointFitted, argument: str) -> None:
    """For an argument that integrates over the effects of whole subjects."""
    if any(fitted.completion for fitted in joint.responses.values()):
        raise ModelError(
            f"{argument}= is not for a model with mi(). To hold out whole subjects, use "
            "cross_validate(by=...)."
        )
