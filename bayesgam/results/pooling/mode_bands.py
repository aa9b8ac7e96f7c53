"""The mean, sd and limits of a quantity that several modes have, by Rubin's rules."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from bayesgam.results.evaluation.bands import (
    Interval,
    Quantity,
    invert,
    invert_limits,
    simultaneous_reach,
)
from bayesgam.results.pooling.each import from_each
from bayesgam.results.pooling.joined_draws import JoinedBelief
from bayesgam.results.pooling.rules import Rubin
from bayesgam.results.pooling.scales import LANDMARKS, Scales
from bayesgam.state import Array


def summarize_modes(
    parts: Sequence[Quantity], joined: Quantity, belief: JoinedBelief, interval: Interval, df: float
) -> Array:
    """Rows by `COLUMNS`. `df` is what a complete table would have."""
    is_normal = all(part.centre and part.sd for part in parts)
    is_exact = is_normal and (joined.link.name == "identity" or not interval.hdi)
    prob = interval.prob
    if interval.simultaneous:  # the probability in each row that holds all rows at once
        prob = 2 * ndtr(simultaneous_reach(joined, belief, prob)) - 1
    found = [
        _of_normals(parts, rows, prob, df)
        if is_exact
        else _of_draws(parts, rows, interval, prob, df)
        for rows in joined.chunks(belief, is_exact)
    ]
    return np.vstack([np.empty((0, 4)), *found])


def rubin_of(parts: Sequence[Quantity], rows: slice) -> Rubin:
    """On the scale of the link, from exact moments or else from the draws."""

    def moments(part: Quantity) -> tuple[Array, Array]:
        if part.centre and part.sd:
            return part.centre(rows), part.sd(rows)
        draws = part.draws(rows)
        return draws.mean(axis=1), draws.std(axis=1, ddof=1)

    return Rubin.of(*np.array(from_each(parts, moments)).swapaxes(0, 1))


@np.errstate(invalid="ignore")
def _of_normals(parts: Sequence[Quantity], rows: slice, prob: float, df: float) -> Array:
    link, pooled = parts[0].link, rubin_of(parts, rows)
    centre, half = pooled.mean, pooled.half_width(prob, df)
    limits = invert_limits(link, centre, centre - half, centre + half)
    return np.column_stack([invert(link, centre), pooled.sd * np.abs(link.slope(centre)), *limits])


@dataclass(frozen=True)
class _Described:
    """One mode's draws in some rows. All but `mean` and `sd` are on the scale of the link."""

    mean: Array
    sd: Array
    centre: Array
    linked_sd: Array
    landmarks: Array
    limits: Array


def _described(part: Quantity, rows: slice, interval: Interval) -> _Described:
    ordered = np.sort(part.draws(rows), axis=1)
    values, count = invert(part.link, ordered), ordered.shape[1]
    shares = [*LANDMARKS, 0.5 - interval.prob / 2, 0.5 + interval.prob / 2]
    landmarks, limits = np.split(np.quantile(ordered, shares, axis=1).T, [len(LANDMARKS)], axis=1)
    if interval.hdi:
        span = min(int(interval.prob * count), count - 1)
        first = np.argmin(np.abs(values[:, span:] - values[:, : count - span]), axis=1)
        limits = np.take_along_axis(ordered, first[:, None] + [0, span], axis=1)
    centre = part.centre(rows) if part.centre else ordered.mean(axis=1)
    mean = invert(part.link, centre) if part.centre else values.mean(axis=1)
    sds = values.std(axis=1, ddof=1), ordered.std(axis=1, ddof=1)
    return _Described(mean, sds[0], centre, sds[1], landmarks, limits)


@np.errstate(invalid="ignore", over="ignore")
def _of_draws(
    parts: Sequence[Quantity], rows: slice, interval: Interval, prob: float, df: float
) -> Array:
    link = parts[0].link
    described = from_each(parts, lambda part: _described(part, rows, interval))

    def stacked(name: str) -> Array:
        return np.array([getattr(each, name) for each in described])

    plain = Rubin.of(stacked("mean"), stacked("sd"))
    linked = Rubin.of(stacked("centre"), stacked("linked_sd"))
    if interval.simultaneous:
        lower, upper = linked.mean + np.outer([-1, 1], linked.half_width(prob, df))
    else:
        lower, upper = _skewed_limits(stacked("landmarks"), stacked("limits"), prob, df)
    mean = invert(link, linked.mean) if parts[0].centre else plain.mean
    return np.column_stack([mean, plain.sd, *invert_limits(link, linked.mean, lower, upper)])


def _skewed_limits(landmarks: Array, limits: Array, prob: float, df: float) -> Array:
    """Rubin's rules for each side of the interval, so that it keeps the skew of the modes' own.

    A side's length in the modes takes the place of z√W. With normal draws that changes nothing.
    """
    scales = Scales.of(landmarks)
    centres, sds = scales.centres_and_sds(landmarks)
    pooled, sides = Rubin.of(centres, sds), scales.forward(limits) - centres[..., None]
    z, t = ndtri(0.5 + prob / 2), stdtrit(pooled.df(df), 0.5 + prob / 2)
    lengths = np.sqrt(np.mean(sides**2, axis=0) / z**2 + pooled.between[:, None]) * t[:, None]
    signs = np.where(sides.any(axis=0), np.sign(sides.mean(axis=0)), [-1, 1])
    return scales.inverse(pooled.mean[:, None] + signs * lengths).T
