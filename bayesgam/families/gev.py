"""Block maxima: the generalized extreme value distribution, with location μ, scale σ, shape ξ."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.state import Array, frozen


@frozen("family gev")
class ExtremeValue(Family):
    name = "gev"
    links = ("identity", "log")
    repeats_rows = True
    block_maxima = True
    extras = (SIGMA, Parameter("xi", "identity", 0.0, 0.3))

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        gumbel, inside = _as_gumbel(ops, data, at)
        density = -ops.log(at["sigma"]) - (1 + at["xi"]) * gumbel - ops.exp(-gumbel)
        return data.weights * ops.where(inside, density, -np.inf)

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        gumbel, inside = _as_gumbel(ops, data, at)
        gumbel = ops.where(inside, gumbel, 0.0)
        far = ops.constant(gumbel) > 40  # where 1 − exp(−t) is t to rounding, and t may underflow
        upper = ops.where(far, -gumbel, ops.log1mexp(-ops.exp(-ops.where(far, 0.0, gumbel))))
        # The range has a lower end if ξ is above 0, and an upper end if it is below.
        too_low = ops.constant(at["xi"]) > 0
        return (
            ops.where(inside, -ops.exp(-gumbel), ops.where(too_low, -np.inf, 0.0)),
            ops.where(inside, upper, ops.where(too_low, 0.0, -np.inf)),
        )

    def deviance(self, data: Observations, at: Values) -> Array:
        xi = np.maximum(at["xi"], -0.999)
        best = data.weights * ((1 + xi) * (np.log1p(xi) - 1) - np.log(at["sigma"]))
        return 2 * (best - self.log_density(NumericOps, data, at))

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.genextreme(-at["xi"], at["mu"], at["sigma"])

    def expectation(self, at: Values) -> Array:
        return scipy.stats.genextreme.mean(-at["xi"], at["mu"], at["sigma"])

    def return_level(self, at: Values, period: float) -> Array:
        gumbel = -np.log(-np.log1p(-1 / period))
        return at["mu"] + at["sigma"] * gumbel * special.exprel(at["xi"] * gumbel)


def _as_gumbel(ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
    """log(1 + ξz)/ξ, which has the standard Gumbel distribution, and whether y is in range."""
    z = (data.y - at["mu"]) / at["sigma"]
    u = at["xi"] * z
    inside, small = ops.constant(u) > -1, ops.constant(u) ** 2 < 1e-4
    # log(1 + u)/u, by its series near 0. The unused branch gets a harmless argument.
    safe = ops.where(small | ~inside, 1.0, u)
    series: Any = 1 / 9
    for n in range(8, 0, -1):
        series = 1 / n - u * series
    return z * ops.where(small, series, ops.log1p(safe) / safe), inside
