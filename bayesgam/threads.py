"""Spread blocks of work over the cores, and keep BLAS from doing so with small matrices."""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from bayesgam.turns import Turn

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_THREADS = 800  # coefficients
_MOST_THREADS = 8
_PATIENCE = 5.0  # seconds, for a thread to set a limit


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _BlasLimit:
    """Holds BLAS to one thread from when the first caller comes until the last has left.

    Only the thread that set a limit may lift it, since threadpoolctl can ignore any other. So a
    caller that leaves before the rest lifts its limit, and starts a thread that keeps one for them.
    """

    def __init__(self) -> None:
        self._turn = Turn()
        self._lock = threading.RLock()
        self._callers = 0
        self._keepers = contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        has_set = False
        with self._lock:
            self._callers += 1
        try:
            with self._set_in_turn() as has_set:
                yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._keepers.close()
                elif has_set:
                    self._start_keeper()

    @contextlib.contextmanager
    def _set_in_turn(self) -> Iterator[bool]:
        with self._turn.taken() as has_turn, contextlib.ExitStack() as stack:
            if has_turn:
                stack.enter_context(_controller().limit(limits=1, user_api="blas"))
            yield has_turn

    def _start_keeper(self) -> None:
        has_begun, may_end = threading.Event(), threading.Event()

        def keep() -> None:
            with self._set_in_turn():
                has_begun.set()
                may_end.wait()

        keeper = threading.Thread(target=keep, daemon=True)
        with contextlib.suppress(RuntimeError):  # no thread can start, so the rest run unlimited
            keeper.start()
            self._keepers.callback(keeper.join)
            self._keepers.callback(may_end.set)
            has_begun.wait(_PATIENCE)


_blas_limit = _BlasLimit()


def blas_threads(size: int = 0) -> contextlib.AbstractContextManager[Any]:
    """Hold BLAS to one thread, unless the matrices have so many columns that more would help."""
    return _blas_limit.held() if size < _WORTH_THREADS else contextlib.nullcontext()


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """The results in order. NumPy lets go of the interpreter's lock, so the threads overlap.

    They have the caller's context, and so its collection of warnings and NumPy's error state.
    """
    if len(items) < 2:
        yield from map(work, items)
        return
    context = contextvars.copy_context()
    with blas_threads(), ThreadPoolExecutor(min(available_cores(), _MOST_THREADS)) as pool:
        yield from pool.map(lambda item: context.copy().run(work, item), items)
