"""Thin plate regression splines (Wood 2003), and Duchon's (1977) wider family."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.radial import RadialBasis, choose_knots, polynomials, truncate
from bayesgam.errors import FormulaError, warn
from bayesgam.state import Array, frozen


@frozen("basis tp")
class ThinPlate(RadialBasis):
    """bs="tp": m is the order of the penalized derivative; m=c(2, 0) drops the null space."""

    exponent: int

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
        sample = x if len(x) <= 20_000 else x[np.lexsort(x.T)[:: len(x) // 10_000]]
        scale = 1 / np.sqrt(np.mean(basis.evaluate(sample) ** 2, axis=0))
        rank = basis.weights.shape[1]
        basis = replace(basis, weights=basis.weights * scale[:rank], polynomial_scale=scale[rank:])
        penalty = penalty * scale * scale[:, None]
        if options.order(1, 1) != 0:
            return basis, [penalty]
        bare = replace(basis, powers=basis.powers[:0], polynomial_scale=scale[:0])
        return BareThinPlate(bare, bare.evaluate(sample).mean(axis=0)), [penalty[:rank, :rank]]

    def kernel(self, x: Array) -> Array:
        return duchon_kernel(cdist(x, self.knots), self.exponent)


@frozen("basis tp without null space")
class BareThinPlate(Basis):
    """The penalized functions of a thin plate spline, each centred, which need no constraint."""

    spline: ThinPlate
    means: Array

    def evaluate(self, x: Array) -> Array:
        return self.spline.evaluate(x) - self.means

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


def duchon_kernel(distance: Array, exponent: int) -> Array:
    """±r^q, times log r for even q, signed to be conditionally positive definite."""
    values = distance * (-1) ** (exponent // 2 + 1)
    for _ in range(exponent - 1):
        values *= distance
    if exponent % 2 == 0:
        values *= np.log(np.maximum(distance, 1e-300))
    return values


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
    kernel = duchon_kernel(cdist(knots, knots), exponent)
    weights, penalty = truncate(kernel, polynomials(knots, powers), k, options.label, reverse)
    return ThinPlate(centre, knots, weights, powers, np.ones(len(powers)), exponent), penalty
