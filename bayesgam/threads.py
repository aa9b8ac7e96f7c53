"""Keep BLAS from spreading small matrices over threads, which only slows them down."""

import contextlib
import os
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_WORTH_THREADS = 800  # coefficients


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
