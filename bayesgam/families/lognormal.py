"""Positive amounts or times whose log is normal, with mean η and standard deviation σ."""

from typing import Any

import numpy as np
import scipy

from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA
from bayesgam.families.shared.event_times import LogLocation
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.state import Array, frozen


@frozen("family lognormal")
class LogNormal(LogLocation):
    """μ is the median."""

    name = "lognormal"
    extras = (SIGMA,)
    support = "positive numbers (with exact zeros, use hurdle_lognormal)"

    def standardized(self, data: Observations, at: Values) -> Any:
        return (np.log(data.y) - at["eta"]) / at["sigma"]

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        z = self.standardized(data, at)
        return -data.weights * ((z * z + LOG_2PI) / 2 + ops.log(at["sigma"]) + np.log(data.y))

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        z = self.standardized(data, at)
        return ops.log_ndtr(z), ops.log_ndtr(-z)

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.lognorm(at["sigma"], scale=at["mu"])

    def expectation(self, at: Values) -> Array:
        return at["mu"] * np.exp(at["sigma"] ** 2 / 2)
