"""Times whose hazard is a power of time: P(Y > y) = exp(−(y/μ)^shape)."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.event_times import LogLocation
from bayesgam.state import Array, frozen


@frozen("family weibull")
class Weibull(LogLocation):
    """η is survreg's linear predictor, and the shape is 1 over its scale."""

    name = "weibull"
    extras = (Parameter("shape"),)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        z = self.standardized(data, at)
        return data.weights * (ops.log(at["shape"]) - np.log(data.y) + z - ops.exp(z))

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        z = self.standardized(data, at)
        is_early = ops.constant(z) < -30  # where log(1 − exp(−eᶻ)) is z, and eᶻ may underflow
        below = ops.log1mexp(-ops.exp(ops.where(is_early, 0.0, z)))
        return ops.where(is_early, z, below), -ops.exp(z)

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.weibull_min(at["shape"], scale=at["mu"])

    def expectation(self, at: Values) -> Array:
        return at["mu"] * special.gamma(1 + 1 / at["shape"])

    def first_guesses(self, data: Observations) -> dict[str, float]:
        return {"shape": float(np.log(np.pi / np.sqrt(6) / self.typical_sigma(data)))}
