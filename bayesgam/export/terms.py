"""The terms of a model as nodes: tables of polynomials, looked up by level and by piece."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import scipy

from bayesgam.bases.forms import PiecewiseForm, RadialForm
from bayesgam.export.functions import clip
from bayesgam.export.graph import (
    Node,
    NotExportable,
    Value,
    any_of,
    equal,
    outside,
    patch,
    total,
    where,
)
from bayesgam.export.levels import locate_together
from bayesgam.export.pieces import Pieces, coordinate_in, scaled
from bayesgam.export.variables import Variables
from bayesgam.state import Array
from bayesgam.terms.margins import Margin
from bayesgam.terms.products import Axis, Levels, Numbers, Product, along_axis
from bayesgam.terms.tabulated import tabulate

_LARGE_TABLE = 30_000  # coefficients, from which a margin's functions are computed one by one
_MOST_DEGREE = 12  # of all coordinates of one polynomial, whose powers must not overflow


@dataclass(frozen=True)
class _Indexed:
    """An axis whose functions are polynomials in each of some cells, or constants in each level."""

    cell: Value
    count: int
    coordinate: Value = None
    coefficients: Array | None = None  # cells by powers by functions; None for levels

    @property
    def order(self) -> int:
        return 1 if self.coefficients is None else self.coefficients.shape[1]

    def listed(self) -> "_Listed":
        table = self.coefficients
        assert table is not None
        return _Listed(lambda weights: patch(table @ weights, self.cell, self.coordinate))


@dataclass(frozen=True)
class _Listed:
    """An axis that can only give weighted sums of its functions."""

    weighted: Callable[[Array], Value]


def product_node(product: Product, variables: Variables) -> Value:
    """A product's value in a row."""
    axes = [_axis(axis, variables) for axis in product.axes]
    value = _contract(_within_limits(axes, product.coefficients.shape), product.coefficients)
    if (by := product.by) is None:
        return value
    if by.level is None:
        return value * _only(by.variable, variables)
    place = _axis(Levels.of_factor(by.variable, by.levels), variables)
    assert isinstance(place, _Indexed)
    return where(equal(place.cell, by.levels.index(by.level)), value, 0)


def _only(variable: str, variables: Variables) -> Value:
    first, *others = variables.numbers(variable)
    if others:
        raise NotExportable(f"{variable} is a matrix")
    return first


def _axis(axis: Axis, variables: Variables) -> _Indexed | _Listed:
    if isinstance(axis, Levels):
        place = locate_together(list(map(variables.categories, axis.variables)), axis.members)
        count = len(axis.members)
        (variables.doubts if axis.admits_new else variables.faults).append(place >= count)
        return _Indexed(place, count + 1)
    if isinstance(axis, Numbers):
        columns = variables.numbers(axis.variable)
        return _Listed(lambda ws: total([c * w for c, w in zip(columns, ws, strict=True) if w]))
    points = [_only(name, variables) for name in axis.variables]
    if axis.clamp:
        points = [clip(x, *axis.clamp) for x in points]
    if isinstance(form := axis.form, RadialForm):
        return _Listed(partial(_radial, form, axis.transform, points))
    if len(points) > 1:
        raise NotExportable("its basis has no closed form")
    pieces, (x,) = _pieces(axis, variables), points
    if cycle := axis.basis.cycle:
        period = cycle[1] - cycle[0]
        x = x - period * np.floor((x - cycle[0]) / period)
    piece, coordinate = coordinate_in(pieces, x)
    return _Indexed(piece, len(pieces.starts), coordinate, pieces.coefficients)


def _pieces(margin: Margin, variables: Variables) -> Pieces:
    """A margin's exact pieces. One that states none is halved until cubics match it."""

    def evaluate(x: Array) -> Array:
        values = margin.basis.evaluate(x[:, None])
        return values if margin.transform is None else values @ margin.transform

    cycle, form = margin.basis.cycle, margin.form
    if not isinstance(form, PiecewiseForm):
        low, high = cycle or variables.extent(margin.variables[0])
        if (found := tabulate(evaluate, low, high, cycle is not None)) is None:
            raise NotExportable("its basis is not made of polynomial pieces")
        return Pieces.through(evaluate, found.edges, 3, has_tails=cycle is None)
    return Pieces.through(evaluate, form.breaks, form.degree, has_tails=cycle is None)


