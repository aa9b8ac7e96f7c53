"""The errors and warnings that users meet, and the phrases that they share."""

import contextlib
import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import NamedTuple

_PACKAGE = str(Path(__file__).parent)


class BayesGAMError(ValueError):
    """Bad input. The message names the column or term, and says how to put it right."""


class FormulaError(BayesGAMError):
    """The formula cannot be read, or asks for a term that cannot be built."""


class DataError(BayesGAMError):
    """The data do not suit the model."""


class ModelError(BayesGAMError):
    """An argument is wrong, or the model cannot be fitted as it stands."""


class FileFormatError(BayesGAMError):
    """A file is not a table, or not a saved fit, that this release can read."""


class BayesGAMWarning(UserWarning):
    """The result stands, but rests on something that the user should know."""


class ConvergenceWarning(BayesGAMWarning):
    """The optimizer or the sampler did not finish cleanly."""


class Said(NamedTuple):
    message: str
    category: type[Warning]


_collected: ContextVar[list[Said] | None] = ContextVar("collected warnings", default=None)


def warn(message: str, category: type[Warning] = BayesGAMWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append(Said(message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    inside = (_PACKAGE, contextlib.__file__)  # a context manager's last lines are called from there
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[Said]]:
    """Put what this thread gives to `warn` in a list, and show none of it.

    `warnings.catch_warnings` would change the filters of all threads, and perhaps for good.
    """
    collected: list[Said] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextlib.contextmanager
def each_warning_once(prefix: str = "") -> Iterator[None]:
    """Give each distinct warning of a block once, at its end, as for many fits in a row."""
    with collected_warnings() as collected:
        yield
    for message, category in dict.fromkeys(collected):
        warn(prefix + message, category)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or else lists the names."""
    names = list(known)
    folded = {option.casefold(): option for option in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.7)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    return f"Choose from: {listing(names, 24)}." if names else "There are none to choose from."


def choose(argument: str, value: object, options: Iterable[str]) -> None:
    """Refuse a value that is not one of an argument's options."""
    names = list(options)
    if not isinstance(value, str) or value not in names:
        raise ModelError(f"Unknown {argument} {value!r}. {suggest(value, names)}")
