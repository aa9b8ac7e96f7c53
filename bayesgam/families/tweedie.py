"""Amounts with exact zeros: a Poisson sum of gammas, with variance σ²μ^power / exposure."""

from typing import Any

import numpy as np
from scipy import special, stats

from bayesgam.families.base import SIGMA, Observations, Parameter, Values
from bayesgam.families.exponential import Exponential, log_mean
from bayesgam.families.exposure import Exposed
from bayesgam.state import Array, frozen

_TERMS = np.arange(32.0)


@frozen("family tweedie")
class Tweedie(Exposed, Exponential):
    name = "tweedie"
    links = ("log", "identity", "sqrt", "inverse")
    extras = (SIGMA, Parameter("power", "logit", 0.0, 1.5, 1.01, 1.99))
    support = "numbers of 0 or more"
    dispersed = True
    exponential = False

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        power, log_phi = at["power"], 2 * ops.log(at["sigma"])
        if (data.size != 1).any():
            log_phi = log_phi - np.log(data.size)
        log_mu, positive = log_mean(self, ops, at), data.y > 0
        kernel = data.y * ops.exp((1 - power) * log_mu - log_phi) / (1 - power)
        kernel = kernel - ops.exp((2 - power) * log_mu - log_phi) / (2 - power)
        log_y = np.log(np.where(positive, data.y, data.y.max() or 1.0))
        return data.weights * (
            kernel + positive * (_log_series(ops, log_y, log_phi, power) - log_y)
        )

    def variance_function(self, ops: Any, at: Values) -> Any:
        return ops.exp(at["power"] * ops.log(at["mu"]))

    def variance(self, data: Observations, at: Values) -> Array:
        return at["sigma"] ** 2 * at["mu"] ** at["power"] / data.size

    def deviance(self, data: Observations, at: Values) -> Array:
        y, mu, a, b = data.y, at["mu"], 1 - at["power"], 2 - at["power"]
        return 2 * data.mass * (y**b / (a * b) - y * mu**a / a + mu**b / b)

    def allows(self, y: Array) -> Array:
        return y >= 0

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        rate, shape, scale = _compound(data, at)
        return generator.gamma(generator.poisson(rate) * shape, scale)

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        rate, shape, scale = _compound(data, at)
        first, last = (stats.poisson.ppf(share, rate) for share in (1e-12, 1 - 1e-12))
        below = np.exp(-rate)
        for step in range(int((last - first).max()) + 1):
            count = np.maximum(first, 1) + step
            below = below + stats.poisson.pmf(count, rate) * special.gammainc(
                count * shape, data.y / scale
            )
        return np.where(data.y > 0, below, 0), below


def _compound(data: Observations, at: Values) -> tuple[Any, Any, Any]:
    """The rate of events, and the shape and scale of each one's amount."""
    mu, phi, power = at["mu"], at["sigma"] ** 2 / data.size, at["power"]
    rate = mu ** (2 - power) / (phi * (2 - power))
    return rate, (2 - power) / (power - 1), phi * (power - 1) * mu ** (power - 1)


def _log_series(ops: Any, log_y: Array, log_phi: Any, power: Any) -> Any:
    """log Σ_j z^j / (j! Γ(jα)) of Dunn and Smyth (2005).

    The terms form a bell. Where it is wide, every `stride`-th term gives the same sum to rounding.
    """
    shape = (2 - power) / (power - 1)
    log_z = shape * (log_y - ops.log(power - 1)) - ops.log(2 - power) - (1 + shape) * log_phi
    peak = ops.constant(ops.exp((2 - power) * log_y - log_phi) / (2 - power))
    stride = ops.floor(0.5 * (peak * ops.constant(power - 1)) ** 0.5 + 1)
    first = ops.floor(peak) - 14 * stride
    stride = ops.where(peak < 9, 1.0, stride)
    count = ops.where(first < 1, 1.0, first) + stride * _TERMS.reshape(-1, *[1] * first.ndim)
    terms = count * log_z - ops.gammaln(count + 1) - ops.gammaln(count * shape)
    return ops.logsumexp(terms) + ops.log(stride)
