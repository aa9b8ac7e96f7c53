"""Growth charts: the Box–Cox family of the LMS method (Cole and Green 1992).

z = ((y/μ)^ν − 1)/(νσ) is standard normal, cut off at −1/(νσ), where y reaches 0 or infinity. While
that is far out, μ is the median and σ is about the coefficient of variation.
"""

from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.families.shared.cole_green_formulas import (
    ratio_log_density,
    ratio_log_tails,
)
from bayesgam.families.shared.exponential import log_mean
from bayesgam.families.shared.powers import box_cox
from bayesgam.state import Array, frozen


@frozen("family box_cox_cole_green")
class ColeGreen(Family):
    """The mean is infinite for ν from −1 to just below 0, so residuals are about μ, over σμ."""

    name = "box_cox_cole_green"
    aliases = ("BCCG", "BCCGo")
    links = ("identity", "log")
    extras = (SIGMA, Parameter("nu", "identity", 0.0, 2.5))
    support = "positive numbers"
    repeats_rows = True
    has_mean = False
    joint_uncertainty = True

    @classmethod
    def default_link(cls, spelling: str) -> str:
        """The link that gamlss gives this spelling."""
        return "log" if spelling == "BCCGo" else "identity"

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        log_y = np.log(data.y)
        log_ratio = log_y - log_mean(self, ops, at)
        return data.weights * (ratio_log_density(ops, log_ratio, at["sigma"], at["nu"]) - log_y)

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        return ratio_log_tails(ops, np.log(data.y) - log_mean(self, ops, at), at["sigma"], at["nu"])

    def deviance(self, data: Observations, at: Values) -> Array:
        """The best μ for a row has z(1 + σνz) = σν."""
        log_ratio, skew = np.log(data.y / at["mu"]), at["sigma"] * at["nu"]
        z = box_cox(NumericOps, log_ratio, at["nu"]) / at["sigma"]
        best = 2 * skew / (1 + np.sqrt(1 + 4 * skew**2))
        return data.weights * (z**2 - best**2 + 2 * (np.log1p(skew * best) - at["nu"] * log_ratio))

    def distribution(self, data: Observations, at: Values) -> Any:
        from bayesgam.families.shared.scipy_distributions import box_cox_cole_green

        return box_cox_cole_green(at["sigma"], at["nu"], scale=at["mu"])

    def variance(self, data: Observations, at: Values) -> Array:
        return (at["sigma"] * at["mu"]) ** 2

    def allows(self, y: Array) -> Array:
        return y > 0

    def typical_sigma(self, data: Observations) -> float:
        return float(np.std(np.log(data.y))) or 1.0
