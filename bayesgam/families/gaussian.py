"""Normal errors, with variance σ² over the weight."""

from typing import Any, ClassVar

import numpy as np
import scipy

from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.families.shared.exponential import LOG_2PI, Exponential
from bayesgam.state import Array, frozen


@frozen("family gaussian")
class Gaussian(Exponential):
    name = "gaussian"
    links = ("identity", "log", "inverse", "sqrt")
    extras: ClassVar[tuple[Parameter, ...]] = (SIGMA,)
    dispersed = True
    takes_known_errors = True

    @property
    def normal_errors(self) -> bool:
        # A family derived from this one has another density, which least squares would ignore.
        return self.name == Gaussian.name

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        squares = data.weights * ((data.y - at["mu"]) / at["sigma"]) ** 2
        return (np.log(data.weights) - LOG_2PI - squares) / 2 - ops.log(at["sigma"])

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        z = np.sqrt(data.weights) * (data.y - at["mu"]) / at["sigma"]
        return ops.log_ndtr(z), ops.log_ndtr(-z)

    def variance_function(self, ops: Any, at: Values) -> Any:
        return 1.0 + 0 * at["mu"]

    def deviance(self, data: Observations, at: Values) -> Array:
        return data.weights * (data.y - at["mu"]) ** 2

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.norm(at["mu"], at["sigma"] / np.sqrt(data.weights))
