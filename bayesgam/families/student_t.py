"""Heavy-tailed errors: a t distribution with location μ, scale σ and ν degrees of freedom."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.state import frozen


@frozen("family student_t")
class StudentT(Family):
    """ν is estimated above `min_df`, whose default is mgcv's."""

    min_df: float = 3.0

    name = "student_t"
    aliases = ("scat",)
    links = ("identity", "log", "inverse")
    repeats_rows = True
    takes_known_errors = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SIGMA, Parameter("nu", "log", 1.5, 1.5, lower=self.min_df)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        nu, z = at["nu"], (data.y - at["mu"]) / at["sigma"]
        constant = _log_peak(ops, nu)
        return data.weights * (
            constant - ops.log(at["sigma"]) - (nu + 1) / 2 * ops.log1p(z * z / nu)
        )

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        nu, z = at["nu"], (data.y - at["mu"]) / at["sigma"]
        # The beta function's argument is singular at z = 0, so there the density is integrated.
        central = ops.constant(z * z * (1 + 1 / nu)) < 1e-3
        near, far = ops.where(central, z, 0.0), ops.where(central, 1.0, z)
        power, square = -(nu + 1) / 2, near**2 / nu
        rule = zip(*special.roots_sh_legendre(4), strict=True)
        mean = sum(weight * ops.exp(power * ops.log1p(square * node**2)) for node, weight in rule)
        from_centre = ops.exp(_log_peak(ops, nu)) * near * mean

        outer = ops.log_beta_tails(nu / 2, 0.5, ops.log(nu / far**2))[0] - np.log(2)
        inner = ops.log1p(-ops.exp(outer))
        is_low = ops.constant(z) < 0
        return (
            ops.where(central, ops.log(0.5 + from_centre), ops.where(is_low, outer, inner)),
            ops.where(central, ops.log(0.5 - from_centre), ops.where(is_low, inner, outer)),
        )

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return data.weights * (at["nu"] + 1) / (at["nu"] + 3) / at["sigma"] ** 2

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.t(at["nu"], at["mu"], at["sigma"])


def _log_peak(ops: Any, nu: Any) -> Any:
    """The log density of the standard t distribution at 0."""
    return ops.gammaln((nu + 1) / 2) - ops.gammaln(nu / 2) - ops.log(np.pi * nu) / 2
