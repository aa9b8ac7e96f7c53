"""The distribution of y/μ in Cole and Green's Box–Cox family, as formulas in `ops`."""

from typing import Any

from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.families.shared.powers import box_cox


def truncation_point(sigma: Any, nu: Any) -> Any:
    """1/|νσ|, the distance to the cut, kept finite and smooth through ν = 0."""
    return ((sigma * nu) ** 2 + 1e-16) ** -0.5


def _log_kept(ops: Any, reach: Any) -> Any:
    """The log of the normal probability within the cut."""
    return ops.log_ndtr(ops.where(ops.constant(reach) > 30, 30.0, reach))


def ratio_log_density(ops: Any, log_ratio: Any, sigma: Any, nu: Any) -> Any:
    """The log density of log(y/μ)."""
    z = box_cox(ops, log_ratio, nu) / sigma
    normal = nu * log_ratio - ops.log(sigma) - (z * z + LOG_2PI) / 2
    return normal - _log_kept(ops, truncation_point(sigma, nu))


def ratio_log_tails(ops: Any, log_ratio: Any, sigma: Any, nu: Any) -> tuple[Any, Any]:
    """The two log tails of log(y/μ).

    With w = ±z so that the cut is at −reach, one tail is Φ(w) − Φ(−reach), and one Φ(−w).
    """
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
