"""Shares strictly between 0 and 1, with variance μ(1 − μ)/(1 + θ)."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.links import UNIT_LINKS
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.state import Array, frozen


@frozen("family beta")
class Beta(Family):
    name = "beta"
    aliases = ("betar",)
    links = UNIT_LINKS
    repeats_rows = True
    extras = (Parameter("theta", "log", 2.5, 2.5),)
    support = (
        "numbers strictly between 0 and 1 (with exact 0 or 1, use zero_one_inflated_beta or "
        "quasibinomial)"
    )

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        a, b = at["mu"] * at["theta"], (1 - at["mu"]) * at["theta"]
        constant = ops.gammaln(at["theta"]) - ops.gammaln(a) - ops.gammaln(b)
        return data.weights * (constant + (a - 1) * np.log(data.y) + (b - 1) * np.log1p(-data.y))

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        a, b = at["mu"] * at["theta"], (1 - at["mu"]) * at["theta"]
        return ops.log_beta_tails(a, b, special.logit(data.y))

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        mu, theta = ops.constant(at["mu"]), ops.constant(at["theta"])
        curvature = special.polygamma(1, mu * theta) + special.polygamma(1, (1 - mu) * theta)
        return data.weights * theta**2 * curvature

    def deviance(self, data: Observations, at: Values) -> Array:
        # The best mean for one row solves ψ(μθ) − ψ((1 − μ)θ) = logit y, and is not y itself.
        low, high, theta = np.minimum(data.y, 0.5), np.maximum(data.y, 0.5), at["theta"]
        for _ in range(50):
            middle = (low + high) / 2
            over = special.psi(middle * theta) - special.psi((1 - middle) * theta) > special.logit(
                data.y
            )
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        best = self.log_density(NumericOps, data, {**at, "mu": low})
        return 2 * (best - self.log_density(NumericOps, data, at))

    def allows(self, y: Array) -> Array:
        return (y > 0) & (y < 1)

    def start(self, data: Observations) -> Array:
        return np.clip(data.y, 0.01, 0.99)

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.beta(at["mu"] * at["theta"], (1 - at["mu"]) * at["theta"])
