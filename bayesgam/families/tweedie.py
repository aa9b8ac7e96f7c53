"""Amounts with exact zeros: a Poisson sum of gammas, with variance σ²μ^power / exposure."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.families.shared.exponential import Exponential, log_mean
from bayesgam.families.shared.exposure import Exposed
from bayesgam.state import Array, frozen

_LEAST_POWER = 1.01
_MANY_EVENTS = 1e4  # above which the distribution function is not summed over their number
_LEAST_TERMS = 64  # which keep the stride at 1 while a single event still counts
_TAIL_WIDTH = 7.0  # the standard deviations of the number of events that a tail's terms span


@frozen("family tweedie")
class Tweedie(Exposed, Exponential):
    name = "tweedie"
    aliases = ("tw",)
    links = ("log", "identity", "sqrt", "inverse")
    extras = (SIGMA, Parameter("power", "logit", 0.0, 1.5, _LEAST_POWER, 1.99))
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

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        """A Poisson mixture of gamma tails, summed for the tail that leads away from the mean."""
        rate, shape, scale = _compound(data, at)
        positive = data.y > 0
        log_x = np.log(np.where(positive, data.y, 1.0)) - ops.log(scale)
        is_low = 1.0 * (ops.constant(at["mu"]) > data.y)

        def term(k: Any, first: Any, stride: Any, is_low: Any, *parameters: Any) -> Any:
            log_rate, shape, log_x = parameters
            events = first + stride * k
            lower, upper = ops.log_gamma_tails(events * shape, log_x)
            poisson = events * log_rate - ops.gammaln(events + 1)
            return poisson + ops.where(is_low > 0, lower, upper)

        parameters = ops.log(rate), shape, log_x
        terms = _tail_terms(at["power"])
        first, stride = _likely_events(ops, terms, is_low, *map(ops.constant, parameters))
        mixed = ops.log_sum(term, terms, first, stride, is_low, *parameters) + ops.log(stride)
        outer = ops.where(is_low > 0, ops.softplus(mixed), mixed)  # with no event, Y is 0
        outer = ops.where(positive, outer, 0.0) - rate
        inner = ops.log1mexp(outer)
        return ops.where(is_low > 0, outer, inner), ops.where(is_low > 0, inner, outer)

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
        is_many = rate > _MANY_EVENTS
        rate = np.where(is_many, 1.0, rate)
        first, last = (scipy.stats.poisson.ppf(share, rate) for share in (1e-12, 1 - 1e-12))
        below = np.exp(-rate)
        for step in range(int((last - first).max()) + 1):
            count = np.maximum(first, 1) + step
            below = below + scipy.stats.poisson.pmf(count, rate) * special.gammainc(
                count * shape, data.y / scale
            )
        if is_many.any():  # a shifted gamma with the same three moments is then as good
            sd = np.sqrt(self.variance(data, at))
            skewness = at["power"] * sd / at["mu"]
            nearly = scipy.stats.pearson3.cdf((data.y - at["mu"]) / sd, skewness)
            below = np.where(is_many, nearly, below)
        return np.where(data.y > 0, below, 0), below


def _compound(data: Observations, at: Values) -> tuple[Any, Any, Any]:
    """The rate of events, and the shape and scale of each one's amount."""
    mu, phi, power = at["mu"], at["sigma"] ** 2 / data.size, at["power"]
    rate = mu ** (2 - power) / (phi * (2 - power))
    return rate, (2 - power) / (power - 1), phi * (power - 1) * mu ** (power - 1)


def _tail_terms(power: Any) -> int:
    """Enough to make the stride 1 until the bell's narrow side has an sd of 2.

    A tape or a tensor has no value yet, so it gets the number that the least power needs.
    """
    power = NumericOps.constant(power)
    least = (
        np.fmax(np.min(power), _LEAST_POWER)
        if isinstance(power, float | np.ndarray)
        else _LEAST_POWER
    )
    return max(_LEAST_TERMS, int(_TAIL_WIDTH * (3 + 2 / np.sqrt(least - 1))))


def _likely_events(
    ops: Any, terms: int, is_low: Any, log_rate: Any, shape: Any, log_x: Any
) -> tuple[Any, Any]:
    """The first number of events that counts in a tail, and the stride to each next one.

    The terms form a bell about the peak of the density's series. It is narrow on the side where
    the gamma tail vanishes, and on the other at most as wide as a Poisson distribution. Where it is
    wide, every `stride`-th term gives the same sum.
    """
    peak = ops.exp((log_rate + shape * (log_x - ops.log(shape))) / (1 + shape))
    wide, narrow = _TAIL_WIDTH * peak**0.5, _TAIL_WIDTH * (peak / (1 + shape)) ** 0.5
    first = ops.floor(peak - ops.where(is_low > 0, wide, narrow))
    first = ops.where(first < 1, 1.0, first)
    last = peak + ops.where(is_low > 0, narrow, wide) + _TAIL_WIDTH
    return first, ops.floor((last - first) / terms) + 1
