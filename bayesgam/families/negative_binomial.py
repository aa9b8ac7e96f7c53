"""Overdispersed counts, with variance μ + μ²/θ."""

from typing import Any

import numpy as np
from scipy import special, stats

from bayesgam.families.base import Family, Observations, Parameter, Values
from bayesgam.families.exponential import Poisson, log_mean
from bayesgam.state import Array, frozen


@frozen("family negative_binomial")
class NegativeBinomial(Family):
    name = "negative_binomial"
    links = Poisson.links
    extras = (Parameter("theta", "log", 1.0, 2.5),)
    support = Poisson.support
    discrete = True

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        y, theta = data.y, at["theta"]
        log_odds = log_mean(self, ops, at) - ops.log(theta)
        ways = ops.gammaln(y + theta) - ops.gammaln(theta) - special.gammaln(y + 1)
        return data.weights * (ways + y * log_odds - (y + theta) * ops.softplus(log_odds))

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return data.weights / (at["mu"] + at["mu"] ** 2 / at["theta"])

    def allows(self, y: Array) -> Array:
        return Poisson("log").allows(y)

    def start(self, data: Observations) -> Array:
        return data.y + 0.1

    def distribution(self, data: Observations, at: Values) -> Any:
        return stats.nbinom(at["theta"], at["theta"] / (at["theta"] + np.asarray(at["mu"])))
