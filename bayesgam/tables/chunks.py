"""Sums over the rows of a table, a chunk at a time."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bayesgam.progress import counted
from bayesgam.tables.table import Table
from bayesgam.threads import in_threads

Sums: TypeAlias = tuple[Any, ...]  # of numbers, matrices or lists, which add item by item
Summary: TypeAlias = Callable[[Table], Sums]


def add_up(parts: Iterable[Sums]) -> Sums:
    """The sum of the chunks' summaries, item by item, passing over empty ones."""

    def add(a: Sums, b: Sums) -> Sums:
        return tuple(x + y for x, y in zip(a, b, strict=True)) if a and b else a or b

    return functools.reduce(add, parts, ())


def slices(rows: int, columns: int) -> list[slice]:
    """Slices of the rows, each so short that its model matrix stays in the processor's cache."""
    return spans(rows, max(2**19 // max(columns, 1), 4096))


def spans(count: int, step: int) -> list[slice]:
    """Slices that cover `count` items, `step` at a time and at least one."""
    return [slice(start, start + max(step, 1)) for start in range(0, count, max(step, 1))]


class Chunks(ABC):
    """A table of variables, in this process or on a cluster."""

    @abstractmethod
    def sum(self, summary: Summary, columns: int) -> Sums:
        """The total over chunks of the frame of variables, sized for a matrix of `columns`."""


@dataclass(frozen=True)
class InMemory(Chunks):
    frame: Table
    threads: int | None = None

    def sum(self, summary: Summary, columns: int) -> Sums:
        def one(rows: slice) -> Sums:
            with np.errstate(all="ignore"):
                return summary(self.frame.take(rows))

        parts = slices(len(self.frame), columns)
        if self.threads == 1:
            return add_up(map(one, parts))
        return add_up(counted(in_threads(one, parts), "chunk", len(parts)))
