"""Cubic regression splines, natural and cyclic, whose coefficients are values at the knots."""

from functools import cached_property

import numpy as np
import scipy
from scipy import linalg

from bayesgam.bases.base import Basis, BasisOptions, cyclic_knots, spread_knots, wrap
from bayesgam.bases.forms import PiecewiseForm
from bayesgam.bases.pieces import polynomial_pieces
from bayesgam.state import Array, frozen


@frozen("basis cr")
class CubicSpline(Basis):
    """bs="cr": a natural cubic spline, linear beyond the outer knots."""

    knots: Array
    covariates = 1
    by_values = True

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        if options.knots is None:
            knots = spread_knots(x, options.dimension(10, 3, len(np.unique(x))))
        else:
            knots = np.asarray(options.sorted_knots(options.dimension(len(options.knots), 3)))
        return cls(knots), [_curvature_penalty(_natural_pieces(knots), knots)]

    @cached_property
    def _pieces(self) -> Array:
        """With a straight piece before the first knot, and another after the last."""
        inner = _natural_pieces(self.knots)
        last, width = inner[:, -1], self.knots[-1] - self.knots[-2]
        lines = np.zeros((4, 2, len(self.knots)))
        lines[2] = inner[2, 0], 3 * last[0] * width**2 + 2 * last[1] * width + last[2]
        lines[3] = np.eye(len(self.knots))[[0, -1]]
        return np.concatenate([lines[:, :1], inner, lines[:, 1:]], axis=1)

    def evaluate(self, x: Array) -> Array:
        piece = np.searchsorted(self.knots, x[:, 0], "right")
        offset = x[:, 0] - np.append(self.knots[0], self.knots)[piece]
        return polynomial_pieces(self._pieces, piece, offset)

    @property
    def _form(self) -> PiecewiseForm:
        return PiecewiseForm(self.knots, 3)

    @property
    def null_dimension(self) -> int:
        return 2


@frozen("basis cc")
class CyclicCubicSpline(Basis):
    """bs="cc": a cubic spline that joins up, to the second derivative, at its outer knots."""

    knots: Array
    covariates = 1
    by_values = True

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        values = x[:, 0]
        if options.knots is not None and len(options.knots) > 2:
            k = options.dimension(len(options.knots), 4)
            knots = np.asarray(options.sorted_knots(2, k))
        else:
            if (ends := cyclic_knots(values, options, 2)) is not None:
                values = np.concatenate([ends, _wrap_outside(values, *ends)])
            knots = spread_knots(values, options.dimension(10, 4, len(np.unique(values))))
        basis = cls(knots)
        return basis, [_curvature_penalty(basis._pieces, knots)]

    @cached_property
    def _pieces(self) -> Array:
        identity = np.eye(len(self.knots) - 1)
        values = np.vstack([identity, identity[0]])
        return scipy.interpolate.CubicSpline(self.knots, values, bc_type="periodic").c

    def evaluate(self, x: Array) -> Array:
        phase = wrap(x[:, 0], *self.cycle)
        piece = np.searchsorted(self.knots[1:-1], phase, "right")
        return polynomial_pieces(self._pieces, piece, phase - self.knots[piece])

    @property
    def _form(self) -> PiecewiseForm:
        return PiecewiseForm(self.knots, 3)

    @property
    def null_dimension(self) -> int:
        return 1

    @property
    def cycle(self) -> tuple[float, float]:
        return float(self.knots[0]), float(self.knots[-1])


def _wrap_outside(x: Array, start: float, end: float) -> Array:
    """Wrap values into the period, merging those that differ only by the rounding of wrapping."""
    if x.min() >= start and x.max() <= end:
        return x
    phase = np.round((wrap(x, start, end) - start) / (end - start), 9)
    return start + (end - start) * phase[(phase > 0) & (phase < 1)]


def _natural_pieces(knots: Array) -> Array:
    """The splines that are 1 at one knot and 0 at the rest: falling powers by pieces by splines.

    Their second derivatives at the knots solve a tridiagonal system (Wood 2017, 5.3.1). SciPy's
    CubicSpline gives the same, but takes as long to import as 10,000 rows take to fit.
    """
    widths, values = np.diff(knots)[:, None], np.eye(len(knots))
    slopes = np.diff(values, axis=0) / widths
    before, after = widths[:-1, 0], widths[1:, 0]
    bands = np.array([before, 2 * (before + after), after]) / 6
    second = np.zeros_like(values)
    second[1:-1] = linalg.solve_banded((1, 1), bands, np.diff(slopes, axis=0))
    cubes = np.diff(second, axis=0) / (6 * widths)
    first = slopes - widths * (2 * second[:-1] + second[1:]) / 6
    return np.array([cubes, second[:-1] / 2, first, values[:-1]])


def _curvature_penalty(pieces: Array, knots: Array) -> Array:
    """∫f''², exactly: f'' is linear between knots, so two Gauss points per interval suffice."""
    half = np.diff(knots) / 2
    bend = 6 * pieces[0] * half[:, None]
    middle = 2 * pieces[1] + bend
    root = np.vstack([middle, bend / np.sqrt(3)]) * np.sqrt(np.tile(2 * half, 2))[:, None]
    return root.T @ root
