"""Start nutpie's chains, and leave none running after a failure.

nutpie reports the first chain that fails, and lets go of the other threads. One that is still at
work when Python exits crashes the process.
"""

import dataclasses
import re
import threading
import time
import timeit
import weakref
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from bayesgam.errors import ModelError
from bayesgam.libraries.imports import import_nutpie
from bayesgam.state import Array

_TRIES = 200  # starting points, before a model is given up
_NUDGE = 1e-3
_SECONDS_PER_COORDINATE = 1e-8
_PATIENCE = 60.0  # seconds, for the other chains to end the draw that they are in


Trace: TypeAlias = dict[str, Array]  # chains by draws, after tuning, under nutpie's names


def run_chains(compiled: Any, advice: str, names: Iterable[str], **options: Any) -> Trace:
    """The "state" and the statistics with these `names`, from `nutpie.sample`.

    `advice` ends the error if the density allows no start.
    """
    nutpie = import_nutpie()
    _require_start(compiled, advice)
    stopped = threading.Event()
    starts = _Starts(compiled, stopped)
    in_use = weakref.ref(starts)
    running = nutpie.sample(
        dataclasses.replace(compiled, initial_point_func=starts),
        blocking=False,
        return_raw_trace=True,
        **options,
    )
    del starts
    try:
        return _as_arrays(running.wait(), names)
    except BaseException as error:  # on Ctrl-C too: half a sample is not a posterior
        stopped.set()
        running.cancel()
        if not (isinstance(error, RuntimeError) or type(error).__name__ == "PanicException"):
            raise
        reason = _without_backtrace(str(error))
    del running
    _await_release(in_use)
    raise ModelError(
        f"NUTS stopped with an error from nutpie ({reason}). Try another seed, or use fit()."
    )


def step_seconds(compiled: Any) -> float:
    """About how long one leapfrog step takes: a gradient, and nutpie's work on its vectors."""
    point = compiled.initial_point_func(0)
    gradient = min(timeit.repeat(lambda: _obstacle(compiled, point), number=1, repeat=3))
    return gradient + _SECONDS_PER_COORDINATE * len(point)


def _as_arrays(raw: Any, names: Iterable[str]) -> Trace:
    """nutpie's own conversion would import ArviZ, and copy each draw several times."""
    states, statistics = raw.get_arrow_trace()

    def column(batch: Any, name: str) -> Array:
        values = pa.array(batch.column(name))
        if hasattr(values, "flatten"):
            return values.flatten().to_numpy().reshape(len(values), -1)
        return values.to_numpy(zero_copy_only=False)

    tunings = [column(batch, "tuning").sum() for batch in statistics]

    def after_tuning(batches: list[Any], name: str) -> Array:
        pairs = zip(batches, tunings, strict=True)
        return np.stack([column(batch, name)[tuning:] for batch, tuning in pairs])

    found = {name: after_tuning(statistics, name) for name in names}
    return found | {"state": after_tuning(states, "state")}


def _obstacle(compiled: Any, point: Array) -> str | None:
    """Why nutpie would refuse to start at a point, if it would."""
    from bayesgam.tape.program import evaluate  # which compiles, or loads the cache

    value, gradient = evaluate(compiled.compiled_logp_func, compiled.user_data, point, len(point))
    if not np.isfinite(value):
        return "the log posterior is not finite"
    if not np.isfinite(gradient).all():
        return "the gradient of the log posterior is not finite"
    return None if gradient.all() else "the log posterior is flat in some parameter"


def _start(compiled: Any, seed: int) -> Array:
    """The model's starting point, nudged if need be: at an exact mode, a gradient can be zero."""
    point = compiled.initial_point_func(seed)
    if _obstacle(compiled, point) is None:
        return point
    return point + _NUDGE * np.random.default_rng(seed).standard_normal(len(point))


def _require_start(compiled: Any, advice: str) -> None:
    """Refuse a density that has no starting point which nutpie would accept."""
    for seed in range(_TRIES):
        obstacle = _obstacle(compiled, _start(compiled, seed))
        if obstacle is None:
            return
    raise ModelError(
        f"NUTS could not start: {obstacle} near the mode, and none of {_TRIES} starting points "
        f"would do. {advice}"
    )


@dataclasses.dataclass(frozen=True)
class _Starts:
    """Starting points for one run. nutpie holds on to this until its last chain has ended."""

    compiled: Any
    stopped: threading.Event

    def __call__(self, seed: int) -> Array:
        if self.stopped.is_set():
            raise RuntimeError("another chain has failed")
        return _start(self.compiled, seed)


def _await_release(in_use: "weakref.ref[_Starts]") -> None:
    """Wait until nutpie has let go of the starting points, and so has no chain at work."""
    from nutpie import _lib

    deadline = time.monotonic() + _PATIENCE
    while in_use() is not None and time.monotonic() < deadline:
        time.sleep(0.01)
        _lib.ProgressType.none()  # any call into nutpie frees what its threads have let go of


def _without_backtrace(message: str) -> str:
    """Rust's chain of causes, on one line."""
    causes = message.split("Stack backtrace:")[0]
    return " ".join(re.sub(r"\s*Caused by:", ":", causes).split())
