"""Frozen state: the dataclasses that a saved fit may hold, each under a lasting tag."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, dataclass_transform

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
T = TypeVar("T")

SAVED_AS = "saved as"  # the key of a field's metadata that gives its name in files, if that differs
CLASSES: dict[str, type] = {}
TAGS: dict[type, str] = {}


def register(tag: str, cls: type) -> None:
    """Let saved fits hold instances of a dataclass."""
    CLASSES[tag], TAGS[cls] = cls, tag


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def frozen(tag: str) -> Callable[[type[T]], type[T]]:
    """Make a frozen dataclass that can be saved.

    The tag and the field names are part of the file format: a class may move or be renamed, but
    a new field needs a default, a renamed one keeps its old name as `SAVED_AS`, and any other
    change needs a migration.
    """

    def decorate(cls: type[T]) -> type[T]:
        made = dataclasses.dataclass(frozen=True, eq=False)(cls)
        register(tag, made)
        return made

    return decorate


def saved_names(cls: type) -> dict[str, str]:
    """For each field of a frozen dataclass, its name in a saved fit."""
    return {f.name: f.metadata.get(SAVED_AS, f.name) for f in dataclasses.fields(cls)}


def _parts(value: Any) -> dict[Any, Any]:
    """What a piece of state directly consists of, by field, key or place."""
    if type(value) in TAGS:
        return {name: getattr(value, name) for name in saved_names(type(value))}
    if isinstance(value, tuple | list):
        return dict(enumerate(value))
    return value if isinstance(value, dict) else {}


def leaves(value: Any) -> Iterator[Any]:
    """All the arrays, numbers and texts within some state."""
    if not (parts := _parts(value)):
        yield value
    for part in parts.values():
        yield from leaves(part)


def rebuilt(value: T, change: Callable[[Any], Any]) -> T:
    """The state after `change` has had each part, the inner ones first. The rest is not copied."""
    old = _parts(value)
    new = {key: rebuilt(part, change) for key, part in old.items()}
    found: Any = value
    if any(new[key] is not part for key, part in old.items()):
        if isinstance(value, tuple | list | dict):
            found = new if isinstance(value, dict) else tuple(new.values())
        else:
            found = dataclasses.replace(found, **new)
    return change(found)  # type: ignore[no-any-return]
