"""B-spline bases, with difference penalties (Eilers and Marx 1996) or derivative penalties."""

import numpy as np
import scipy

from bayesgam.bases.base import Basis, BasisOptions, cyclic_knots, difference_matrix, wrap
from bayesgam.bases.forms import PiecewiseForm
from bayesgam.errors import DataError, FormulaError, warn
from bayesgam.state import Array, frozen


@frozen("basis bs")
class BSpline(Basis):
    """bs="bs": m is the degree, then the order of derivative in each penalty."""

    knots: Array
    degree: int
    unpenalized: int
    covariates = 1

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        degree = options.whole_order(0, 3, least=1)
        places = range(1, max(2, len(options.m)))
        orders = [options.whole_order(place, degree - 1, most=degree) for place in places]
        k = options.dimension(10, degree + 1)
        basis = BSpline(_knots(x, options, k, degree), degree, min(orders))
        return basis, [basis._derivative_penalty(order) for order in orders]

    def _spline(self) -> "scipy.interpolate.BSpline":
        size = len(self.knots) - self.degree - 1
        return scipy.interpolate.BSpline(self.knots, np.eye(size), self.degree)

    def _derivative_penalty(self, order: int) -> Array:
        """The integral of the squared derivative, by a Gauss rule that is exact for it."""
        breaks = self.knots[self.degree : len(self.knots) - self.degree]
        nodes, weights = np.polynomial.legendre.leggauss(self.degree - order + 1)
        half = np.diff(breaks)[:, None] / 2
        points = breaks[:-1, None] + half * (1 + nodes)
        root = self._spline()(points.ravel(), order) * np.sqrt(half * weights).reshape(-1, 1)
        return root.T @ root

    @property
    def span(self) -> tuple[float, float]:
        """The interval beyond which the functions are straight lines."""
        return float(self.knots[self.degree]), float(self.knots[-self.degree - 1])

    @property
    def _form(self) -> PiecewiseForm:
        return PiecewiseForm(self.knots[self.degree : len(self.knots) - self.degree], self.degree)

    def evaluate(self, x: Array) -> Array:
        inside = np.clip(x[:, 0], *self.span)
        values = scipy.interpolate.BSpline.design_matrix(inside, self.knots, self.degree).toarray()
        beyond = x[:, 0] != inside
        if self.degree and beyond.any():
            values[beyond] += self._spline()(inside[beyond], 1) * (x[:, 0] - inside)[beyond, None]
        return values

    @property
    def null_dimension(self) -> int:
        return self.unpenalized


class PSpline(Basis):
    """bs="ps": m is the degree less one, then the order of the differences."""

    covariates = 1

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[BSpline, list[Array]]:
        degree, order = _orders(options)
        k = options.dimension(10, max(degree, order) + 1)
        root = difference_matrix(k, order)
        return BSpline(_knots(x, options, k, degree), degree, order), [root.T @ root]


@frozen("basis cp")
class CyclicPSpline(Basis):
    """bs="cp": a P-spline whose functions and differences wrap around."""

    knots: Array
    degree: int
    unpenalized: int
    covariates = 1

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        degree, order = _orders(options)
        k = options.dimension(10, max(degree, order) + 1)
        knots = cyclic_knots(x, options, k + 1)
        if knots is None or len(knots) == 2:
            ends = x if knots is None else knots
            knots = np.linspace(ends.min(), ends.max(), k + 1)
        root = difference_matrix(k, order, cyclic=True)
        return cls(knots, degree, min(order, 1)), [root.T @ root]

    def evaluate(self, x: Array) -> Array:
        (start, end), degree = self.cycle, self.degree
        before, after = self.knots[-degree - 1 : -1], self.knots[1 : degree + 1]
        knots = np.concatenate([before - (end - start), self.knots, after + (end - start)])
        inside = np.clip(wrap(x[:, 0], start, end), start, end)
        values = scipy.interpolate.BSpline.design_matrix(inside, knots, degree).toarray()
        size = len(self.knots) - 1
        values[:, :degree] += values[:, size:]
        return values[:, :size]

    @property
    def null_dimension(self) -> int:
        return self.unpenalized

    @property
    def _form(self) -> PiecewiseForm:
        return PiecewiseForm(self.knots, self.degree)

    @property
    def cycle(self) -> tuple[float, float]:
        return float(self.knots[0]), float(self.knots[-1])


def _orders(options: BasisOptions) -> tuple[int, int]:
    first = options.whole_order(0, 2, least=-1)
    return first + 1, options.whole_order(1, max(first, 0) if len(options.m) == 1 else 2)


def even_knots(low: float, high: float, k: int, degree: int) -> Array:
    """Knots for k B-splines over a range, widened by 0.1% at each end as in mgcv."""
    margin = 0.001 * (high - low)
    step = (high - low + 2 * margin) / (k - degree)
    return low - margin + step * np.arange(-degree, k + 1)


def _knots(x: Array, options: BasisOptions, k: int, degree: int) -> Array:
    distinct = len(np.unique(x))
    if distinct < 3:
        options.dimension(k, 3, distinct)
    if distinct < k:
        warn(
            f"{options.label} has {distinct} distinct covariate values, fewer than k={k}, so the "
            f"penalty alone fixes part of the curve. Write k={distinct} or less to avoid that."
        )
    knots = options.sorted_knots(2, 4, k + degree + 1)
    if knots is None:
        return even_knots(x.min(), x.max(), k, degree)
    if len(knots) == 2:
        knots = even_knots(knots[0], knots[1], k, degree)
    elif len(knots) != k + degree + 1:
        # Four knots: the penalty spans the outer two, and the others lie between the inner two.
        if k - degree < 3:
            raise FormulaError(f"{options.label}: four knots need k={degree + 3} or more.")
        inner = np.linspace(knots[1], knots[2], k - degree - 1)
        steps = (knots[3] - knots[0]) / (k - degree) * np.arange(degree + 1)
        knots = np.concatenate([knots[0] - steps[::-1], inner, knots[3] + steps])
    if x.min() < knots[degree] or x.max() > knots[k]:
        raise DataError(
            f"{options.label}: the knots span {knots[degree]:g} to {knots[k]:g}, but the data "
            f"{x.min():g} to {x.max():g}. Widen the knots."
        )
    return knots
