"""mgcv's censored Box–Cox family: z = (y^λ − 1)/λ is normal, with mean μ and sd σ/√weight."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.arguments import Arguments
from bayesgam.families.base import SIGMA, Family, Observations, Parameter, Values
from bayesgam.families.mgcv_censored import CensoredNormal
from bayesgam.state import Array, frozen


def box_cox(ops: Any, log_y: Any, power: Any) -> Any:
    """(y^power − 1)/power, by its series where that would lose digits."""
    u = power * log_y
    is_small = ops.constant(u) ** 2 < 1e-2
    series: Any = 1.0
    for n in range(10, 1, -1):
        series = 1 + u * series / n
    safe = ops.where(is_small, 1.0, u)
    return log_y * ops.where(is_small, series, (ops.exp(safe) - 1) / safe)


class _Distribution(stats.rv_continuous):
    """That of y. The z that no y has count as 0 or infinity."""

    def _argcheck(self, power: Array, mean: Array, sd: Array) -> Array:
        return np.isfinite(power + mean) & (sd > 0)

    def _cdf(self, y: Array, power: Array, mean: Array, sd: Array) -> Array:
        return special.ndtr((special.boxcox(y, power) - mean) / sd)

    def _sf(self, y: Array, power: Array, mean: Array, sd: Array) -> Array:
        return special.ndtr((mean - special.boxcox(y, power)) / sd)

    def _ppf(self, share: Array, power: Array, mean: Array, sd: Array) -> Array:
        z = mean + sd * special.ndtri(share)
        return np.where(power * z > -1, special.inv_boxcox(z, power), np.where(z > 0, np.inf, 0))


_distribution = _Distribution(a=0.0, name="bcg")


@frozen("family bcg")
class CensoredBoxCox(CensoredNormal):
    """As in mgcv, the density ignores that z is bounded, and μ is not on the scale of y."""

    name = "bcg"
    extras = (SIGMA, Parameter("lambda", "identity", 0.5, 1.0))
    support = "positive numbers"
    has_mean = False

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        """theta holds λ and σ, unless its σ is negative, which makes it a start."""
        arguments.in_order("theta", "link")
        theta = arguments.numbers("theta", count=2)
        if theta is not None and theta[1] > 0:
            arguments.fix(**{"lambda": theta[0], "sigma": theta[1]})
        return arguments.build(cls)

    def standardized(self, ops: Any, data: Observations, at: Values) -> Any:
        z = box_cox(ops, np.log(data.y), at["lambda"])
        return np.sqrt(data.weights) * (z - at["mu"]) / at["sigma"]

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        return super().log_density(ops, data, at) + (at["lambda"] - 1) * np.log(data.y)

    def deviance(self, data: Observations, at: Values) -> Array:
        return self.standardized(NumericOps, data, at) ** 2

    def distribution(self, data: Observations, at: Values) -> Any:
        return _distribution(at["lambda"], at["mu"], at["sigma"] / np.sqrt(data.weights))

    def allows(self, y: Array) -> Array:
        return y > 0

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        share = special.ndtr(self.standardized(NumericOps, data, at))
        return share, share

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        """From the z that some y has."""
        power, sd = at["lambda"], at["sigma"] / np.sqrt(data.weights)
        with np.errstate(divide="ignore"):
            edge = (np.divide(-1.0, power) - at["mu"]) / sd
        ends = np.where(power > 0, edge, -np.inf), np.where(power < 0, edge, np.inf)
        z = stats.truncnorm.rvs(*ends, at["mu"], sd, np.shape(at["mu"]), random_state=generator)
        return special.inv_boxcox(z, power)

    def expectation(self, at: Values) -> Array:
        """The median, for residuals."""
        return special.inv_boxcox(at["mu"], at["lambda"])

    def variance(self, data: Observations, at: Values) -> Array:
        """By the delta method."""
        return (at["sigma"] * self.expectation(at) ** (1 - at["lambda"])) ** 2 / data.weights

    def _first_power(self, data: Observations) -> float:
        if "lambda" in self.fixed or np.ptp(data.y) == 0:
            return self.fixed.get("lambda", 1.0)
        powers = np.linspace(-2, 2, 17)
        return float(max(powers, key=lambda power: stats.boxcox_llf(power, data.y)))

    def _transformed(self, data: Observations) -> Observations:
        return replace(data, y=special.boxcox(data.y, self._first_power(data)))

    def first_guesses(self, data: Observations) -> dict[str, float]:
        return {"lambda": self._first_power(data)}

    def start(self, data: Observations) -> Array:
        return super().start(self._transformed(data))

    def typical_sigma(self, data: Observations) -> float:
        return super().typical_sigma(self._transformed(data))

    def spread(self, data: Observations, offset: Array) -> float:
        return super().spread(self._transformed(data), offset)
