"""Means, standard deviations and credible bands of a quantity at some rows."""

import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from bayesgam import progress
from bayesgam.errors import ModelError
from bayesgam.families.links import Link
from bayesgam.fitted.belief import Belief
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.threads import in_threads

COLUMNS = ["mean", "sd", "lower", "upper"]
_CHUNK = 2_000_000  # values of draws in memory at once
MANY_VALUES = 1e8  # rows times draws, from which a compiled kernel is worth loading
_THREAD_ROWS = 8192


@dataclass(frozen=True)
class Interval:
    """Which credible band is asked for."""

    prob: float = 0.95
    simultaneous: bool = False
    hdi: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.prob, numbers.Real) or not 0 < self.prob < 1:
            raise ModelError(f"prob must lie between 0 and 1, such as 0.95, not {self.prob!r}.")
        if self.hdi and self.simultaneous:
            raise ModelError("An HDI is pointwise. Choose hdi=True or simultaneous=True.")


@dataclass(frozen=True)
class Quantity:
    """Values at `size` rows, computed a slice of rows at a time, on the scale of `link`.

    Where the belief is normal, `centre` gives the values at the estimate, and `sd`, if the values
    are normal too, their standard deviations.
    """

    size: int
    draws: Callable[[slice], Array]  # rows by draws
    centre: Callable[[slice], Array] | None = None
    sd: Callable[[slice], Array] | None = None
    link: Link = Link("identity")
    # The draws of many rows in successive blocks, if several threads may ask for them at once.
    blocks: Callable[[slice], Iterator[Array]] | None = None
    df: Callable[[slice], Array] | None = None  # where `sd` is the scale of a Student's t

    def chunks(self, belief: Belief, exact: bool = False) -> Iterator[slice]:
        """Slices of the rows that fit in memory, with their draws unless the answer is `exact`."""
        step = max(1, _CHUNK // max(belief.row_width, 1 if exact else len(belief.hyper)))
        return (slice(start, start + step) for start in range(0, self.size, step))

    def all_draws(self, belief: Belief) -> Array:
        """All rows by draws, after the inverse of the link."""
        parts = [invert(self.link, self.draws(rows)) for rows in self.chunks(belief)]
        return np.concatenate(parts) if parts else np.empty((0, len(belief.hyper)))


def constant(size: int, value: float) -> Callable[[slice], Array]:
    """A function that gives the same value for any slice of `size` rows."""
    return np.broadcast_to(value, size).__getitem__


def from_values(
    size: int, values: Callable[[slice, bool], Array], belief: Belief, link: Link = Quantity.link
) -> Quantity:
    """A quantity from `values(rows, centre)`.

    That function gives rows by draws or, if `centre`, one draw at the centre of a mode's belief.
    """

    def centre(rows: slice) -> Array:
        return values(rows, True)[:, 0]

    plug_in = None if belief.root is None else centre
    return Quantity(size, lambda rows: values(rows, False), plug_in, link=link)


def from_rows(
    rows: int, width: int, of_rows: Callable[[slice, bool], Array], belief: Belief
) -> Quantity:
    """A quantity with `width` values for each row, one row after another.

    `of_rows(rows, centre)` gives rows by draws by values, and needs no last axis if `width` is 1.
    """

    def values(wanted: slice, centre: bool) -> Array:
        first, skipped = divmod(wanted.start, width)
        found = of_rows(slice(first, -(-wanted.stop // width)), centre)
        by_value = found.reshape(*found.shape[:2], width).mT.reshape(-1, found.shape[1])
        return by_value[skipped : skipped + wanted.stop - wanted.start]

    return from_values(rows * width, values, belief)


def interleave(quantities: Sequence[Quantity]) -> Quantity:
    """Quantities at the same rows and on one scale, as one that has all of them in each row."""
    width = len(quantities)

    def interleaved(functions: list[Any]) -> Callable[[slice], Array]:
        def values(wanted: slice) -> Array:
            rows = slice(wanted.start // width, -(-wanted.stop // width))
            found = np.stack([function(rows) for function in functions], axis=1)
            skipped = wanted.start % width
            return found.reshape(-1, *found.shape[2:])[skipped:][: wanted.stop - wanted.start]

        return values

    centres, sds = [q.centre for q in quantities], [q.sd for q in quantities]
    dfs = [q.df for q in quantities]
    return Quantity(
        size=quantities[0].size * width,
        draws=interleaved([q.draws for q in quantities]),
        centre=interleaved(centres) if all(centres) else None,
        sd=interleaved(sds) if all(sds) else None,
        link=quantities[0].link,
        df=interleaved(dfs) if all(dfs) else None,
    )


def summarize(quantity: Quantity, belief: Belief, interval: Interval) -> Array:
    """The mean, sd and limits of a quantity, as rows by `COLUMNS`."""
    exact = quantity.sd is not None and (quantity.link.name == "identity" or not interval.hdi)
    is_large = not (exact or interval.hdi) and quantity.size * len(belief.hyper) >= MANY_VALUES
    of_draws = partial(_of_many_draws if is_large else _of_draws, quantity.link, interval)
    with progress.task("Predicting"):
        reach = None
        if interval.simultaneous:
            reach = simultaneous_reach(quantity, belief, interval.prob)
        chunks = list(quantity.chunks(belief, exact))
        parts: Iterator[Array]
        if exact:
            parts = (_of_normal(quantity, rows, interval, reach) for rows in chunks)
        elif is_large and (blocks := quantity.blocks) and reach is None:
            chunks = spans(quantity.size, min(_CHUNK // max(belief.row_width, 1), _THREAD_ROWS))
            parts = in_threads(lambda rows: np.vstack(list(map(of_draws, blocks(rows)))), chunks)
        else:
            parts = (_of_chunk(quantity, rows, of_draws, reach) for rows in chunks)
        return np.vstack([np.empty((0, 4)), *progress.counted(parts, "chunk", len(chunks))])


@np.errstate(invalid="ignore")
def _of_normal(quantity: Quantity, rows: slice, interval: Interval, reach: float | None) -> Array:
    """Summarize normal values exactly. `reach` is a simultaneous band's half-width in sds."""
    link = quantity.link
    centre, sd = _moments(quantity, rows, None)
    if reach is None:
        share = 0.5 + interval.prob / 2
        reach = ndtri(share) if quantity.df is None else stdtrit(quantity.df(rows), share)
    half = sd * reach
    limits = invert_limits(link, centre, centre - half, centre + half)
    return np.column_stack([invert(link, centre), sd * np.abs(link.slope(centre)), *limits])


@np.errstate(invalid="ignore")
def _of_chunk(
    quantity: Quantity, rows: slice, of_draws: Callable[[Array], Array], reach: float | None
) -> Array:
    """Summarize some rows from their draws. A mode's mean is the value at its estimate."""
    link, linear = quantity.link, quantity.draws(rows)
    table = of_draws(linear)
    if quantity.centre:
        table[:, 0] = invert(link, quantity.centre(rows))
    if reach is not None:
        centre, sd = _moments(quantity, rows, linear)
        table[:, 2:].T[:] = invert_limits(link, centre, centre - reach * sd, centre + reach * sd)
    return table


@np.errstate(invalid="ignore")  # an infinite mean has no sd
def _of_draws(link: Link, interval: Interval, linear: Array) -> Array:
    """Summarize rows of draws that are given on the scale of the link."""
    return describe(invert(link, linear), interval)


@np.errstate(invalid="ignore")
def _of_many_draws(link: Link, interval: Interval, linear: Array) -> Array:
    """Summarize very many rows of draws, by sorting only those in the tails.

    The link's scale is nearer normal, so the limits are found on that scale.
    """
    from bayesgam.results.evaluation import outer_draws

    draws = invert(link, linear)
    ranks, shares = _tail_places(draws.shape[1], interval.prob)
    if link.power is None:  # and so the inverse rises everywhere
        moments = outer_draws.moments(draws)
        ranked = invert(link, outer_draws.moments_and_ranked(linear, ranks)[1])
    else:
        moments, ranked = outer_draws.moments_and_ranked(draws, ranks)
    return np.column_stack([moments, *_between(ranked, shares)])


def _tail_places(count: int, prob: float) -> tuple[Array, Array]:
    """The four ranks about the equal-tailed limits, and how far each limit lies between its two."""
    places = (count - 1) * (0.5 + np.array([-0.5, 0.5]) * prob)
    return np.column_stack([np.floor(places), np.ceil(places)]).astype(int).ravel(), places % 1


def _between(ranked: Array, shares: Array) -> list[Array]:
    """Interpolate the two limits, from each row's values at the ranks of `_tail_places`."""
    below, above = ranked[:, 0::2], ranked[:, 1::2]
    return list((below + shares * (above - below)).T)


def pointwise(draws: Array, interval: Interval) -> list[Array]:
    """The limits of each row of draws: equal-tailed, or the shortest."""
    ordered, count = np.sort(draws, axis=1), draws.shape[1]
    if not interval.hdi:
        ranks, shares = _tail_places(count, interval.prob)
        return _between(ordered[:, ranks], shares)
    span = min(int(interval.prob * count), count - 1)
    first = np.argmin(ordered[:, span:] - ordered[:, : count - span], axis=1)
    return [ordered[np.arange(len(draws)), first + shift] for shift in (0, span)]


def describe(draws: Array, interval: Interval) -> Array:
    """The mean, sd and limits of each row of draws, as rows by `COLUMNS`."""
    return np.column_stack(
        [draws.mean(axis=1), draws.std(axis=1, ddof=1), *pointwise(draws, interval)]
    )


def _moments(quantity: Quantity, rows: slice, draws: Array | None) -> tuple[Array, Array]:
    """The centre and the sd in some rows: exact if they can be, and else from the draws."""
    if quantity.centre and quantity.sd:
        return quantity.centre(rows), quantity.sd(rows)
    assert draws is not None
    return quantity.centre(rows) if quantity.centre else draws.mean(axis=1), draws.std(
        axis=1, ddof=1
    )


def simultaneous_reach(quantity: Quantity, belief: Belief, prob: float) -> float:
    """How many standard deviations hold the whole curve in a share `prob` of the draws."""
    worst = np.zeros(len(belief.hyper))
    chunks = list(quantity.chunks(belief))
    for rows in progress.counted(chunks, "first pass, chunk", len(chunks)):
        draws = quantity.draws(rows)
        centre, sd = _moments(quantity, rows, draws)
        varies = sd > 1e-9 * sd.max()  # not at a point constraint
        worst = np.maximum(
            worst, (np.abs(draws - centre[:, None])[varies] / sd[varies, None]).max(0, initial=0)
        )
    return float(np.quantile(worst, prob))


def invert(link: Link, eta: Array) -> Array:
    with np.errstate(all="ignore"):
        return link.inverse(eta)


def invert_limits(link: Link, centre: Array, lower: Array, upper: Array) -> list[Array]:
    """A power link's inverse is monotone only on one side of zero, so the band stops there."""
    if link.power not in (None, 1.0):
        lower = np.where(centre > 0, np.maximum(lower, 0.0), lower)
        upper = np.where(centre < 0, np.minimum(upper, -0.0), upper)
    return list(np.sort([invert(link, lower), invert(link, upper)], axis=0))
