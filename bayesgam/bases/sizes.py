"""How many functions each built-in basis will have, known before it is built."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bayesgam.bases.base import BasisOptions
from bayesgam.bases.radial import distinct_rows
from bayesgam.state import Array


@dataclass(frozen=True)
class BasisSize:
    """At least `functions`, of which at least `penalized` lie outside the null space."""

    functions: int
    penalized: int
    exact: bool = True  # false where only building it tells, so that it may have many more
    constant: bool = True  # whether it holds the constant function, which centring takes out


UNKNOWN = BasisSize(1, 0, exact=False)


def basis_size(name: str, x: Array, options: BasisOptions, period: float) -> BasisSize:
    """For training values x (rows by covariates). A user's basis is `UNKNOWN`."""
    knots = options.knots
    if name in ("tp", "ts", "ds"):
        return _thin_plate(name, x, options)
    if name == "sos":
        k = _dimension(options, 50, x if knots is None else knots)
        return BasisSize(k, k - 1)
    if name in ("cr", "cs", "tent"):
        k = _dimension(options, 10, x) if knots is None else len(knots)
        return BasisSize(k, k if name == "cs" else k - 2)
    if name == "cc":
        if knots is not None and len(knots) > 2:
            return BasisSize(len(knots) - 1, len(knots) - 2)
        period = period if knots is None else float(np.ptp(knots))
        # Values a whole period apart are one point. Rounding errs towards fewer points.
        phases = np.round(x / period % 1, 6) % 1 if period > 0 else x
        k = _dimension(options, 10, phases)
        return BasisSize(k - 1, k - 2)
    if name in ("ps", "cp", "bs"):
        k = _dimension(options, 10)
        highest_order = int(np.nanmax([2, *options.m]))
        return BasisSize(k, k - (1 if name == "cp" else highest_order))
    if name == "ad" and x.shape[1] == 2:
        k = _dimension(options, 15)
        return BasisSize(k * k, k * k - 3)
    if name == "ad" and options.xt.get("bs", "ps") in ("ps", "cp", "cr", "cc"):
        inner = replace(options, k=_dimension(options, 40), m=())
        return basis_size(options.xt.get("bs", "ps"), x, inner, period)
    if name == "so" and knots is not None:
        return BasisSize(len(knots), len(knots), exact=False)
    return UNKNOWN  # a Gaussian process among them, which drops functions that are rounding error


def _dimension(options: BasisOptions, default: int, points: Array | None = None) -> int:
    """k, where a default is lowered to the number of distinct `points`."""
    k = options.k or options.default_k or default
    if options.k or points is None or len(distinct_rows(points[: 20 * k])[0]) >= k:
        return k
    return min(k, len(distinct_rows(points)[0]))


def _thin_plate(name: str, x: Array, options: BasisOptions) -> BasisSize:
    d = x.shape[1]
    if name == "ds":
        m = options.whole_order(0, 2, least=1)
        extra = (10, 30, 100)[min(d, 3) - 1]
    else:
        default = (d + 1) // 2 + 1
        m = options.whole_order(0, default)
        m = m if 2 * m > d else default
        extra = (8, 27, 100)[min(d, 3) - 1]
    null = math.comb(m + d - 1, d)
    points = x if options.knots is None else options.knots
    k = max(_dimension(options, null + extra, points), null + 1)
    if name != "ds" and options.order(1, 1) == 0:
        return BasisSize(k - null, k - null, constant=name == "ts")
    return BasisSize(k, k if name == "ts" else k - null)
