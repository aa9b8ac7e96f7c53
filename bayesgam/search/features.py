"""What a column may enter a formula as: a number on some scales, levels, or the parts of a date."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesgam.expressions.calendar import part_of_date
from bayesgam.expressions.functions import just_beyond
from bayesgam.formula.syntax import Literal, Name, spell
from bayesgam.search.screening import is_code
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, as_levels
from bayesgam.tables.gaps import filled, typical_fill

_SKEWED = 1.0  # the skewness from which another scale is the first choice
_WIDE = 5.0  # the ratio of the greatest value to the least, from which a log differs from a line
_TAIL = 0.01  # the share of the distinct values at each end that may be outliers
_HEAP_SHARE = 0.02  # of the rows, from which one value may have an effect of its own
_HEAP_RATIO = 5.0  # by which that value is commoner than its neighbours
_YEAR = 366.0


@dataclass(frozen=True, eq=False)
class Feature:
    """One way to read a column, as an expression in a formula."""

    column: str
    # The expression on each scale that suits it. The first is the likeliest.
    scales: tuple[str, ...]
    values: Array  # numbers in the order of the expression's, or the codes of its levels
    distinct: int
    is_levels: bool = False
    is_indicator: bool = False  # whether it has two levels, and can also stand as a number
    period: float | None = None
    interacts: bool = True
    is_text: bool = False  # whether its levels need no factor() to be read as such

    @property
    def text(self) -> str:
        return self.scales[0]

    @property
    def plain(self) -> str:
        """The expression on the column's own scale."""
        return next((scale for scale in self.scales if scale.startswith("clamp(")), self.text)

    def at(self, rows: Array) -> "Feature":
        values = self.values[rows]
        return replace(self, values=values, distinct=min(self.distinct, len(np.unique(values))))


def features_of(name: str, column: Column) -> Iterator[Feature]:
    text = spell(Name(name))
    if isinstance(column, Factor) or is_code(name, column):
        feature = _levels(name, text, as_levels(column).codes)
        yield replace(feature, is_text=isinstance(column, Factor))
        return
    seen = column.values[~column.missing]
    if len(np.unique(seen)) <= 2:
        is_binary = set(np.unique(seen)) == {0, 1} and not column.missing.any()
        yield _levels(name, text, pd.factorize(column.values)[0], is_binary)
        return
    whole = filled(column, typical_fill(column))
    assert isinstance(whole, Numeric)
    if column.clock:
        yield from _times(name, text, whole)
        return
    yield _number(name, text, whole.values, seen)
    for heap in _heaps(seen):
        is_heap = (whole.values == heap).astype(int)
        expression = f"I({text} == {_spelt(heap)})"
        yield Feature(name, (expression,), is_heap, 2, True, is_indicator=True, interacts=False)


def _levels(name: str, text: str, codes: Array, is_indicator: bool = False) -> Feature:
    codes, distinct = pd.factorize(codes)
    return Feature(name, (text,), codes, len(distinct), True, is_indicator)


def _times(name: str, text: str, column: Numeric) -> Iterator[Feature]:
    """A trend, and the seasons of which the dates span enough to tell them from the trend."""
    assert column.clock is not None
    values, distinct = column.values, len(np.unique(column.values))
    if column.clock.kind == "time of day" and distinct > 4:
        yield Feature(name, (text,), values, distinct, period=24)
        return
    yield Feature(name, (f"clamp({text})",), values, distinct)
    if column.clock.kind != "date":
        return
    spacing = np.median(np.diff(np.unique(values)))  # monthly dates fall on any day of the week
    for part, period, least_span in (
        ("yday", _YEAR, 1.25 * _YEAR),
        ("hour", 24, 2),
        ("wday", 7, 14),
    ):
        parts = part_of_date(part, column)
        count = len(np.unique(parts))
        if np.ptp(values) < least_span or count < 2 or spacing > least_span / 4:
            continue
        if count > 7:
            yield Feature(name, (f"{part}({text})",), parts, count, period=period)
        elif part != "yday":
            yield _levels(name, f"{part}({text})", parts)


def _number(name: str, text: str, values: Array, seen: Array) -> Feature:
    """A number on each scale that may suit it, with the least skewed first if it is skewed."""
    finite = seen[np.isfinite(seen)]
    options = {}
    for pattern, function in _scales(finite):
        distinct = np.unique(finite)
        kept = distinct[_inliers(function(distinct))]
        arguments = [text]
        if len(kept) < len(distinct):
            arguments += map(_spelt, just_beyond(kept[0], kept[-1]))
        held = function(np.clip(finite, kept[0], kept[-1]))
        options[pattern.format(f"clamp({', '.join(arguments)})")] = _lopsidedness(held), len(kept)
    scales = list(options)
    if options[scales[0]][0] > _SKEWED:
        scales.sort(key=lambda scale: options[scale][0])
    count = min(count for _, count in options.values())
    return Feature(name, tuple(scales), np.clip(values, finite.min(), finite.max()), count)


def _scales(x: Array) -> Iterator[tuple[str, np.ufunc]]:
    """Patterns for a formula, with their functions. The number itself comes first."""
    yield "{}", np.positive
    if x.min() > 0:
        if x.max() > _WIDE * x.min():
            yield "log({})", np.log
        return
    if len(np.unique(x)) <= 5:
        return
    # asinh is a log for large values, and passes through zero as a line.
    unit = float(f"{np.quantile(np.abs(x[x != 0]), 0.1 if x.min() == 0 else 0.5):.0e}")
    if x.min() == 0:
        yield "sqrt({})", np.sqrt
    if x.min() == 0 or _lopsidedness(x) > _SKEWED:
        pattern = "asinh({})" if unit == 1 else f"asinh({{}}/{_spelt(unit)})"
        yield pattern, lambda values: np.arcsinh(values / unit)  # type: ignore[misc]


def _lopsidedness(x: Array) -> float:
    """The size of the skewness, or a like measure of two heavy tails if that is larger."""
    standard = (x - x.mean()) / (x.std() or 1)
    return float(max(abs(np.mean(standard**3)), np.sqrt(max(np.mean(standard**4) - 3, 0)) / 2))


def _inliers(distinct: Array) -> Array:
    """Marks the sorted values that lie nearer to the bulk than the bulk is wide."""
    if len(distinct) < 10:
        return np.ones(len(distinct), dtype=bool)
    tail = max(round(_TAIL * len(distinct)), 1 + (len(distinct) > 30) + (len(distinct) > 60))
    low, high = distinct[tail], distinct[-1 - tail]
    return (distinct >= 2 * low - high) & (distinct <= 2 * high - low)


def _heaps(seen: Array) -> list[float]:
    """Zero, and the least and the greatest value, if far more rows have it than its neighbours."""
    distinct, counts = np.unique(seen, return_counts=True)
    if len(distinct) < 10:  # a curve can then pass through every value
        return []
    heaps = []
    for place in {0, len(distinct) - 1, *np.flatnonzero(distinct == 0)}:
        near = [k for k in range(place - 3, place + 4) if k != place and 0 <= k < len(distinct)]
        least = max(_HEAP_SHARE * len(seen), _HEAP_RATIO * counts[near].mean())
        if counts[place] >= least and np.isfinite(distinct[place]):
            heaps.append(float(distinct[place]))
    return sorted(heaps)


def _spelt(number: float) -> str:
    return spell(Literal(float(number)))
