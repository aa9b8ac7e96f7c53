"""A Gaussian process smooth whose range is estimated.

Its functions cannot change with the range. They are the leading eigenvectors u of the kernel at a
long range, beyond the trend. At any range r, the coefficient of u has the variance uᵀK(r)u that the
process gives it. The covariances between coefficients are left out, as in Whittle's likelihood.
"""

from dataclasses import replace

import numpy as np
import scipy

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Ops, Value
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.gaussian_process import GaussianProcess, correlation, read_kernel
from bayesgam.bases.radial import choose_knots, leading_eigenpairs, pad, polynomials
from bayesgam.errors import FormulaError
from bayesgam.state import Array, frozen

_HINGES = np.arange(-7.0, 3.1, 0.5)  # in the log of the range over the diameter
_SOFTNESS = 0.35
_TABULATED = np.arange(-8.0, 4.1, 0.3)
_ROUNDING = 1e-11  # of a variance, relative to the process's own
_KNOTS = 1000


@frozen("curves of a range")
class RangeCurves:
    """Each coefficient's log variance, as a constant plus softplus hinges in the log range."""

    diameter: float
    hinges: Array
    weights: Array  # the constant and the hinges, by coefficients

    def log_variances(self, ops: Ops, log_range: Value) -> Value:
        """For a log range along a last axis of length 1."""
        relative = log_range - np.log(self.diameter)
        hinges = ops.log1p(ops.exp((relative - self.hinges) / _SOFTNESS))
        return self.weights[0] + sum(
            hinges[..., k, None] * row for k, row in enumerate(self.weights[1:])
        )

    @classmethod
    def through(cls, diameter: float, log_variances: Array) -> "RangeCurves":
        """From their values at the `_TABULATED` ranges."""
        units = cls(1.0, _HINGES, np.eye(len(_HINGES) + 1))
        columns = units.log_variances(NumericOps, _TABULATED[:, None])
        return cls(diameter, _HINGES, np.linalg.lstsq(columns, log_variances, rcond=1e-9)[0])


@frozen("basis gp of unknown range")
class UnknownRangeProcess(GaussianProcess):
    """bs="gp" with xt=list(range="estimate"). `reach` only shapes the functions."""

    curves: RangeCurves

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        if options.xt["range"] != "estimate" or options.order(1, 0) > 0:
            raise FormulaError(
                f'{options.label}: write xt=list(range="estimate") to estimate the range, or else '
                "m=c(kind, range) to fix it."
            )
        d = x.shape[1]
        kind, power, powers = read_kernel(options, d)
        options = replace(options, xt={"max.knots": _KNOTS, **options.xt})
        points, k = choose_knots(x, options, d + 1 + (30, 100)[d > 1], d + 3)
        centre = x.mean(axis=0)
        knots = points - centre
        distances = scipy.spatial.distance.pdist(knots)
        diameter = float(distances.max())

        def kernel(reach: float) -> Array:
            return scipy.spatial.distance.squareform(
                correlation(distances / reach, kind, power)
            ) + np.eye(len(knots))

        trend = np.linalg.qr(polynomials(knots, powers))[0]
        for reach in diameter / 2.0 ** np.arange(1, 12):  # a smooth kernel needs a shorter one
            beyond = kernel(reach)
            beyond -= trend @ (trend.T @ beyond)
            beyond -= (beyond @ trend) @ trend.T
            values, vectors = leading_eigenpairs(beyond, k - len(powers))
            if values[-1] > 1e-8 * values[0]:
                break
        kept = values > 1e-14 * values[0]
        values, vectors = values[kept], vectors[:, kept]
        variances = [
            np.sum(vectors * (kernel(diameter * np.exp(relative)) @ vectors), axis=0) / len(knots)
            for relative in _TABULATED
        ]
        curves = RangeCurves.through(diameter, np.log(np.maximum(variances, 0) + _ROUNDING))
        weights = vectors / values * np.sqrt(len(knots))
        basis = cls(
            centre, knots, weights, powers, np.ones(len(powers)), kind, reach, power, curves
        )
        return basis, [pad(np.diag(1 / values), len(values) + len(powers))]
