"""Cubic regression splines, natural and cyclic, whose coefficients are values at the knots."""

from functools import cached_property

import numpy as np
import scipy

from bayesgam.bases.base import Basis, BasisOptions, cyclic_knots, spread_knots, wrap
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
        basis = cls(knots)
        return basis, [_curvature_penalty(basis._cardinal(), knots)]

    def _cardinal(self) -> "scipy.interpolate.CubicSpline":
        return scipy.interpolate.CubicSpline(self.knots, np.eye(len(self.knots)), bc_type="natural")

    @cached_property
    def _pieces(self) -> Array:
        spline, lines = self._cardinal(), np.zeros((4, 2, len(self.knots)))
        lines[2:] = [spline(self.knots[[0, -1]], order) for order in (1, 0)]
        return np.concatenate([lines[:, :1], spline.c, lines[:, 1:]], axis=1)

    def evaluate(self, x: Array) -> Array:
        piece = np.searchsorted(self.knots, x[:, 0], "right")
        offset = x[:, 0] - np.append(self.knots[0], self.knots)[piece]
        return polynomial_pieces(self._pieces, piece, offset)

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
        return basis, [_curvature_penalty(basis._cardinal(), knots)]

    def _cardinal(self) -> "scipy.interpolate.CubicSpline":
        identity = np.eye(len(self.knots) - 1)
        values = np.vstack([identity, identity[0]])
        return scipy.interpolate.CubicSpline(self.knots, values, bc_type="periodic")

    @cached_property
    def _pieces(self) -> Array:
        return self._cardinal().c

    def evaluate(self, x: Array) -> Array:
        phase = wrap(x[:, 0], *self.cycle)
        piece = np.searchsorted(self.knots[1:-1], phase, "right")
        return polynomial_pieces(self._pieces, piece, phase - self.knots[piece])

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


def _curvature_penalty(spline: "scipy.interpolate.CubicSpline", knots: Array) -> Array:
    """∫f''², exactly: f'' is linear between knots, so two Gauss points per interval suffice."""
    half = np.diff(knots) / 2
    middle, bend = (
        spline.c[1] * 2 + spline.c[0] * 6 * half[:, None],
        spline.c[0] * 6 * half[:, None],
    )
    root = np.vstack([middle, bend / np.sqrt(3)]) * np.sqrt(np.tile(2 * half, 2))[:, None]
    return root.T @ root
