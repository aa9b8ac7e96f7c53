"""Frozen state: the dataclasses that a saved fit may hold, each under a lasting tag."""

import dataclasses
from collections.abc import Callable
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
