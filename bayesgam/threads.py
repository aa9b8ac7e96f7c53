"""Spread blocks of work over the cores, and keep BLAS from doing so with small matrices."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_THREADS = 800  # coefficients
_MOST_THREADS = 8


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def blas_threads(size: int = 0) -> contextlib.AbstractContextManager[Any]:
    return (
        _controller().limit(limits=1, user_api="blas")
        if size < _WORTH_THREADS
        else contextlib.nullcontext()
    )


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """The results in order. NumPy lets go of the interpreter's lock, so the threads overlap."""
    if len(items) < 2:
        yield from map(work, items)
        return
    with blas_threads(), ThreadPoolExecutor(min(available_cores(), _MOST_THREADS)) as pool:
        yield from pool.map(work, items)
