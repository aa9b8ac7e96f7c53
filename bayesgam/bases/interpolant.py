"""Functions of one covariate, restated as splines whose knots are not the data's values."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from bayesgam.bases.base import Basis, wrap
from bayesgam.bases.forms import PiecewiseForm
from bayesgam.bases.pieces import polynomial_pieces
from bayesgam.bases.tent import Tent
from bayesgam.bases.traits import Smoothness
from bayesgam.state import Array, frozen
from bayesgam.tables.rounding import rounded_outwards

_TOLERANCE = 5e-7  # of the functions' size, once they are orthonormal over the data
_FIRST_PIECES = 16
_MOST_KNOTS = 4000
_FINEST = 1 / 512  # of the gap between the original knots, which the new ones must not pinpoint
_FURTHEST = 256  # ranges beyond the data, after which curved functions go on as lines
_CHECKS = np.array([0.25, 0.5, 0.75])  # shares of the way along a piece


@frozen("basis through neutral points")
class Interpolant(Basis):
    """Splines through `values` at the `knots`. They repeat, or else go on as straight lines."""

    knots: Array
    values: Array  # knots by functions
    degree: int = 3  # or 1
    is_cyclic: bool = False
    covariates = 1

    @cached_property
    def _pieces(self) -> Array:
        """With a straight piece before the first knot, and another after the last."""
        ends = self.knots[[0, -1]]
        if self.degree == 1:
            slopes = np.diff(self.values, axis=0) / np.diff(self.knots)[:, None]
            inner, end_slopes = np.array([slopes, self.values[:-1]]), slopes[[0, -1]]
        else:
            condition = "periodic" if self.is_cyclic else "natural"
            spline = scipy.interpolate.CubicSpline(self.knots, self.values, bc_type=condition)
            inner, end_slopes = spline.c, spline(ends, 1)
        lines = np.zeros((len(inner), 2, self.values.shape[1]))
        lines[-2:] = end_slopes, self.values[[0, -1]]
        return np.concatenate([lines[:, :1], inner, lines[:, 1:]], axis=1)

    def evaluate(self, x: Array) -> Array:
        along = wrap(x[:, 0], *self.cycle) if self.cycle else x[:, 0]
        piece = np.searchsorted(self.knots, along, "right")
        offset = along - np.append(self.knots[0], self.knots)[piece]
        return polynomial_pieces(self._pieces, piece, offset)

    @property
    def cycle(self) -> tuple[float, float] | None:
        return (float(self.knots[0]), float(self.knots[-1])) if self.is_cyclic else None

    @property
    def _form(self) -> PiecewiseForm:
        return PiecewiseForm(self.knots, self.degree)

    @property
    def _smoothness(self) -> Smoothness:
        return Tent(self.knots)._smoothness if self.degree == 1 else Smoothness()


def interpolate(
    evaluate: Callable[[Array], Array],
    old_knots: Array,
    is_cyclic: bool = False,
    is_regression_spline: bool = False,
) -> Interpolant:
    """Cubic splines that follow some functions, on a round grid whose pieces are halved as needed.

    The sorted `old_knots` are spread as the data are, and span any period. A regression spline
    has few, and is a cubic between them, so the grid's points around each of them are enough.
    """

    def at(x: Array) -> Array:
        return evaluate(x.reshape(-1, 1))

    to_orthonormal = _orthonormalizer(at(_within(old_knots)))

    def is_off(spline: Interpolant, x: Array) -> Array:
        exact = at(x)
        errors = np.linalg.norm((spline.evaluate(x[:, None]) - exact) @ to_orthonormal, axis=1)
        return errors > _TOLERANCE * np.maximum(np.linalg.norm(exact @ to_orthonormal, axis=1), 1)

    low, high = rounded_outwards(old_knots[0], old_knots[-1])
    high = low + np.ptp(old_knots) if is_cyclic else high
    knots = np.linspace(low, high, _FIRST_PIECES + 1)
    if is_regression_spline:
        knots = _around(old_knots, low, high)
    if not is_cyclic:
        knots = _with_tails(knots, at, is_off)
    gaps = np.diff(old_knots)
    while True:
        values = at(knots)
        if is_cyclic:
            values[-1] = values[0]
        spline, widths = Interpolant(knots, values, 3, is_cyclic), np.diff(knots)
        middles = knots[:-1] + widths / 2
        is_rough = is_off(spline, _within(knots)).reshape(len(widths), -1).any(axis=1)
        is_rough &= widths > _FINEST * gaps[np.searchsorted(old_knots[1:-1], middles)]
        if not is_rough.any() or len(knots) + is_rough.sum() > _MOST_KNOTS:
            return spline
        knots = np.union1d(knots, middles[is_rough])


def _around(old_knots: Array, low: float, high: float) -> Array:
    """`low`, `high`, and the ends of the small pieces that hold an old knot, after wrapping."""
    gaps = np.diff(old_knots, prepend=-np.inf, append=np.inf)
    steps = 2 ** np.ceil(np.log2(_FINEST * np.minimum(gaps[:-1], gaps[1:]) / (high - low)))
    before = np.floor(np.mod((old_knots - low) / (high - low), 1) / steps) * steps
    return low + (high - low) * np.unique([0, *before, *(before + steps), 1])


def _within(knots: Array) -> Array:
    """A few points in each piece."""
    return (knots[:-1, None] + np.diff(knots)[:, None] * _CHECKS).ravel()


def _orthonormalizer(values: Array) -> Array:
    """The matrix that gives these columns a mean square of 1, and no correlation."""
    sizes = np.linalg.norm(values, axis=0) + 1e-300
    _, singular, axes = np.linalg.svd(values / sizes, full_matrices=False)
    return (axes / sizes).T / np.maximum(singular, 1e-8 * singular[0]) * np.sqrt(len(values))


def _with_tails(
    knots: Array, at: Callable[[Array], Array], is_off: Callable[[Interpolant, Array], Array]
) -> Array:
    """Add ever wider pieces on both sides, until the functions have become straight lines."""
    ends, outwards = knots[[0, -1]], np.ptp(knots) * np.array([-1, 1])
    reach = 1 / _FIRST_PIECES
    while reach <= _FURTHEST:
        knots = np.union1d(knots, ends + reach * outwards)
        lines = Interpolant(knots, at(knots), degree=1)
        if reach >= 1 and not is_off(lines, ends + 4 * reach * outwards).any():
            break
        reach *= 2
    return knots
