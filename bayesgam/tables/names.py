"""Match the names in a formula to the headings of a table."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesgam.errors import ModelError


def read_names(argument: str, given: Any) -> list[str]:
    """A list of names, from an argument that is one name, several, or None."""
    several = np.iterable(given) and not isinstance(given, str)
    names = list(given) if several else [] if given is None else [given]
    if odd := [name for name in names if not isinstance(name, str)]:
        kind = type(odd[0]).__name__
        raise ModelError(f"{argument} must be a name or a list of names, as text, not {kind}.")
    return names


def folded(name: str) -> str:
    """The name without its case and its surrounding space."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def count_matches(names: Iterable[str], row: Iterable[str]) -> int:
    """How many of the names are among the entries of a row, whatever their case."""
    return len(set(map(folded, names)) & set(map(folded, row)))


def loose_matches(name: str, headings: Iterable[str], names: Iterable[str]) -> list[str]:
    """The headings that differ from `name` only in case or surrounding space.

    Where the model's `names` hold both x and X, case tells them apart, and only space may differ.
    """
    others = set(names) - {name}
    alike = [text for text in headings if folded(text) == folded(name) and text not in others]
    if folded(name) in map(folded, others):
        return [heading for heading in alike if heading.strip() == name]
    return alike
