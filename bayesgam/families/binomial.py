"""Successes among trials, with variance μ(1 − μ) over the number of trials."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.links import UNIT_LINKS
from bayesgam.families.observed import Observations, Values
from bayesgam.families.shared.exponential import Exponential
from bayesgam.families.shared.exposure import beyond_ends, whole_counts
from bayesgam.state import Array, frozen


@frozen("family binomial")
class Binomial(Exponential):
    """y is the share of successes among a row's trials."""

    name = "binomial"
    links = (*UNIT_LINKS, "log", "identity")
    support = (
        "0 and 1, two levels, cbind(successes, failures), or shares with the trials as weights"
    )
    discrete = True
    has_trials = True
    repeats_rows = True
    new_weights_are_sizes = True
    overdispersion_remedy = "beta_binomial, or a random effect per row"

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        ways = 0.0
        if (data.size != 1).any():
            wins = data.size * data.y
            ways = -np.log1p(data.size) - special.betaln(wins + 1, data.size - wins + 1)
        return data.mass * self._kernel(ops, data, at) + data.weights * ways

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        wins, trials = whole_counts(data), np.round(data.size)
        success, failure = self.transform.log_probabilities(at["eta"], ops)
        a, b = np.maximum(trials - wins, 1), np.maximum(wins + 1, 1)
        tails = ops.log_beta_tails(a, b, failure - success)
        return beyond_ends(ops, tails, below=wins < 0, above=wins >= trials)

    def _kernel(self, ops: Any, data: Observations, at: Values) -> Any:
        if self.link == "logit":
            return data.y * at["eta"] - ops.softplus(at["eta"])
        success, failure = self.transform.log_probabilities(at["eta"], ops)
        return data.y * success + (1 - data.y) * failure

    def variance_function(self, ops: Any, at: Values) -> Any:
        return at["mu"] * (1 - at["mu"]) + 1e-16

    def deviance(self, data: Observations, at: Values) -> Array:
        entropy = special.entr(data.y) + special.entr(1 - data.y)
        return -2 * data.mass * (self._kernel(NumericOps, data, at) + entropy)

    def allows(self, y: Array) -> Array:
        return (y >= 0) & (y <= 1)

    def weights_are_sizes(self, y: Array) -> bool:
        return bool((y % 1).any())

    def start(self, data: Observations) -> Array:
        return (data.size * data.y + 0.5) / (data.size + 1)

    def escapes(self, data: Observations) -> Array | None:
        if self.link == "identity":
            return None
        return (data.y == 1) * float(self.link != "log") - (data.y == 0)

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.binom(np.round(data.size).astype(np.int64), np.clip(at["mu"], 0, 1))

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        return super().random(generator, data, at) / data.size

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        return super().cdf(Observations(np.round(data.y * data.size), data.weights, data.size), at)
