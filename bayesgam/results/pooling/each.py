"""Put one question to every fit, and say once what several of them warn of."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from bayesgam.errors import collected_warnings, listing, warn

Item = TypeVar("Item")
Result = TypeVar("Result")


def from_each(items: Sequence[Item], ask: Callable[[Item], Result]) -> list[Result]:
    """`ask(item)` for the item of each table."""
    results, said = [], []
    for item in items:
        with collected_warnings() as collected:
            results.append(ask(item))
        said.append(collected)
    categories = {each.message: each.category for found in said for each in found}
    for first, message in once_each([[each.message for each in found] for found in said]).items():
        warn(message, categories[first])
    return results


def _kind_of(message: str) -> str:
    """A message without its numbers, which differ between the tables. A name keeps its digits."""
    return re.sub(r"(?<!\w)-?\d(?:[\d.,e+ -]*\d)?", "#", message)


def once_each(messages: Sequence[Iterable[str]]) -> dict[str, str]:
    """The first of each kind of message, and its text with a word on which fits have the like."""
    found: dict[tuple[str, int], dict[int, str]] = {}
    for number, of_fit in enumerate(messages):
        counts = Counter[str]()  # since one fit's messages of a kind are about different things
        for message in dict.fromkeys(of_fit):
            counts[kind := _kind_of(message)] += 1
            found.setdefault((kind, counts[kind]), {})[number] = message
    return {alike[min(alike)]: _attributed(alike, len(messages)) for alike in found.values()}


def _attributed(alike: dict[int, str], count: int) -> str:
    (first, message), *others = alike.items()
    if len(alike) == count and len(set(alike.values())) == 1:
        return message
    if not others:
        return f"{message} (In fits[{first}].)"
    rest = "all others" if len(alike) == count else listing(f"fits[{k}]" for k, _ in others)
    return f"{message} (In fits[{first}], and likewise in {rest}.)"
