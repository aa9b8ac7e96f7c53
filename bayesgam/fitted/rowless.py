"""A fit that was saved without its training rows."""

from collections.abc import Callable
from dataclasses import field, replace
from functools import cached_property
from typing import Any, TypeVar

from bayesgam.errors import warn
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.fitted import Fitted
from bayesgam.state import Array, frozen
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table
from bayesgam.tables.withheld import refuse_to_read

T = TypeVar("T")


@frozen("outline of rows")
class Outline:
    """What a fit keeps in the place of its rows: sums over them, and rounded ranges."""

    count: int
    fingerprint: int  # from which the order of a mode's draws follows
    frame: Table  # withheld, as the fit's table is
    grid_table: Table
    grid_frame: Table
    curve_rows: Table
    answers: dict[str, tuple[Any, tuple[str, ...]]]  # of `remembered` functions, with any warnings
    notes: tuple[str, ...]  # for the summary


@frozen("fit without rows")
class Rowless(Fitted):
    """Its `table` and `frame` raise an error when they are read, and so does all that follows."""

    outline: Outline = field(kw_only=True)

    @property
    def count(self) -> int:
        return self.outline.count

    @property
    def has_points(self) -> bool:
        return False

    @property
    def notes(self) -> tuple[str, ...]:
        return self.outline.notes

    def whole(self) -> Fitted:
        refuse_to_read()

    @cached_property
    def frame(self) -> Table:
        return self.outline.frame

    @cached_property
    def used(self) -> Array:
        refuse_to_read()

    def grid_source(self, raw: bool) -> Table:
        return self.outline.grid_table if raw else self.outline.grid_frame

    @property
    def curve_rows(self) -> Table:
        return self.outline.curve_rows

    @property
    def curve_slack(self) -> float:
        return 1e-6  # since those rows include what is forgiven

    def recall(self, key: str, compute: Callable[[], T]) -> T:
        if key not in self.outline.answers:
            return compute()
        value, warnings = self.outline.answers[key]
        for message in warnings:
            warn(message)
        return value  # type: ignore[no-any-return]

    def with_trial_draws(self, structure: Structure, draws: Draws) -> Fitted:
        return replace(self, structure=structure, result=draws, marks=(0, 0))

    def fingerprint(self) -> int:
        return self.outline.fingerprint
