"""mgcv's censored Box–Cox family: z = (y^λ − 1)/λ is normal, with mean μ and sd σ/√weight."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.mgcv.censored import CensoredNormal
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.families.shared.arguments import Arguments
from bayesgam.families.shared.powers import best_power, box_cox, random_power_normal
from bayesgam.state import Array, frozen


@frozen("family bcg")
class CensoredBoxCox(CensoredNormal):
    """mgcv's bcg. Its density ignores that z is bounded, and μ is not on the scale of y."""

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
        from bayesgam.families.shared.scipy_distributions import power_normal

        return power_normal(at["lambda"], at["mu"], at["sigma"] / np.sqrt(data.weights))

    def allows(self, y: Array) -> Array:
        return y > 0

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        share = special.ndtr(self.standardized(NumericOps, data, at))
        return share, share

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        sd = at["sigma"] / np.sqrt(data.weights)
        return random_power_normal(generator, at["lambda"], at["mu"], sd)

    def expectation(self, at: Values) -> Array:
        """The median, for residuals."""
        return special.inv_boxcox(at["mu"], at["lambda"])

    def variance(self, data: Observations, at: Values) -> Array:
        """The variance of y, by the delta method."""
        return (at["sigma"] * self.expectation(at) ** (1 - at["lambda"])) ** 2 / data.weights

    def _first_power(self, data: Observations) -> float:
        return self.fixed["lambda"] if "lambda" in self.fixed else best_power(data.y)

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
