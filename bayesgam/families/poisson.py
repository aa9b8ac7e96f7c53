"""Counts of independent events, with variance μ."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.families.observed import Observations, Values
from bayesgam.families.shared.exponential import Exponential, log_mean
from bayesgam.families.shared.exposure import Counts, beyond_ends, whole_counts
from bayesgam.state import Array, frozen


@frozen("family poisson")
class Poisson(Counts, Exponential):
    name = "poisson"
    overdispersion_remedy = "negative_binomial"

    @property
    def log_linear(self) -> bool:
        return self.link == "log"

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        count = data.y * data.size
        constant = count * np.log(data.size) - special.gammaln(count + 1)
        return data.mass * (data.y * log_mean(self, ops, at) - at["mu"]) + data.weights * constant

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        counts, log_rate = whole_counts(data), log_mean(self, ops, at) + np.log(data.size)
        upper, lower = ops.log_gamma_tails(np.maximum(counts, 0) + 1, log_rate)
        return beyond_ends(ops, (lower, upper), below=counts < 0, above=np.False_)

    def variance_function(self, ops: Any, at: Values) -> Any:
        return at["mu"] + 1e-300

    def deviance(self, data: Observations, at: Values) -> Array:
        return 2 * data.mass * special.kl_div(data.y, at["mu"])

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.poisson(at["mu"] * data.size)
