"""Overdispersed counts, with variance μ + μ²/θ."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.exponential import log_mean
from bayesgam.families.shared.exposure import Counts, beyond_ends, whole_counts
from bayesgam.state import Array, frozen


@frozen("family negative_binomial")
class NegativeBinomial(Counts):
    name = "negative_binomial"
    aliases = ("nb",)
    extras = (Parameter("theta", "log", 1.0, 2.5),)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        y, theta = data.y * data.size, at["theta"]
        log_odds = log_mean(self, ops, at) + np.log(data.size) - ops.log(theta)
        ways = ops.gammaln(y + theta) - ops.gammaln(theta) - special.gammaln(y + 1)
        return data.weights * (ways + y * log_odds - (y + theta) * ops.softplus(log_odds))

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        counts, theta = whole_counts(data), at["theta"]
        log_odds = log_mean(self, ops, at) + np.log(data.size) - ops.log(theta)
        tails = ops.log_beta_tails(theta, np.maximum(counts, 0) + 1, -log_odds)
        return beyond_ends(ops, tails, below=counts < 0, above=np.False_)

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return data.mass / (at["mu"] + data.size * at["mu"] ** 2 / at["theta"])

    def variance(self, data: Observations, at: Values) -> Array:
        return at["mu"] / data.size + at["mu"] ** 2 / at["theta"]

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.nbinom(at["theta"], at["theta"] / (at["theta"] + at["mu"] * data.size))
