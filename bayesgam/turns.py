"""Take turns at a setting that all threads of the process share."""

import contextlib
import threading
from collections.abc import Iterator


class Turn:
    """The right to change one setting and put it back, which one caller has at a time.

    Two callers that overlap would each save the setting and restore it, and the later would restore
    the change that the earlier made. So the later leaves the setting alone. It never waits.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def taken(self) -> Iterator[bool]:
        """Whether the turn was free, and so is the caller's until the block ends."""
        was_free = self._lock.acquire(blocking=False)
        try:
            yield was_free
        finally:
            if was_free:
                self._lock.release()
