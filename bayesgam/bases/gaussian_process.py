"""Gaussian process smooths with a fixed range (Kammann and Wand 2003)."""

import numpy as np
import scipy

from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.forms import Kernel, RadialForm
from bayesgam.bases.radial import RadialBasis, choose_knots, leading_eigenpairs, pad
from bayesgam.errors import FormulaError
from bayesgam.state import Array, frozen

_MATERN = {3: (1, 1), 4: (1, 1, 1 / 3), 5: (1, 1, 2 / 5, 1 / 15)}


@frozen("basis gp")
class GaussianProcess(RadialBasis):
    """bs="gp": m=c(kind, range, power). A negative kind leaves out the linear trend.

    The kinds are 1 spherical, 2 power exponential, and 3, 4, 5 Matérn of order 1.5, 2.5, 3.5.
    """

    kind: int
    reach: float
    power: float

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        d = x.shape[1]
        kind, power, powers = read_kernel(options, d)
        points, k = choose_knots(x, options, d + 1 + (10, 30, 100)[min(d, 3) - 1], d + 2)
        centre = x.mean(axis=0)
        knots = points - centre
        distance = scipy.spatial.distance.cdist(knots, knots)
        reach = options.order(1, 0) if options.order(1, 0) > 0 else float(distance.max())
        kernel = correlation(distance / reach, kind, power)
        values, vectors = leading_eigenpairs(kernel, k - len(powers))
        # A very smooth kernel's trailing eigenvalues are rounding error, and carry no prior mass.
        keep = values > 1e-14 * values[0]
        scale = np.ones(len(powers))
        basis = cls(centre, knots, vectors[:, keep], powers, scale, kind, reach, power)
        return basis, [pad(np.diag(values[keep]), keep.sum() + len(powers))]

    @classmethod
    def unit_powers(cls, built: "GaussianProcess") -> Array:
        return np.append(np.zeros(built.weights.shape[1]), built.powers.sum(axis=1))

    @property
    def _form(self) -> RadialForm:
        if self.kind == 1:
            return self.form_with(Kernel((1, -1.5, 0, 0.5), reach=self.reach, cap=1.0))
        if self.kind == 2:
            return self.form_with(Kernel((1,), decay=self.power, reach=self.reach))
        return self.form_with(Kernel(_MATERN[self.kind], decay=1.0, reach=self.reach))

    def kernel(self, x: Array) -> Array:
        return correlation(
            scipy.spatial.distance.cdist(x, self.knots) / self.reach, self.kind, self.power
        )


def read_kernel(options: BasisOptions, covariates: int) -> tuple[int, float, Array]:
    """From m: the kind of kernel, its power, and the trend's polynomials by covariates."""
    signed, power = options.whole_order(0, 3, -5, 5), options.order(2, 1)
    if signed == 0 or not 0 < power <= 2:
        raise FormulaError(
            f"{options.label}: m=c(kind, range, power) needs a kind from 1 to 5 and a power "
            "above 0 and at most 2."
        )
    powers = np.eye(covariates + 1, dtype=np.int64)[: covariates + 1 if signed > 0 else 1, 1:]
    return abs(signed), power, powers


def correlation(distance: Array, kind: int, power: float) -> Array:
    """The correlation at distances given in units of the range."""
    if kind == 1:
        near = np.minimum(distance, 1)
        return 1 - 1.5 * near + 0.5 * near**3
    if kind == 2:
        return np.exp(-(distance**power))
    return np.polynomial.polynomial.polyval(distance, _MATERN[kind]) * np.exp(-distance)