def _within_limits(
    axes: list[_Indexed | _Listed], sizes: tuple[int, ...]
) -> list[_Indexed | _Listed]:
    """The axes, with as many margins listed as it takes to keep the table of the others small."""
    indexed = {place: axis for place, axis in enumerate(axes) if isinstance(axis, _Indexed)}
    savings = {
        p: a.count * a.order / sizes[p] for p, a in indexed.items() if a.coordinate is not None
    }
    is_large = math.prod(axis.count * axis.order for axis in indexed.values()) > _LARGE_TABLE
    is_steep = sum(axis.order - 1 for axis in indexed.values()) > _MOST_DEGREE
    if len(indexed) < 2 or not savings or not (is_large or is_steep):
        return axes
    place = max(savings, key=savings.__getitem__)
    return _within_limits([*axes[:place], indexed[place].listed(), *axes[place + 1 :]], sizes)


def _contract(axes: list[_Indexed | _Listed], coefficients: Array) -> Value:
    """The sum of the coefficients, each times one function of every axis."""
    if not coefficients.any():
        return 0.0
    indexed = [axis for axis in axes if isinstance(axis, _Indexed)]
    if len(indexed) == len(axes):
        return _looked_up(indexed, coefficients)
    place, axis = next((p, axis) for p, axis in enumerate(axes) if isinstance(axis, _Listed))
    if len(axes) == 1:
        return axis.weighted(coefficients)
    others, slices = axes[:place] + axes[place + 1 :], np.moveaxis(coefficients, place, 0)
    pairs = zip(np.eye(len(slices)), slices, strict=True)
    return total([axis.weighted(unit) * _contract(others, part) for unit, part in pairs])


def _looked_up(axes: list[_Indexed], coefficients: Array) -> Value:
    """One table for all the axes, with a polynomial for each combination of their cells."""
    table, cell = coefficients, 0.0
    for place, axis in enumerate(axes):
        if axis.coefficients is None:  # an unknown level has the last cell, and no effect
            table = np.insert(table, axis.count - 1, 0.0, axis=place)
        else:
            table = along_axis(axis.coefficients.reshape(-1, table.shape[place]), table, place)
        cell = cell * axis.count + axis.cell
    table = table.reshape([size for axis in axes for size in (axis.count, axis.order)])
    table = table.transpose([*range(0, table.ndim, 2), *range(1, table.ndim, 2)])
    curved = [axis for axis in axes if axis.coordinate is not None]
    table = table.reshape(-1, *(axis.order for axis in curved))
    return patch(table, cell, *(axis.coordinate for axis in curved))


def _radial(
    form: RadialForm, transform: Array | None, points: list[Value], weights: Array
) -> Value:
    """A weighted sum of a radial basis's functions."""
    weights = weights if transform is None else transform @ weights
    penalized, plain = np.split(weights, [form.weights.shape[1]])
    centred = [x - centre for x, centre in zip(points, form.centre, strict=True)]
    parts = [-np.sum(form.means * weights)]
    for powers, weight in zip(form.powers, plain * form.polynomial_scale, strict=True):
        factors = [x**power for x, power in zip(centred, powers, strict=True)]
        parts.append(reduce(np.multiply, factors, weight) if weight else 0.0)
    if not penalized.any():
        return total(parts)
    settings = form.kernel, form.knots, form.weights @ penalized
    kernels = Node("radial", *map(scaled, centred), settings=settings)
    if form.grid_coefficients is None:
        return total([kernels, *parts])
    pairs = list(zip(centred, form.grid_knots, strict=True))
    is_beyond = any_of([outside(x, knots[0], knots[-1]) for x, knots in pairs])
    on_grid = _looked_up([_grid_axis(*pair) for pair in pairs], form.grid_coefficients @ penalized)
    return total([where(is_beyond, kernels, on_grid), *parts])


def _grid_axis(x: Value, knots: Array) -> _Indexed:
    splines = scipy.interpolate.BSpline(knots, np.eye(len(knots) - 4), 3)
    pieces = Pieces.through(splines, knots, 3, has_tails=False)
    piece, coordinate = coordinate_in(pieces, x)
    return _Indexed(piece, len(pieces.starts), coordinate, pieces.coefficients)
