"""The log densities of the common families, up to constants, with their derivatives."""

import math

import numpy as np

from bayesgam.sampling.kernels.algebra import compiled
from bayesgam.state import Array

FAMILIES = (
    "cross products",
    "gaussian",
    "binomial",
    "poisson",
    "gamma",
    "inverse_gaussian",
    "negative_binomial",
)
PRODUCTS, GAUSSIAN, BINOMIAL, POISSON, GAMMA, INVERSE_GAUSSIAN, NEGATIVE_BINOMIAL = range(7)
LINKS = ("identity", "log", "logit", "probit", "cloglog", "cauchit", "inverse", "sqrt", "1/mu^2")
IDENTITY, LOG, LOGIT, PROBIT, CLOGLOG, CAUCHIT, INVERSE, SQRT, INVERSE_SQUARE = range(9)


@compiled
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + np.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@compiled
def _mean(link: int, eta: float) -> tuple[float, float, float]:
    """μ, 1 − μ, and dμ/dη."""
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
def _row(family: int, link: int, y: float, eta: float, theta: float) -> tuple[float, float, float]:
    """A row's log likelihood at unit weight and scale, and its derivatives in η and log θ."""
    if link == LOGIT:
        small = np.exp(-abs(eta))
        return (
            y * eta - max(eta, 0.0) - np.log(1 + small),
            y - (1.0 if eta > 0 else small) / (1 + small),
            0.0,
        )
    mu, rest, slope = _mean(link, eta)
    if family == GAUSSIAN:
        return -0.5 * (y - mu) ** 2, (y - mu) * slope, 0.0
    if not mu >= 0 or (family == BINOMIAL and rest < 0):
        return -np.inf, 0.0, 0.0
    if family == BINOMIAL:
        value, change = 0.0, 0.0
        if y > 0:
            value, change = y * np.log(mu), y * slope / mu
        if y < 1:
            value, change = value + (1 - y) * np.log(rest), change - (1 - y) * slope / rest
        return value, change, 0.0
    if family == INVERSE_GAUSSIAN:
        return -0.5 * (y / mu - 1) ** 2 / y, (y - mu) * slope / mu**3, 0.0
    log_mu, relative = (eta, 1.0) if link == LOG else (np.log(mu), slope / mu)
    if family == POISSON:
        return y * log_mu - mu, (y - mu) * relative, 0.0
    if family == GAMMA:
        return np.log(y) - log_mu - y / mu, (y / mu - 1) * relative, 0.0
    excess, residual = np.log1p(mu / theta), theta * (y - mu) / (theta + mu)
    return y * log_mu - (y + theta) * excess, residual * relative, y - residual - theta * excess


@compiled
def is_scaled(family: int) -> bool:
    """Whether x is log σ, and the rows' sum goes as 1/σ²."""
    return family in (PRODUCTS, GAUSSIAN, GAMMA, INVERSE_GAUSSIAN)


@compiled
def row_sums(
    family: int, link: int, y: Array, mass: Array, x: float, precision: float, eta: Array
) -> tuple[float, float]:
    """The rows' log likelihood and its derivative in log θ. That in η overwrites `eta`."""
    total, by_x, theta = 0.0, 0.0, np.exp(x)
    if family == POISSON and link == LOG:  # the commonest case, without the branches
        for i in range(len(eta)):
            mu = np.exp(eta[i])
            total += mass[i] * (y[i] * eta[i] - mu)
            eta[i] = mass[i] * (y[i] - mu)
        return total, 0.0
    for i in range(len(eta)):
        value, by_eta, by_theta = _row(family, link, y[i], eta[i], theta)
        weight = mass[i] * precision
        total, by_x, eta[i] = total + weight * value, by_x + weight * by_theta, weight * by_eta
    return total, by_x


@compiled
def tally_sums(family: int, tally: Array, x: float) -> tuple[float, float]:
    """The part of the log likelihood that is free of η, and its derivative in x."""
    total, by_x, theta = 0.0, 0.0, np.exp(x)
    for k in range(len(tally)):
        level, count = tally[k, 0], tally[k, 1]
        if family == GAMMA:
            shape = level / theta**2
            total += count * (shape * np.log(shape) - math.lgamma(shape))
            by_x -= 2 * count * shape * (np.log(shape) + 1 - _digamma(shape))
        elif family == NEGATIVE_BINOMIAL:
            total += count * (math.lgamma(level + theta) - math.lgamma(theta) - level * x)
            by_x += count * (theta * (_digamma(level + theta) - _digamma(theta)) - level)
        else:
            total, by_x = total - count * x, by_x - count
    return total, by_x
