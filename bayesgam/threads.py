"""Spread blocks of work over the cores, and keep BLAS from doing so with small matrices."""

import contextlib
import contextvars
import os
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
_blas = Turn()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def blas_threads(size: int = 0) -> Iterator[None]:
    """Hold BLAS to one thread, unless the matrices have so many columns that more would help.

    The thread that sets the limit also lifts it, since threadpoolctl may ignore any other.
    """
    with contextlib.ExitStack() as stack:
        if size < _WORTH_THREADS and stack.enter_context(_blas.taken()):
            stack.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield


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
