"""What the public methods' arguments have in common: their other names and their descriptions."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from bayesgam.errors import ModelError, suggest

_Class = TypeVar("_Class", bound=type)

# A method that has one of the documented names, on the right, also takes the name on the left.
SYNONYMS = {"data": "new", "terms": "term", "along": "x"}


class ArgumentError(ModelError, TypeError):
    """A call does not match a method's signature. It is a TypeError too, as Python's would be."""


def shared_arguments(cls: _Class) -> _Class:
    """Make a class's public methods accept the `SYNONYMS` of their arguments."""
    for name, method in list(vars(cls).items()):
        if inspect.isfunction(method) and not name.startswith("_"):
            code = method.__code__
            names = code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount]
            setattr(cls, name, _with_synonyms(method, names))
    return cls


def _with_synonyms(method: Callable[..., Any], names: tuple[str, ...]) -> Callable[..., Any]:
    """Wrap a method whose arguments, after `self`, have these `names`."""

    @functools.wraps(method)
    def call(self: Any, *positional: Any, **keywords: Any) -> Any:
        for given in [name for name in keywords if name not in names]:
            documented = SYNONYMS.get(given)
            if documented not in names:
                raise ArgumentError(f"Unknown argument {given!r}. {suggest(given, names)}")
            if documented in keywords or documented in names[: len(positional)]:
                raise ArgumentError(
                    f"{given} is another name for {documented}, and {method.__name__} was given "
                    f"both. Pass only {documented}."
                )
            keywords[documented] = keywords.pop(given)
        return method(self, *positional, **keywords)

    return call
