"""Amounts of 0 or more, with variance σ²μ over the weight."""

from typing import Any

from scipy import special

from bayesgam.families.observed import Observations, Values
from bayesgam.families.poisson import Poisson
from bayesgam.families.shared.exponential import log_mean
from bayesgam.families.shared.quasi import Quasi
from bayesgam.state import Array, frozen


@frozen("family quasipoisson")
class QuasiPoisson(Quasi, Poisson):
    name = "quasipoisson"
    support = "numbers of 0 or more"
    instead = 'family="negative_binomial" or family="tweedie"'

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        best = special.xlogy(data.y, data.y) - data.y
        gap = best - data.y * log_mean(self, ops, at) + at["mu"]
        return self.scaled(ops, data.mass * gap, data, at)

    def allows(self, y: Array) -> Array:
        return y >= 0
