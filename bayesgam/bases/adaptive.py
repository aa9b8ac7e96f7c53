"""Adaptive smooths: P-splines whose penalty's weight is itself a spline (Wood 2017, 5.3.5)."""

from dataclasses import replace

import numpy as np

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions, difference_matrix
from bayesgam.bases.bspline import BSpline, CyclicPSpline, PSpline, even_knots
from bayesgam.bases.cubic import CubicSpline, CyclicCubicSpline
from bayesgam.errors import FormulaError, choose
from bayesgam.state import Array, frozen

_INNER: dict[str, type[Basis]] = {
    "ps": PSpline,
    "cp": CyclicPSpline,
    "cr": CubicSpline,
    "cc": CyclicCubicSpline,
}


class Adaptive(Basis):
    """bs="ad": m is the number of smoothing parameters along each covariate."""

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        if x.shape[1] > 2:
            raise FormulaError(f"{options.label}: an adaptive smooth takes one or two covariates.")
        if x.shape[1] == 2:
            return AdaptiveSurface.build(x, options)
        name = options.xt.get("bs", "ps")
        choose(f"basis for {options.label}", name, _INNER)
        basis, (plain,) = _INNER[name].build(x, replace(options, k=options.dimension(40, 6), m=()))
        root = difference_matrix(len(plain), 2, cyclic=basis.cycle is not None)
        count = options.whole_order(0, min(5, len(root) - 1), least=1, most=len(root) - 1)
        places = np.arange(1.0, len(root) + 1)
        if basis.cycle is not None and count > 2:
            cyclic = CyclicPSpline(np.linspace(0, len(root), count + 1), min(3, count - 1), 0)
            weights = cyclic.evaluate(places[:, None])
        elif count == 2:
            weights = np.column_stack([np.ones(len(root)), places / len(plain)])
        else:
            weights = _weights(places, count, places[0], places[-1])
        return basis, [root.T @ (weight[:, None] * root) for weight in weights.T]


@frozen("basis ad surface")
class AdaptiveSurface(Basis):
    """A product of two B-spline bases, with a weighted discrete thin plate penalty."""

    first: BSpline
    second: BSpline

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        k = options.dimension(15, 5)
        counts = [options.whole_order(0, 3, least=1, most=k - 2)]
        counts.append(options.whole_order(1, counts[0], least=1, most=k - 2))
        limits.check_size(options.label, k * k, k * k * counts[0] * counts[1])
        first, second = (BSpline(even_knots(v.min(), v.max(), k, 3), 3, 2) for v in x.T)
        penalties = np.zeros((counts[0] * counts[1], k * k, k * k))
        for orders, times in (((2, 0), 1), ((1, 1), 2), ((0, 2), 1)):
            root = np.kron(difference_matrix(k, orders[0]), difference_matrix(k, orders[1]))
            rows, columns = (
                _weights(np.arange(k - order) + order / 2, count, 0, k - 1)
                for order, count in zip(orders, counts, strict=True)
            )
            for penalty, weight in zip(penalties, np.kron(rows, columns).T, strict=True):
                penalty += times * root.T @ (weight[:, None] * root)
        return cls(first, second), list(penalties)

    def evaluate(self, x: Array) -> Array:
        left, right = self.first.evaluate(x[:, :1]), self.second.evaluate(x[:, 1:])
        return (left[:, :, None] * right[:, None, :]).reshape(len(x), -1)

    @property
    def null_dimension(self) -> int:
        return 3


def _weights(places: Array, count: int, low: float, high: float) -> Array:
    degree = min(3, count - 1)
    return BSpline(even_knots(low, high, count, degree), degree, 0).evaluate(places[:, None])
