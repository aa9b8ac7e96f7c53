"""The log densities of the common families, up to constants, with their derivatives."""

import math

import numpy as np

from bayesgam.sampling.kernels.algebra import compiled
from bayesgam.sampling.kernels.special import digamma, tweedie_series
from bayesgam.state import Array

FAMILIES = (
    "cross products",
    "gaussian",
    "binomial",
    "poisson",
    "gamma",
    "inverse_gaussian",
    "negative_binomial",
    "student_t",
    "beta",
    "tweedie",
)
PRODUCTS, GAUSSIAN, BINOMIAL, POISSON, GAMMA, INVERSE_GAUSSIAN = range(6)
NEGATIVE_BINOMIAL, STUDENT_T, BETA, TWEEDIE = range(6, 10)
LINKS = ("identity", "log", "logit", "probit", "cloglog", "cauchit", "inverse", "sqrt", "1/mu^2")
IDENTITY, LOG, LOGIT, PROBIT, CLOGLOG, CAUCHIT, INVERSE, SQRT, INVERSE_SQUARE = range(9)


@compiled
def _mean(link: int, eta: float) -> tuple[float, float, float]:
    """μ, 1 − μ, and dμ/dη."""
    if link == LOGIT:
        mu, rest = 1 / (1 + np.exp(-eta)), 1 / (1 + np.exp(eta))
        return mu, rest, mu * rest
    if link == PROBIT:
        density = np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi)
        return math.erfc(-eta / np.sqrt(2)) / 2, math.erfc(eta / np.sqrt(2)) / 2, density
    if link == CLOGLOG:
        rate = np.exp(eta)
        return -np.expm1(-rate), np.exp(-rate), np.exp(eta - rate)
    mu, slope = eta, 1.0
    if link == LOG:
        mu = slope = np.exp(eta)
    elif link == CAUCHIT:
        mu, slope = 0.5 + np.arctan(eta) / np.pi, 1 / (np.pi * (1 + eta * eta))
    elif link == INVERSE:
        mu, slope = 1 / eta, -1 / (eta * eta)
    elif link == SQRT:
        mu, slope = eta * eta, 2 * eta
    elif link == INVERSE_SQUARE:
        mu, slope = 1 / np.sqrt(eta), -0.5 / (eta * np.sqrt(eta))
    return mu, 1 - mu, slope


@compiled
def _row(
    family: int, link: int, y: float, eta: float, theta: float, shape: float
) -> tuple[float, float, float, float]:
    """A row's log likelihood at unit weight and scale, and its derivatives in η, log θ and shape.

    Student's σ counts as θ.
    """
    mu, rest, slope = _mean(link, eta)
    if family == GAUSSIAN:
        return -0.5 * (y - mu) ** 2, (y - mu) * slope, 0.0, 0.0
    if family == STUDENT_T:
        z = (y - mu) / theta
        excess, pull = np.log1p(z * z / shape) / 2, (shape + 1) * z / (shape + z * z)
        return -(shape + 1) * excess, pull * slope / theta, pull * z, pull * z / shape / 2 - excess
    if not mu >= 0 or (family in (BINOMIAL, BETA) and rest < 0):
        return -np.inf, 0.0, 0.0, 0.0
    if family == BINOMIAL:
        value, change = 0.0, 0.0
        if y > 0:
            value, change = y * np.log(mu), y * slope / mu
        if y < 1:
            value, change = value + (1 - y) * np.log(rest), change - (1 - y) * slope / rest
        return value, change, 0.0, 0.0
    if family == BETA:
        a, b, log_y, log_rest = mu * theta, rest * theta, np.log(y), np.log1p(-y)
        value = a * log_y + b * log_rest - math.lgamma(a) - math.lgamma(b)
        by_a, by_b = log_y - digamma(a), log_rest - digamma(b)
        return value, theta * (by_a - by_b) * slope, a * by_a + b * by_b, 0.0
    if family == INVERSE_GAUSSIAN:
        return -0.5 * (y / mu - 1) ** 2 / y, (y - mu) * slope / mu**3, 0.0, 0.0
    log_mu, relative = (eta, 1.0) if link == LOG else (np.log(mu), slope / mu)
    if family == POISSON:
        return y * log_mu - mu, (y - mu) * relative, 0.0, 0.0
    if family == GAMMA:
        return np.log(y) - log_mu - y / mu, (y / mu - 1) * relative, 0.0, 0.0
    if family == TWEEDIE:
        power = np.exp((1 - shape) * log_mu)
        a, b = y * power / (1 - shape), mu * power / (2 - shape)
        by_shape = a / (1 - shape) - b / (2 - shape) - (a - b) * log_mu
        return a - b, (y - mu) * power * relative, 0.0, by_shape
    excess, residual = np.log1p(mu / theta), theta * (y - mu) / (theta + mu)
    by_theta = y - residual - theta * excess
    return y * log_mu - (y + theta) * excess, residual * relative, by_theta, 0.0


