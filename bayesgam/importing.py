"""Keep the garbage collector from slowing down large imports."""

import contextlib
import gc
from collections.abc import Iterator

from bayesgam.turns import Turn

_collector = Turn()
_FROZEN_BY_PYTHON = 1000  # at most: Python 3.12 freezes some hundreds of its own objects


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """An import makes many objects and no garbage. Searching them takes a quarter of its time."""
    with _collector.taken() as has_turn:
        if not (has_turn and gc.isenabled()):
            yield
            return
        gc.disable()
        try:
            yield
        finally:
            _age_all_objects()
            gc.enable()


def _age_all_objects() -> None:
    """Move them to the generation that is searched least often, unless the user has frozen any."""
    if gc.get_freeze_count() <= _FROZEN_BY_PYTHON:
        gc.freeze()
        gc.unfreeze()
