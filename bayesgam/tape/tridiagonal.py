"""Record a draw from a normal distribution whose precision is tridiagonal, as that of a series is.

The kernel for any band would spend most of its time on starting loops of one element.
"""

import numpy as np

from bayesgam.autodiff.ops import Profile, Value
from bayesgam.tape import traced
from bayesgam.tape.graph import Step
from bayesgam.tape.kernels import recurrences
from bayesgam.tape.traced import Traced, source, stored


def solve_tridiagonal(
    profile: Profile, entries: Traced, target: Value, z: Value
) -> tuple[Value, Value]:
    """`solve_band` for a band of 1. With H = LDLᵀ, u = L⁻ᵀ(D⁻¹L⁻¹·target + z/√D)."""
    size, is_diagonal = profile.size, profile.rows == profile.columns
    diagonal, beside = (
        traced.scatter(size, [(profile.columns[mask], entries[np.flatnonzero(mask)])])
        for mask in (is_diagonal, ~is_diagonal)
    )
    pivots = _pivots(size, diagonal, beside)
    sds = pivots**-0.5
    factors = -beside * _previous(size, sds * sds)
    scaled = sds * (sds * _carried(size, factors, target, forwards=True) + z)
    return _carried(size, factors, scaled, forwards=False), traced.total(
        traced.log(pivots), size
    ) / 2


def _previous(size: int, values: Value) -> Value:
    """Each element's predecessor, and 0 for the first."""
    return traced.scatter(size, [(np.arange(1, size), values[:-1])])


def _pivots(size: int, diagonal: Value, beside: Value) -> Traced:
    arguments = {"count": size, "diagonal": stored(diagonal, size), "beside": stored(beside, size)}
    step = Step(size, recurrences.pivots, arguments)

    def ratios() -> Value:
        return beside * _previous(size, 1 / Traced(step, (size,)))

    def by_diagonal(gradient: Value) -> Value:
        return _carried(size, ratios() ** 2, gradient, forwards=False)

    sources = [
        *source(diagonal, size, by_diagonal),
        *source(beside, size, lambda gradient: -2 * ratios() * by_diagonal(gradient)),
    ]
    return Traced(step, (size,), sources)


def _carried(size: int, factors: Value, x: Value, forwards: bool) -> Traced:
    kernel = recurrences.carry_forwards if forwards else recurrences.carry_backwards
    step = Step(
        size, kernel, {"count": size, "factors": stored(factors, size), "x": stored(x, size)}
    )

    def by_x(gradient: Value) -> Value:
        return _carried(size, factors, gradient, not forwards)

    def by_factors(gradient: Value) -> Value:
        result, pulled = Traced(step, (size,)), by_x(gradient)
        earlier, later = (result, pulled) if forwards else (pulled, result)
        return _previous(size, earlier) * later

    return Traced(step, (size,), [*source(x, size, by_x), *source(factors, size, by_factors)])
