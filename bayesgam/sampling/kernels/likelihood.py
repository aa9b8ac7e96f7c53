"""The log likelihoods of the common families, up to constants, with their gradients."""

import math
from typing import NamedTuple

import numpy as np

from bayesgam.sampling.kernels.algebra import add_multiple, compiled, dot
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


class DataArrays(NamedTuple):
    """For PRODUCTS, `dense` or else `sparse` holds the cross products, and `y` the reference."""

    family: int
    link: int
    dense: Array
    dense_places: Array
    starts: Array  # the sparse columns, in CSR form
    sparse_places: Array
    sparse: Array
    offset: Array
    y: Array
    mass: Array
    tally: Array  # distinct values with their totals, for the sums of log Γ
    mixing: Array  # of shape-constrained terms; empty without any
    softness: Array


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
def _linear(data: DataArrays, beta: Array, x: float, by_beta: Array) -> tuple[float, float]:
    """The log likelihood and its derivative in x, which is log σ or log θ."""
    scaled = data.family in (PRODUCTS, GAUSSIAN, GAMMA, INVERSE_GAUSSIAN)
    precision, theta = np.exp(-2 * x) if scaled else 1.0, np.exp(x)
    total, by_x = 0.0, 0.0
    if data.family == PRODUCTS:
        vector = np.ones(len(beta) + 1)
        for i in range(len(beta)):
            vector[i] = data.y[i] - beta[i]
        for i in range(len(vector)):
            image = 0.0
            if len(data.dense):
                image = dot(vector, data.dense[i])
            else:
                for k in range(data.starts[i], data.starts[i + 1]):
                    image += data.sparse[k] * vector[data.sparse_places[k]]
            image *= precision
            total -= 0.5 * vector[i] * image
            if i < len(beta):
                by_beta[i] = image
    else:
        own, by_own = np.empty(len(data.dense_places)), np.zeros(len(data.dense_places))
        for k, place in enumerate(data.dense_places):
            own[k] = beta[place]
        for i in range(len(data.y)):
            eta = data.offset[i] + dot(own, data.dense[i])
            for k in range(data.starts[i], data.starts[i + 1]):
                eta += data.sparse[k] * beta[data.sparse_places[k]]
            value, by_eta, by_theta = _row(data.family, data.link, data.y[i], eta, theta)
            weight = data.mass[i] * precision
            total, by_x = total + weight * value, by_x + weight * by_theta
            add_multiple(by_own, weight * by_eta, data.dense[i])
            for k in range(data.starts[i], data.starts[i + 1]):
                by_beta[data.sparse_places[k]] += weight * by_eta * data.sparse[k]
        for k, place in enumerate(data.dense_places):
            by_beta[place] = by_own[k]
    by_x = -2 * total if scaled else by_x
    for k in range(len(data.tally)):
        level, count = data.tally[k, 0], data.tally[k, 1]
        if data.family == GAMMA:
            shape = level * precision
            total += count * (shape * np.log(shape) - math.lgamma(shape))
            by_x -= 2 * count * shape * (np.log(shape) + 1 - _digamma(shape))
        elif data.family == NEGATIVE_BINOMIAL:
            total += count * (math.lgamma(level + theta) - math.lgamma(theta) - level * x)
            by_x += count * (theta * (_digamma(level + theta) - _digamma(theta)) - level)
        else:
            total, by_x = total - count * x, by_x - count
    return total, by_x


@compiled
def log_likelihood(data: DataArrays, beta: Array, x: float, by_beta: Array) -> tuple[float, float]:
    if not len(data.mixing):
        return _linear(data, beta, x, by_beta)
    weights, slopes, by_weights = np.empty(len(beta)), np.ones(len(beta)), np.zeros(len(beta))
    for i in range(len(beta)):
        weights[i] = dot(beta, data.mixing[i])
        if data.softness[i] > 0:
            argument = weights[i] / data.softness[i]
            softplus = np.logaddexp(0.0, argument)
            weights[i], slopes[i] = data.softness[i] * softplus, np.exp(argument - softplus)
    total, by_x = _linear(data, weights, x, by_weights)
    for i in range(len(beta)):
        add_multiple(by_beta, by_weights[i] * slopes[i], data.mixing[i])
    return total, by_x
