"""What the exponential families share: a variance of φV(μ) over the weight."""

from typing import Any

import numpy as np

from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.state import Array

LOG_2PI = float(np.log(2 * np.pi))


class Exponential(Family):
    exponential = True

    def variance_function(self, ops: Any, at: Values) -> Any:
        raise NotImplementedError

    def _dispersion(self, at: Values) -> Any:
        return at["sigma"] ** 2 if self.dispersed else 1.0

    def variance(self, data: Observations, at: Values) -> Array:
        return self._dispersion(at) * self.variance_function(np, at) / data.mass

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return data.mass / (self._dispersion(at) * self.variance_function(ops, at))

    def typical_sigma(self, data: Observations) -> float:
        spread = np.mean(data.mass * (data.y - data.average) ** 2)
        at = {"mu": data.average, "power": self.fixed.get("power", 1.5)}
        return float(np.sqrt(spread / self.variance_function(np, at)))


def log_mean(family: Family, ops: Any, at: Values) -> Any:
    return at["eta"] if family.link == "log" else ops.log(at["mu"])
