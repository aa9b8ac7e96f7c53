"""Amounts with exact zeros: a Poisson sum of gammas, with variance σ²μ^power / exposure."""

from typing import Any

import numpy as np
from scipy import special, stats

from bayesgam.families.base import SIGMA, Observations, Parameter, Values
from bayesgam.families.exponential import Exponential, log_mean
from bayesgam.families.exposure import Exposed
from bayesgam.state import Array, frozen


@frozen("family tweedie")
class Tweedie(Exposed, Exponential):
    name = "tweedie"
    aliases = ("tw",)
    links = ("log", "identity", "sqrt", "inverse")
    extras = (SIGMA, Parameter("power", "logit", 0.0, 1.5, 1.01, 1.99))
    support = "numbers of 0 or more"
    dispersed = True
    exponential = False
    new_weights_are_sizes = True

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        power, log_phi = at["power"], 2 * ops.log(at["sigma"])
        if (data.size != 1).any():
            log_phi = log_phi - np.log(data.size)
        log_mu, positive = log_mean(self, ops, at), data.y > 0
        kernel = data.y * ops.exp((1 - power) * log_mu - log_phi) / (1 - power)
        kernel = kernel - ops.exp((2 - power) * log_mu - log_phi) / (2 - power)
        log_y = np.log(np.where(positive, data.y, 1e-300))  # at which the series is shortest
        shape = (2 - power) / (power - 1)
        log_z = shape * (log_y - ops.log(power - 1)) - ops.log(2 - power) - (1 + shape) * log_phi
        return data.weights * (kernel + positive * (ops.log_wright(log_z, shape) - log_y))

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
