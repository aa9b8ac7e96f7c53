"""Ranges of a response: their probabilities under any family, and draws from within them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.errors import ModelError
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.state import Array

_SLACK = 1e-6  # of a count, for shares and rates that were rounded
_TRIES = 10  # plain draws, before the rest are found by inversion
_DOUBLINGS = 200
_HALVINGS = 40


@dataclass(frozen=True)
class Range:
    """The event after < Y ≤ upto in each row. An end is in the support, or else is infinite."""

    after: Array
    upto: Array

    @classmethod
    def including(cls, family: Family, data: Observations, least: Any, most: Any) -> "Range":
        """least ≤ Y ≤ most, where some value of the support lies between them."""
        least, most = (np.broadcast_to(end, data.y.shape) for end in (least, most))
        if family.discrete:
            before = np.ceil(least * data.size - _SLACK) - 1
            last = np.floor(most * data.size + _SLACK)
            return cls(
                after=np.where(before < 0, -np.inf, before / data.size),
                upto=np.where(last >= _greatest_count(family, data), np.inf, last / data.size),
            )
        # A point mass lies only at an end of the support, and belongs to a range that ends there.
        at_top = ~_allows_beside(family, least, np.inf)
        after = np.where(at_top, np.nextafter(least, -np.inf), least)
        return cls(
            after=np.where(_allows_beside(family, least, -np.inf), after, -np.inf),
            upto=np.where(_allows_beside(family, most, np.inf), most, np.inf),
        )

    @property
    def is_bounded(self) -> Array:
        return np.isfinite(self.after) | np.isfinite(self.upto)

    def take(self, rows: Array) -> "Range":
        return Range(self.after[rows], self.upto[rows])

    def holds(self, y: Array) -> Array:
        return (y > self.after) & (y <= self.upto)


def _greatest_count(family: Family, data: Observations) -> Any:
    if family.categorical:
        return len(family.categories) - 1
    return np.round(data.size) if family.has_trials else np.inf


def _allows_beside(family: Family, y: Array, towards: float) -> Array:
    return np.isfinite(y) & family.allows(np.nextafter(y, towards))


def log_probability(ops: Any, family: Family, data: Observations, at: Values, event: Range) -> Any:
    """The log probability that each row's response lies in its range. `data.y` is not read."""
    rows = np.flatnonzero(event.is_bounded)
    if not len(rows):
        return 0.0
    if len(rows) < len(data):  # tails cost far more than densities, so the others are spared them
        of_rows = {name: _at_rows(value, rows, len(data)) for name, value in at.items()}
        found = log_probability(ops, family, data.take(rows), of_rows, event.take(rows))
        places = np.maximum(np.cumsum(event.is_bounded) - 1, 0)
        return ops.where(event.is_bounded, _at_rows(found, places, len(rows)), 0.0)
    has_after, has_upto = np.isfinite(event.after), np.isfinite(event.upto)
    first = np.where(has_after, event.after, event.upto)
    below_first, above_first = family.log_tails(ops, replace(data, y=first), at)
    result = ops.where(has_after, above_first, below_first)
    has_both = has_after & has_upto
    if not has_both.any():
        return result
    second = np.where(has_both, event.upto, first)
    below_second, above_second = family.log_tails(ops, replace(data, y=second), at)
    # F(b) − F(a) is S(a) − S(b). The pair of smaller numbers loses no digits in a far tail.
    is_low = ops.constant(below_second) < ops.constant(above_first)
    larger = ops.where(is_low, below_second, above_first)
    smaller = ops.where(is_low, below_first, above_second)
    gap = ops.where(has_both, smaller - larger, -1.0)
    return ops.where(has_both, larger + ops.log1mexp(gap), result)


def _at_rows(value: Any, rows: Array, count: int) -> Any:
    """Some rows of a value of any `ops` that has `count` along its last axis, or a scalar."""
    if isinstance(value, Jet):
        return value.map(lambda term: _at_rows(term, rows, count))
    if getattr(value, "ndim", 0) == 0:
        return value
    return (value + np.zeros(count))[..., rows]


def share_upto(family: Family, data: Observations, at: Values, event: Range, y: Array) -> Array:
    """P(Y ≤ y), given the event. Each y is in the support, or else is infinite."""
    inside = (y > event.after) & (y < event.upto)
    part = Range(event.after, np.where(inside, y, event.upto))
    with np.errstate(all="ignore"):
        log_part = log_probability(NumericOps, family, data, at, part)
        log_whole = log_probability(NumericOps, family, data, at, event)
    return np.where(inside, np.exp(np.minimum(log_part - log_whole, 0)), y > event.after)


def draw_within(
    generator: np.random.Generator, family: Family, data: Observations, at: Values, event: Range
) -> Array:
    """One response for each element of the parameters, given the event in its row."""
    draws = np.array(family.random(generator, data, at), dtype=float)
    places = np.nonzero(~event.holds(draws))
    rows = places[-1]
    data, event = data.take(rows), event.take(rows)
    at = {name: np.broadcast_to(value, draws.shape)[places] for name, value in at.items()}
    found = np.empty(len(rows))
    left = np.arange(len(rows))
    for _ in range(_TRIES):
        if not len(left):
            break
        found[left] = family.random(generator, data.take(left), _take(at, left))
        left = left[~event.take(left).holds(found[left])]
    if len(left):
        shares = generator.random(len(left))
        found[left] = _invert(family, data.take(left), _take(at, left), event.take(left), shares)
    draws[places] = found
    return draws


def _take(at: Values, rows: Array) -> Values:
    return {name: value[rows] for name, value in at.items()}


def _invert(family: Family, data: Observations, at: Values, event: Range, shares: Array) -> Array:
    """The least y at which `share_upto` reaches each share, by bracketing and then bisection."""
    known = np.where(np.isfinite(event.after), event.after, event.upto)

    def on_support(y: Array) -> Array:
        if family.discrete:
            return np.where(y < 0, -np.inf, Range.including(family, data, -np.inf, y).upto)
        return np.where(family.allows(y), y, np.where(y > known, np.inf, -np.inf))

    def reaches(y: Array) -> Array:
        return share_upto(family, data, at, event, on_support(y)) >= shares

    step = 1 / data.size if family.discrete else np.where(known == 0, 1.0, np.abs(known) / 8)
    for _ in range(_DOUBLINGS):
        low = np.where(np.isfinite(event.after), event.after, known - step)
        high = np.where(np.isfinite(event.upto), event.upto, known + step)
        is_short = np.where(np.isfinite(event.after), ~reaches(high), reaches(low))
        if not is_short.any():
            break
        step = np.where(is_short, 2 * step, step)
    else:
        raise ModelError(
            f"Cannot draw from {family.name} within the bounds, to which the fit gives no chance."
        )
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_above = reaches(middle)
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    if family.discrete:
        return np.floor(high * data.size + 2 * _SLACK) / data.size
    return high
