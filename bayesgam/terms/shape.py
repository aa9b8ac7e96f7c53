"""Shape-constrained P-splines (Pya and Wood 2015), with softplus for the positive increments."""

from dataclasses import replace

import numpy as np

from bayesgam.bases.base import difference_matrix
from bayesgam.bases.bspline import BSpline
from bayesgam.errors import FormulaError, suggest
from bayesgam.state import Array
from bayesgam.terms.base import row_kronecker
from bayesgam.terms.construction import Construction, along, normalizer
from bayesgam.terms.coordinates import diagonalize
from bayesgam.terms.margins import BuiltMargin

_SLOPES = {"increasing": 1, "decreasing": -1}
_BENDS = {"convex": 1, "concave": -1}


def read_shape(text: str, label: str) -> tuple[int, int]:
    """The signs of the slope and the curvature, 0 where free."""
    words = text.replace(",", " ").replace("-", " ").replace("_", " ").replace("+", " ").split()
    for word in words:
        if word not in (*_SLOPES, *_BENDS, "none"):
            raise FormulaError(
                f"{label}: unknown shape '{word}'. {suggest(word, [*_SLOPES, *_BENDS])}"
            )
    slopes, bends = ({signs[w] for w in words if w in signs} or {0} for signs in (_SLOPES, _BENDS))
    if len(slopes) > 1 or len(bends) > 1:
        raise FormulaError(
            f"{label}: the shape '{text}' contradicts itself. Keep one of each pair."
        )
    return slopes.pop(), bends.pop()


def _increments(k: int, slope: int, bend: int) -> tuple[Array, Array, Array]:
    """B-spline coefficients as sums of increments; which must be positive; their differences."""
    steps = np.tril(np.ones((k, k)))
    if not bend:
        steps[:, 1:] *= slope
        return steps, np.arange(k) > 0, difference_matrix(k, 1)[1:]
    ramps = np.column_stack([np.ones(k), np.cumsum(steps, axis=0)[:, 1:] * bend])
    if slope == -bend:  # steepest on the left, so build up from the right
        ramps = ramps[::-1]
    return ramps, np.arange(k) > (0 if slope else 1), difference_matrix(k, 1)[2:]


def constrained(
    margins: list[BuiltMargin], shapes: list[tuple[int, int]], label: str
) -> tuple[Construction, Array, Array]:
    """The construction on increments, less the constant; which are positive; their columns."""
    places = [place for place, shape in enumerate(shapes) if any(shape)]
    if len(places) > 1 or (len(margins) > 1 and shapes[places[0]][1]):
        raise FormulaError(f"{label}: one margin can be increasing or decreasing, and no more.")
    place, margins = places[0], list(margins)
    for index, built in enumerate(margins):
        basis = built.margin.basis
        if index == place or basis.cycle is None:
            gaps = np.diff(basis.knots) if isinstance(basis, BSpline) else None
            if gaps is None or not np.allclose(gaps, gaps[0], 1e-6, 0) or built.size < 5:
                raise FormulaError(
                    f'{label}: a shape needs bs="ps", even knots and k of 5 or more.'
                )
        if index != place and isinstance(basis, BSpline):
            # Extrapolated B-splines can be negative, which would reverse the shape.
            margins[index] = replace(built, margin=replace(built.margin, clamp=basis.span))
        elif index != place and built.values.min() < 0:
            raise FormulaError(f'{label}: beside a shape, a margin needs bs="ps" or bs="cp".')
    sums, positive, root = _increments(margins[place].size, *shapes[place])
    identities = [np.eye(built.size) for built in margins]
    values = row_kronecker([built.values for built in margins])
    columns = along(place, sums, identities)
    positive = along(place, positive, [np.ones(built.size) for built in margins]) > 0
    penalties = [
        along(index, root.T @ root if index == place else built.penalties[0], identities)
        for index, built in enumerate(margins)
    ]
    penalties = [penalty * normalizer(penalty, values) for penalty in penalties]
    # The constant lies among the unconstrained increments, so one of those can go.
    kept = np.arange(len(positive)) > 0
    coordinates = diagonalize([p[np.ix_(kept, kept)] for p in penalties], int(kept.sum()))
    frozen = tuple(built.margin for built in margins)
    return Construction(frozen, values, coordinates), positive[kept], columns[:, kept]


def typical_increment(columns: Array, positive: Array, gram: Array) -> float:
    """The common value of the positive increments at which the term has unit size."""
    curve = columns[:, positive].sum(axis=1)
    return float(curve @ gram @ curve) ** -0.5
