"""One line on standard error, which says how far a long task has come."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from bayesgam.turns import Turn

T = TypeVar("T")

PATIENCE = 3.0  # seconds before anything shows
_REFRESH = 0.5  # seconds
_line = Turn()


@dataclass
class _Task:
    name: str
    stages: list[str] = field(default_factory=list)  # from the outermost
    ended: threading.Event = field(default_factory=threading.Event)

    def set_stage(self, depth: int, text: str) -> None:
        self.stages[depth:] = [text]


_current: ContextVar[_Task | None] = ContextVar("task", default=None)


def is_watched() -> bool:
    """Whether this is a terminal or a notebook, and not a log or a pipe."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextlib.contextmanager
def task(name: str, shown: bool = True) -> Iterator[None]:
    """Show the work inside, once it has taken a while. Tasks within it share its line."""
    if _current.get() is not None or not (shown and is_watched()):
        yield
        return
    running = _Task(name)
    token = _current.set(running)
    painter = threading.Thread(target=_paint_in_turn, args=(running,), daemon=True)
    painter.start()
    try:
        yield
    finally:
        _current.reset(token)
        running.ended.set()
        painter.join()


def counted(items: Iterable[T], unit: str, total: int | None = None) -> Iterator[T]:
    """The items, each of which shows as "fold 2 of 10" or "step 3" until the next is taken."""
    running = _current.get()
    if running is None or total == 1:
        yield from items
        return
    depth = len(running.stages)
    try:
        for number, item in enumerate(items, 1):
            running.set_stage(depth, f"{unit} {number:,}" + (f" of {total:,}" if total else ""))
            yield item
    finally:
        del running.stages[depth:]


def _paint_in_turn(running: _Task) -> None:
    """Of tasks in several threads, one has the line until it ends."""
    start, wait = time.monotonic(), PATIENCE
    while not running.ended.wait(wait):
        wait = _REFRESH
        with _line.taken() as has_turn:
            if has_turn:
                _paint(running, start)


def _paint(running: _Task, start: float) -> None:
    """A thread of its own keeps the clock going through a single long step."""
    width, wait = 0, 0.0
    while not running.ended.wait(wait):
        parts = [*running.stages[:3], f"{time.monotonic() - start:.0f} s"]
        line = f"{running.name}: {', '.join(parts)}"
        width, wait = max(width, len(line)), _REFRESH
        print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
    if width:
        print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
