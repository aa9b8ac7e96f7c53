"""Times whose odds of an event are a power of time: P(Y > y) = 1/(1 + (y/μ)^shape)."""

from typing import Any

import numpy as np
import scipy

from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.event_times import LogLocation
from bayesgam.state import Array, frozen


@frozen("family loglogistic")
class LogLogistic(LogLocation):
    """μ is the median. The mean is infinite unless the shape is above 1."""

    name = "loglogistic"
    extras = (Parameter("shape"),)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        z = self.standardized(data, at)
        return data.weights * (ops.log(at["shape"]) - np.log(data.y) + z - 2 * ops.softplus(z))

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        z = self.standardized(data, at)
        return -ops.softplus(-z), -ops.softplus(z)

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.fisk(at["shape"], scale=at["mu"])

    def expectation(self, at: Values) -> Array:
        return np.where(at["shape"] > 1, at["mu"] / np.sinc(1 / at["shape"]), np.inf)

    def first_guesses(self, data: Observations) -> dict[str, float]:
        return {"shape": float(np.log(np.pi / np.sqrt(3) / self.typical_sigma(data)))}
