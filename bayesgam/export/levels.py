"""Factors in a graph. A factor is asked for each row's place among some levels."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesgam.export.dates import MILLISECONDS
from bayesgam.export.functions import place_among
from bayesgam.export.graph import (
    Node,
    NotExportable,
    Value,
    equal,
    is_missing,
    patch,
    total,
    where,
)
from bayesgam.tables.columns import Clock, level_name

Names: TypeAlias = tuple[str, ...]
_MOST_KEYS = 2**52  # combinations of levels that a float can number


@dataclass(frozen=True)
class Categories:
    """`locate` gives a row's place among some distinct levels, or their count if it has another."""

    locate: Callable[[Names], Value]
    origin: str = "declared"


def from_text(text: Node, fill: str | None, origin: str) -> Categories:
    """The levels of a column of text, whose gaps may have a level of their own."""

    def locate(levels: Names) -> Value:
        place = Node("match", text, settings=(levels,))
        return place if fill is None else where(is_missing(text), _place(fill, levels), place)

    return Categories(locate, origin)


def from_states(state: Value, names: Sequence[str | None], origin: str = "declared") -> Categories:
    """The levels of a count from 0, with a name for each of its values."""

    def locate(levels: Names) -> Value:
        places: dict[str | None, int] = {level: place for place, level in enumerate(levels)}
        return patch([places.get(name, len(levels)) for name in names], state)

    return Categories(locate, origin)


def from_logical(value: Value) -> Categories:
    state = where(equal(value, 0), 0, where(equal(value, 1), 1, 2))
    return from_states(state, ["FALSE", "TRUE", None], "logical")


def from_numbers(value: Value, clock: Clock | None) -> Categories:
    """The levels that numbers spell to 15 digits, or that dates spell to the millisecond."""

    def locate(levels: Names) -> Value:
        numbers = np.array([_spelt_by(level, clock) for level in levels])
        known = np.flatnonzero(np.isfinite(numbers))
        sizes = np.abs(numbers[known])
        tolerances = np.where(sizes < 1e15, 5e-15, 0) * 10 ** np.floor(np.log10(sizes + 1e-320))
        place = place_among(value, numbers[known], 0.5 / MILLISECONDS if clock else tolerances)
        return place if len(known) == len(levels) else patch([*known, len(levels)], place)

    return Categories(locate)


def _spelt_by(level: str, clock: Clock | None) -> float:
    try:
        if clock:
            return float(pd.Timestamp(level).timestamp() / 86_400)
        return float(level) if level_name(float(level)) == level else math.nan
    except ValueError:
        return math.nan


def from_name(name: str) -> Categories:
    return Categories(lambda levels: float(_place(name, levels)), "text")


def _place(name: str | None, levels: Names) -> int:
    return levels.index(name) if name in levels else len(levels)


def renamed(source: Categories, names: Mapping[str, str]) -> Categories:
    return from_states(source.locate(tuple(names)), [*names.values(), None])


def locate_together(factors: Sequence[Categories], members: Sequence[Names]) -> Value:
    """A row's place among combinations of some factors' levels, or their count."""
    if not factors or not members:
        return 0.0
    if len(factors) == 1:
        return factors[0].locate(tuple(level for (level,) in members))
    parts, keys, stride = [], np.zeros(len(members)), 1
    for factor, column in zip(factors, zip(*members, strict=True), strict=True):
        codes, levels = pd.factorize(np.array(column, dtype=object))
        parts.append(factor.locate(tuple(levels)) * stride)
        keys += codes * float(stride)
        stride *= len(levels) + 1
    if stride > _MOST_KEYS:
        raise NotExportable("its factors have too many combinations of levels")
    if stride > 4 * len(members) + 100:
        return place_among(total(parts), keys)
    places = np.full(stride, len(members))
    places[keys.astype(int)] = np.arange(len(members))
    return patch(places, total(parts))


def joined(factors: Sequence[Categories], separator: str) -> Categories:
    """The factor whose levels are those of some others, with a separator between them."""

    def splits(level: str) -> list[Names]:
        """Every way to read the level, since the separator may also lie within a part."""
        words = level.split(separator)
        found = []
        for cuts in itertools.combinations(range(1, len(words)), len(factors) - 1):
            spans = itertools.pairwise([0, *cuts, len(words)])
            found.append(tuple(separator.join(words[start:stop]) for start, stop in spans))
        return found

    def locate(levels: Names) -> Value:
        members = {member: place for place, level in enumerate(levels) for member in splits(level)}
        return patch([*members.values(), len(levels)], locate_together(factors, list(members)))

    return Categories(locate)


def is_among(factor: Categories, names: Sequence[str]) -> Value:
    levels = tuple(dict.fromkeys(names))
    return factor.locate(levels) < len(levels)
