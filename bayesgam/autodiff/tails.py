"""The incomplete beta and gamma functions, as the logs of both tails.

The logit t of a beta variable has a log-concave density, whatever the shapes. The tail that leads
away from the mode is the density at t times an integral, of a function that falls from 1. A
Gauss–Legendre rule gives that integral. So nothing underflows, the work is the same for all
arguments, and the formula can be differentiated as it stands, by jets and by the tape.
"""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

NODES = (leggauss(16)[0] + 1) / 2  # on the unit interval
WEIGHTS = leggauss(16)[1] / 2

_NEGLIGIBLE = 27.0  # the fall in the integrand's log, at which the integral stops
_LEADING_TERMS = 6  # of the power series, without which a small shape makes the fall too slow
_LOG_HUGE_SHAPE = 64.0
_STIRLING_FROM = 12.0
_STIRLING_SERIES = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_HALF_LOG_2PI = float(np.log(2 * np.pi) / 2)


def log_gamma_tails(ops: Any, shape: Any, log_x: Any) -> tuple[Any, Any]:
    """A gamma variable is b times the odds of a beta variable, to rounding if b is huge."""
    return ops.log_beta_tails(shape, np.exp(_LOG_HUGE_SHAPE), log_x - _LOG_HUGE_SHAPE)


def log_beta_tails(ops: Any, a: Any, b: Any, logit: Any) -> tuple[Any, Any]:
    """log I_x(a, b) and log(1 − I_x(a, b)). `ops` must have `beta_integral`."""
    log_peak = _log_peak(ops, a, b)  # first, while a shape that all rows share is one number

    # Reflect x to at most ½, where it keeps its precision.
    reflected = ops.constant(logit) > 0
    a, b = ops.where(reflected, b, a), ops.where(reflected, a, b)
    logit = ops.where(reflected, -logit, logit)
    odds = ops.exp(logit)
    x = odds / (1 + odds)

    is_low = ops.constant(x * (a + b + 2) - a) < 1
    log_density = log_peak + _log_fall_from_peak(ops, a, b, logit)
    outer = log_density + ops.log(_tail_over_density(ops, a, b, x, is_low))
    inner = ops.log1p(-ops.exp(outer))
    outer_is_lower = ops.where(reflected, ~is_low, is_low)
    return ops.where(outer_is_lower, outer, inner), ops.where(outer_is_lower, inner, outer)


def log_integrand(ops: Any, a: Any, total: Any, x: Any, step: Any) -> Any:
    """The change in the logit's log density over a step from x. `total` is a + b."""
    return a * step - total * ops.log1p(x * ops.expm1(step))


def beta_integral(ops: Any, a: Any, total: Any, x: Any, reach: Any) -> Any:
    """The average of the integrand over steps from 0 to `reach`, which is a constant."""

    def term(k: Any, a: Any, total: Any, x: Any, reach: Any) -> Any:
        return log_integrand(ops, a, total, x, reach * NODES[k]) + np.log(WEIGHTS[k])

    return ops.exp(ops.log_sum(term, len(NODES), a, total, x, reach))


def _tail_over_density(ops: Any, a: Any, b: Any, x: Any, is_low: Any) -> Any:
    """The ratio R for the lower tail where `is_low`, and else for the upper one.

    For the lower, R(a, b) = (1 + (a + b)·x·R(a + 1, b))/a, by DLMF 8.17.20.
    """
    total = a + b
    raised = ops.where(is_low, a + _LEADING_TERMS, a), total + _LEADING_TERMS, x
    direction = ops.where(is_low, -1.0, 1.0)
    length = _length(ops, *map(ops.constant, raised), direction=direction)
    ratio = length * ops.beta_integral(*raised, direction * length)
    shape, share = ops.where(is_low, a, b), ops.where(is_low, x, 1 - x)
    for k in reversed(range(_LEADING_TERMS)):
        ratio = (1 + (total + k) * share * ratio) / (shape + k)
    return ratio


def _length(ops: Any, a: Any, total: Any, x: Any, *, direction: Any) -> Any:
    """How far the integrand counts: a parabola's answer, then Newton's steps on log scales."""
    slope, curvature = direction * (total * x - a), total * x * (1 - x)
    length = 2 * _NEGLIGIBLE / (slope + (slope * slope + 2 * _NEGLIGIBLE * curvature) ** 0.5)
    for _ in range(2):
        step = direction * length
        fall = -log_integrand(ops, a, total, x, step)
        growth = ops.expm1(step)
        elasticity = step * (total * x * (1 + growth) / (1 + x * growth) - a) / fall
        length = length * ops.exp(ops.log(_NEGLIGIBLE / fall) / elasticity)
    return length


def _log_peak(ops: Any, a: Any, b: Any) -> Any:
    """The logit's log density at its mode, in a form where large shapes cancel nothing."""
    remainders = _stirling(ops, a + b) - _stirling(ops, a) - _stirling(ops, b)
    return ops.log(a * b / (a + b)) / 2 - _HALF_LOG_2PI + remainders


def _log_fall_from_peak(ops: Any, a: Any, b: Any, logit: Any) -> Any:
    """The log density at a logit of at most 0, less that at the mode."""
    step = logit - ops.log(a / b)
    is_near = ops.constant(step) ** 2 < 1
    near = log_integrand(ops, a, a + b, a / (a + b), ops.where(is_near, step, 0.0))
    far = a * (logit + ops.log1p(b / a)) + b * ops.log1p(a / b) - (a + b) * ops.softplus(logit)
    return ops.where(is_near, near, far)


def _stirling(ops: Any, x: Any) -> Any:
    """log Γ(x), less (x − ½) log x − x + ½ log 2π."""
    is_large = ops.constant(x) > _STIRLING_FROM
    small, inverse = ops.where(is_large, 1.0, x), 1 / ops.where(is_large, x, _STIRLING_FROM)
    square = inverse * inverse
    series: Any = 0.0
    for coefficient in _STIRLING_SERIES:
        series = series * square + coefficient
    direct = ops.gammaln(small) - (small - 0.5) * ops.log(small) + small - _HALF_LOG_2PI
    return ops.where(is_large, series * inverse, direct)