@compiled
def is_scaled(family: int) -> bool:
    """Whether x is log σ, and the rows' sum goes as 1/σ²."""
    return family in (PRODUCTS, GAUSSIAN, GAMMA, INVERSE_GAUSSIAN, TWEEDIE)


@compiled
def shape_of(family: int, limits: Array, x: float) -> tuple[float, float]:
    """Student's ν or Tweedie's power from its link, with the slope. `limits` are floor and span."""
    if family == TWEEDIE:
        share = 1 / (1 + np.exp(-x))
        return limits[0] + limits[1] * share, limits[1] * share * (1 - share)
    return limits[0] + limits[1] * np.exp(x), limits[1] * np.exp(x)


@compiled
def row_sums(
    family: int, link: int, y: Array, mass: Array, x: float, shape: float, eta: Array
) -> tuple[float, float, float]:
    """The rows' log likelihood, and its derivatives in x and shape. That in η overwrites `eta`."""
    total, by_x, by_shape, theta = 0.0, 0.0, 0.0, np.exp(x)
    if family == POISSON and link == LOG:  # the two commonest cases go without the branches
        for i in range(len(eta)):
            mu = np.exp(eta[i])
            total += mass[i] * (y[i] * eta[i] - mu)
            eta[i] = mass[i] * (y[i] - mu)
    elif family == BINOMIAL and link == LOGIT:
        for i in range(len(eta)):
            small = np.exp(-abs(eta[i]))
            total += mass[i] * (y[i] * eta[i] - max(eta[i], 0.0) - np.log(1 + small))
            eta[i] = mass[i] * (y[i] - (1.0 if eta[i] > 0 else small) / (1 + small))
    else:
        precision = theta**-2 if is_scaled(family) else 1.0
        for i in range(len(eta)):
            value, by_eta, by_theta, own = _row(family, link, y[i], eta[i], theta, shape)
            weight = mass[i] * precision
            total, eta[i] = total + weight * value, weight * by_eta
            by_x, by_shape = by_x + weight * by_theta, by_shape + weight * own
    return total, -2 * total if is_scaled(family) else by_x, by_shape


@compiled
def tally_sums(family: int, tally: Array, x: float, shape: float) -> tuple[float, float, float]:
    """The part of the log likelihood that is free of η, and its derivatives in x and shape."""
    if family == TWEEDIE:
        total, by_phi, by_shape = tweedie_series(tally, 2 * x, shape)
        return total, 2 * by_phi, by_shape
    total, by_x, by_shape, theta = 0.0, 0.0, 0.0, np.exp(x)
    for k in range(len(tally)):
        level, count = tally[k, 0], tally[k, 1]
        if family == GAMMA:
            own = level / theta**2
            total += count * (own * np.log(own) - math.lgamma(own))
            by_x -= 2 * count * own * (np.log(own) + 1 - digamma(own))
        elif family == NEGATIVE_BINOMIAL:
            total += count * (math.lgamma(level + theta) - math.lgamma(theta) - level * x)
            by_x += count * (theta * (digamma(level + theta) - digamma(theta)) - level)
        elif family == BETA:
            total, by_x = total + count * math.lgamma(theta), by_x + count * theta * digamma(theta)
        else:
            total, by_x = total - count * x, by_x - count
        if family == STUDENT_T:
            half = shape / 2
            total += count * (math.lgamma(half + 0.5) - math.lgamma(half) - np.log(shape) / 2)
            by_shape += count * (digamma(half + 0.5) - digamma(half) - 1 / shape) / 2
    return total, by_x, by_shape
