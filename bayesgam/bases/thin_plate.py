"""Thin plate regression splines (Wood 2003), and Duchon's (1977) wider family."""

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.forms import Form, Kernel, PiecewiseForm, RadialForm
from bayesgam.bases.pieces import KnotFinder, odd_power_kernel, odd_power_pieces, polynomial_pieces
from bayesgam.bases.radial import (
    RadialBasis,
    choose_knots,
    is_iterative,
    polynomials,
    sorted_order,
    truncate,
)
from bayesgam.bases.surface_grid import SurfaceGrid, find_grid
from bayesgam.errors import FormulaError, warn
from bayesgam.state import Array, frozen
from bayesgam.tables.chunks import spans

GRID_ROWS = 15_000  # from which a surface is interpolated, as that is quicker
GRID_KNOTS = 500


@frozen("basis tp")
class ThinPlate(RadialBasis):
    """bs="tp": m is the order of the penalized derivative; m=c(2, 0) drops the null space."""

    exponent: int
    grid: SurfaceGrid | None = None  # stands in for the penalized functions, with many rows

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        d = x.shape[1]
        default = (d + 1) // 2 + 1
        m = options.whole_order(0, default) or default
        if 2 * m <= d:
            warn(
                f"{options.label}: m={m} is too low for {d} covariates, and was raised to "
                f"{default}."
            )
            m = default
        extra = (8, 27, 100)[min(d, 3) - 1]
        basis, penalty = _build(x, options, m, 2 * m - d, extra, reverse=True)
        # Functions of unit size, as in mgcv, where it matters for tensor margins and for sp.
        sample = x if len(x) <= 20_000 else x[sorted_order(x[:, ::-1])[:: len(x) // 10_000]]
        scale = 1 / np.sqrt(np.mean(basis.evaluate(sample) ** 2, axis=0))
        rank = basis.weights.shape[1]
        basis = replace(basis, weights=basis.weights * scale[:rank], polynomial_scale=scale[rank:])
        if grid := basis.grid:
            grid = replace(grid, coefficients=grid.coefficients * scale[:rank])
            basis = replace(basis, grid=grid)
        penalty = penalty * scale * scale[:, None]
        if options.order(1, 1) != 0:
            return basis, [penalty]
        bare = replace(basis, powers=basis.powers[:0], polynomial_scale=scale[:0])
        return BareThinPlate(bare, bare.evaluate(sample).mean(axis=0)), [penalty[:rank, :rank]]

    def kernel(self, x: Array) -> Array:
        return _kernel(x, self.knots, self.exponent)

    def evaluate(self, x: Array) -> Array:
        if not _is_piecewise(self.knots, self.exponent):
            return super().evaluate(x)
        centred = x[:, 0] - self.centre[0]
        return polynomial_pieces(self._pieces, self._find_piece(centred), centred)

    def penalized(self, x: Array) -> Array:
        if self.grid is None or not (is_inside := self.grid.contains(x)).any():
            return self.summed_over_knots(x)
        if is_inside.all():
            return self.grid.evaluate(x)
        values = np.empty((len(x), self.weights.shape[1]))
        values[is_inside] = self.grid.evaluate(x[is_inside])
        values[~is_inside] = self.summed_over_knots(x[~is_inside])
        return values

    @property
    def _form(self) -> Form:
        if _is_piecewise(self.knots, self.exponent):
            return PiecewiseForm(self.knots[:, 0] + self.centre[0], self.exponent)
        polynomial = (0.0,) * self.exponent + (float(_sign(self.exponent)),)
        form = self.form_with(Kernel(polynomial, has_log=self.exponent % 2 == 0))
        if self.grid is None:
            return form
        return replace(form, grid_knots=self.grid.breaks, grid_coefficients=self.grid.coefficients)

    @cached_property
    def _find_piece(self) -> KnotFinder:
        return KnotFinder(self.knots[:, 0])

    @cached_property
    def _pieces(self) -> Array:
        weights = _sign(self.exponent) * self.weights
        penalized = odd_power_pieces(self.knots[:, 0], weights, self.exponent)
        plain = np.zeros((*penalized.shape[:2], len(self.powers)))
        for column, power in enumerate(self.powers[:, 0]):
            plain[self.exponent - power, :, column] = self.polynomial_scale[column]
        return np.concatenate([penalized, plain], axis=2)


@frozen("basis tp without null space")
class BareThinPlate(Basis):
    """The penalized functions of a thin plate spline, each centred, which need no constraint."""

    spline: ThinPlate
    means: Array

    def evaluate(self, x: Array) -> Array:
        return self.spline.evaluate(x) - self.means

    @property
    def _form(self) -> Form:
        form = self.spline._form
        return replace(form, means=self.means) if isinstance(form, RadialForm) else form

    @property
    def null_dimension(self) -> int:
        return 0


class Duchon(Basis):
    """bs="ds": m=c(m, s) weights the m-th derivatives' Fourier transform by frequency^s."""

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        d, m, s = x.shape[1], options.whole_order(0, 2, least=1), options.order(1, 0)
        if not abs(s) < d / 2 or 2 * s != round(2 * s) or m + s <= d / 2:
            raise FormulaError(
                f"{options.label}: m=c({m}, {s:g}) is not a Duchon spline. s must be a multiple of "
                f"0.5 with |s| < {d / 2:g} and m + s > {d / 2:g}, as in m=c(1, {(d - 1) / 2:g})."
            )
        extra = (10, 30, 100)[min(d, 3) - 1]
        basis, penalty = _build(x, options, m, round(2 * m + 2 * s - d), extra, reverse=False)
        return basis, [penalty]

    @classmethod
    def unit_powers(cls, built: ThinPlate) -> Array:
        return np.append(np.full(built.weights.shape[1], built.exponent), built.powers.sum(axis=1))


def _kernel(x: Array, knots: Array, exponent: int) -> Array:
    if x.shape[1] == 1:  # which spares most models the import of scipy.spatial
        return duchon_kernel((x - knots.T) ** 2, exponent)
    return duchon_kernel(scipy.spatial.distance.cdist(x, knots, "sqeuclidean"), exponent)


def duchon_kernel(squares: Array, exponent: int) -> Array:
    """From r²: ±r^q, times log r for even q, signed to be conditionally positive definite."""
    if exponent % 2:
        values = np.sqrt(squares)
    else:
        values = np.maximum(squares, 1e-300)
        np.log(values, out=values)
    values *= _sign(exponent) * (1 if exponent % 2 else 0.5)
    for _ in range(exponent // 2):
        values *= squares
    return values


def _sign(exponent: int) -> int:
    return (-1) ** (exponent // 2 + 1)


def _is_piecewise(knots: Array, exponent: int) -> bool:
    """In one covariate it is a polynomial between knots. High powers would lose digits that way."""
    return knots.shape[1] == 1 and exponent in (1, 3, 5)


def _build(
    x: Array, options: BasisOptions, m: int, exponent: int, extra: int, reverse: bool
) -> tuple[ThinPlate, Array]:
    d = x.shape[1]
    limits.check_size(options.label, math.comb(m + d - 1, d))
    terms = itertools.combinations_with_replacement(range(d + 1), m - 1)
    powers = np.array([np.bincount(np.array(term, int), minlength=d + 1)[1:] for term in terms])
    powers = powers[np.lexsort(powers.T)]
    points, k = choose_knots(x, options, len(powers) + extra, len(powers) + 1)
    centre = x.mean(axis=0)
    knots = points - centre
    kernel: Array | LinearOperator
    if _is_piecewise(knots, exponent) and is_iterative(len(knots), k):
        kernel = _sign(exponent) * odd_power_kernel(knots[:, 0], exponent)
    else:
        kernel = np.vstack(
            [_kernel(knots[rows], knots, exponent) for rows in spans(len(knots), 32)]
        )
    weights, penalty = truncate(kernel, polynomials(knots, powers), k, options.label, reverse)
    basis = ThinPlate(centre, knots, weights, powers, np.ones(len(powers)), exponent)
    if d == 2 and len(x) >= GRID_ROWS and len(knots) >= GRID_KNOTS:
        basis = replace(basis, grid=find_grid(basis.summed_over_knots, x - centre, knots))
    return basis, penalty
