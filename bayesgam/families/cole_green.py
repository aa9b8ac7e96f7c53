"""Growth charts: the Box–Cox family of the LMS method (Cole and Green 1992).

z = ((y/μ)^ν − 1)/(νσ) is standard normal, cut off at −1/(νσ), where y reaches 0 or infinity. While
that is far out, μ is the median and σ is about the coefficient of variation.
"""

from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import SIGMA, Family, Observations, Parameter, Values
from bayesgam.families.shared.exponential import LOG_2PI, log_mean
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
        """As in gamlss."""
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


def truncation_point(sigma: Any, nu: Any) -> Any:
    """1/|νσ|, the distance to the cut, kept finite and smooth through ν = 0."""
    return ((sigma * nu) ** 2 + 1e-16) ** -0.5


def _log_kept(ops: Any, reach: Any) -> Any:
    """The log of the normal probability within the cut."""
    return ops.log_ndtr(ops.where(ops.constant(reach) > 30, 30.0, reach))


def ratio_log_density(ops: Any, log_ratio: Any, sigma: Any, nu: Any) -> Any:
    """Of log(y/μ)."""
    z = box_cox(ops, log_ratio, nu) / sigma
    normal = nu * log_ratio - ops.log(sigma) - (z * z + LOG_2PI) / 2
    return normal - _log_kept(ops, truncation_point(sigma, nu))


def ratio_log_tails(ops: Any, log_ratio: Any, sigma: Any, nu: Any) -> tuple[Any, Any]:
    """With w = ±z so that the cut is at −reach, one tail is Φ(w) − Φ(−reach), and one Φ(−w)."""
    is_cut_below = ops.constant(nu) >= 0
    w = ops.where(is_cut_below, 1.0, -1.0) * box_cox(ops, log_ratio, nu) / sigma
    reach = truncation_point(sigma, nu)
    log_gap = ops.log(reach) + nu * log_ratio  # of w + reach
    # Close to the cut, the difference is the gap times the density in its middle.
    is_close = ops.constant(log_gap + ops.log1p(reach)) < -9
    middle = ops.where(is_close, (w - reach) / 2, 0.0)
    close = log_gap - (middle * middle + LOG_2PI) / 2
    # Far from it, the cut takes nothing away.
    is_apart = ~is_close & (ops.constant(reach * reach - w * w * (ops.constant(w) < 0)) < 100)
    cut = ops.log_ndtr(-ops.where(is_apart, reach, 1.0))
    whole = ops.log_ndtr(w)
    left = ops.log1mexp(ops.where(is_apart, cut - whole, -700.0))
    kept = _log_kept(ops, reach)
    short = ops.where(is_close, close, whole + left) - kept
    long = ops.log_ndtr(-w) - kept
    return ops.where(is_cut_below, short, long), ops.where(is_cut_below, long, short)
