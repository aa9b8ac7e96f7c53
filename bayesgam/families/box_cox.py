"""Box and Cox's (1964) family: a power of a positive response is normal, and that power is fitted.

With g the geometric mean of the training responses, z = g + g·((y/g)^λ − 1)/λ has the mean η and
the sd σ/√weight. Near y = g, z is y whatever λ is. So the coefficients keep their units and barely
move with λ, and no estimate of λ depends on the units of y.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.families.shared.powers import best_power, box_cox, random_power_normal
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table

_NARROW = 0.2  # the sd of log y, below which the prior of λ widens in proportion


@frozen("family box_cox")
class BoxCox(Family):
    """A power z of y is normal. The density ignores z's bound, and y has no mean if λ < 0."""

    centre: float | None = None  # g
    unit: float = 1.0  # of λ, which must be large to bend a response that varies little about g

    name = "box_cox"
    positional = "lambda"
    support = "positive numbers (add a constant, or with exact zeros use tweedie)"
    dispersed = True
    sums_squares = True
    has_mean = False
    predicts_expectation = True
    prediction_name = "median"
    joint_uncertainty = True

    @property
    def _g(self) -> float:
        assert self.centre is not None
        return self.centre

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SIGMA, Parameter("lambda", "identity", 0.5, 2.5 * self.unit)

    def scaled_to(self, data: Observations) -> Family:
        logs = np.log(data.y)
        unit = max(_NARROW / (float(logs.std()) or 1.0), 1.0)
        return replace(self, centre=float(np.exp(logs.mean())), unit=unit)

    def _transformed(self, ops: Any, y: Array, power: Any) -> Any:
        return self._g * (1 + box_cox(ops, np.log(y / self._g), power))

    def _standardized(self, ops: Any, data: Observations, at: Values) -> Any:
        z = self._transformed(ops, data.y, at["lambda"])
        return np.sqrt(data.weights) * (z - at["mu"]) / at["sigma"]

    def _relative(self, data: Observations, at: Values) -> tuple[Array, Array, Array]:
        """λ, and the mean and sd of ((y/g)^λ − 1)/λ."""
        return at["lambda"], at["mu"] / self._g - 1, at["sigma"] / self._g / np.sqrt(data.weights)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        squares = self._standardized(ops, data, at) ** 2
        log_jacobian = (at["lambda"] - 1) * np.log(data.y / self._g)
        return (np.log(data.weights) - LOG_2PI - squares) / 2 - ops.log(at["sigma"]) + log_jacobian

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        z = self._standardized(ops, data, at)
        return ops.log_ndtr(z), ops.log_ndtr(-z)

    def deviance(self, data: Observations, at: Values) -> Array:
        return (at["sigma"] * self._standardized(NumericOps, data, at)) ** 2

    def distribution(self, data: Observations, at: Values) -> Any:
        from bayesgam.families.shared.scipy_distributions import power_normal

        return power_normal(*self._relative(data, at), scale=self._g)

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        return self._g * random_power_normal(generator, *self._relative(data, at))

    def expectation(self, at: Values) -> Array:
        """The median. Beyond the bound of z, it is 0 or infinite."""
        power, relative = at["lambda"], at["mu"] / self._g - 1
        limits = np.where(relative > 0, np.inf, 0.0)
        medians = self._g * special.inv_boxcox(relative, power)
        return np.where(power * relative <= -1, limits, medians)

    def variance(self, data: Observations, at: Values) -> Array:
        """The variance of y, by the delta method."""
        slopes = (self.expectation(at) / self._g) ** (1 - at["lambda"])
        return (at["sigma"] * slopes) ** 2 / data.weights

    def own_residuals(self, kind: str, data: Observations, at: Values) -> Array | None:
        if kind == "response":
            return None
        gaps = self._transformed(NumericOps, data.y, at["lambda"]) - at["mu"]
        return gaps if kind == "working" else np.sqrt(data.weights) * gaps

    def allows(self, y: Array) -> Array:
        return y > 0

    def _first_power(self, data: Observations) -> float:
        if "lambda" in self.fixed:
            return self.fixed["lambda"]
        return self.unit * best_power((data.y / self._g) ** self.unit)

    def first_guesses(self, data: Observations) -> dict[str, float]:
        return {"lambda": self._first_power(data)}

    def start(self, data: Observations) -> Array:
        return self._transformed(NumericOps, data.y, self._first_power(data))

    def typical_sigma(self, data: Observations) -> float:
        return super().typical_sigma(replace(data, y=self.start(data)))

    def spread(self, data: Observations, offset: Array) -> float:
        return super().spread(replace(data, y=self.start(data)), offset)

    def summary_line(self, frame: Table) -> str:
        return (
            f"The terms add up to g + g·((y/g)^lambda − 1)/lambda, where g = {self._g:.4g} is the "
            "geometric mean. So effects are in the response's units where it is near g."
        )
