"""The exponential families, whose variance is φV(μ) over the weight, and their quasi forms."""

from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from bayesgam.errors import ModelError
from bayesgam.families.base import SIGMA, Family, Observations, Parameter, Values
from bayesgam.families.exposure import Counts
from bayesgam.families.jets import NumericOps
from bayesgam.families.links import UNIT_LINKS
from bayesgam.state import Array, frozen

LOG_2PI = float(np.log(2 * np.pi))


class Exponential(Family):
    exponential = True

    def variance_function(self, ops: Any, at: Values) -> Any:
        raise NotImplementedError

    def _dispersion(self, at: Values) -> Any:
        return at["sigma"] ** 2 if self.dispersed else 1.0

    def variance(self, data: Observations, at: Values) -> Array:
        return self._dispersion(at) * self.variance_function(np, at) / data.mass

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return data.mass / (self._dispersion(at) * self.variance_function(ops, at))

    def typical_sigma(self, data: Observations) -> float:
        spread = np.mean(data.mass * (data.y - data.average) ** 2)
        at = {"mu": data.average, "power": self.fixed.get("power", 1.5)}
        return float(np.sqrt(spread / self.variance_function(np, at)))


def log_mean(family: Family, ops: Any, at: Values) -> Any:
    return at["eta"] if family.link == "log" else ops.log(at["mu"])


@frozen("family gaussian")
class Gaussian(Exponential):
    name = "gaussian"
    links = ("identity", "log", "inverse", "sqrt")
    extras: ClassVar[tuple[Parameter, ...]] = (SIGMA,)
    dispersed = True

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        squares = data.weights * ((data.y - at["mu"]) / at["sigma"]) ** 2
        return (np.log(data.weights) - LOG_2PI - squares) / 2 - ops.log(at["sigma"])

    def variance_function(self, ops: Any, at: Values) -> Any:
        return 1.0 + 0 * at["mu"]

    def deviance(self, data: Observations, at: Values) -> Array:
        return data.weights * (data.y - at["mu"]) ** 2

    def distribution(self, data: Observations, at: Values) -> Any:
        return stats.norm(at["mu"], at["sigma"] / np.sqrt(data.weights))


@frozen("family binomial")
class Binomial(Exponential):
    """y is the share of successes among a row's trials."""

    name = "binomial"
    links = (*UNIT_LINKS, "log", "identity")
    support = (
        "0 and 1, two levels, cbind(successes, failures), or shares with the trials as weights"
    )
    discrete = True
    repeats_rows = True

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        ways = 0.0
        if (data.size != 1).any():
            wins = data.size * data.y
            ways = -np.log1p(data.size) - special.betaln(wins + 1, data.size - wins + 1)
        return data.mass * self._kernel(ops, data, at) + data.weights * ways

    def _kernel(self, ops: Any, data: Observations, at: Values) -> Any:
        if self.link == "logit":
            return data.y * at["eta"] - ops.softplus(at["eta"])
        success, failure = self.transform.log_probabilities(at["eta"], ops)
        return data.y * success + (1 - data.y) * failure

    def variance_function(self, ops: Any, at: Values) -> Any:
        return at["mu"] * (1 - at["mu"]) + 1e-16

    def deviance(self, data: Observations, at: Values) -> Array:
        entropy = special.entr(data.y) + special.entr(1 - data.y)
        return -2 * data.mass * (self._kernel(NumericOps, data, at) + entropy)

    def allows(self, y: Array) -> Array:
        return (y >= 0) & (y <= 1)

    def start(self, data: Observations) -> Array:
        return (data.size * data.y + 0.5) / (data.size + 1)

    def escapes(self, data: Observations) -> Array | None:
        if self.link == "identity":
            return None
        return (data.y == 1) * float(self.link != "log") - (data.y == 0)

    def distribution(self, data: Observations, at: Values) -> Any:
        return stats.binom(np.round(data.size).astype(np.int64), np.clip(at["mu"], 0, 1))

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        return super().random(generator, data, at) / data.size

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        return super().cdf(Observations(np.round(data.y * data.size), data.weights, data.size), at)


@frozen("family poisson")
class Poisson(Counts, Exponential):
    name = "poisson"

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        count = data.y * data.size
        constant = count * np.log(data.size) - special.gammaln(count + 1)
        return data.mass * (data.y * log_mean(self, ops, at) - at["mu"]) + data.weights * constant

    def variance_function(self, ops: Any, at: Values) -> Any:
        return at["mu"] + 1e-300

    def deviance(self, data: Observations, at: Values) -> Array:
        return 2 * data.mass * special.kl_div(data.y, at["mu"])

    def distribution(self, data: Observations, at: Values) -> Any:
        return stats.poisson(at["mu"] * data.size)


@frozen("family gamma")
class Gamma(Exponential):
    """σ is the coefficient of variation."""

    name = "gamma"
    links = ("log", "inverse", "identity", "sqrt")
    extras = (SIGMA,)
    support = "positive numbers (with exact zeros, use tweedie)"
    dispersed = True

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        shape, log_y = data.weights / at["sigma"] ** 2, np.log(data.y)
        kernel = ops.log(shape) + log_y - log_mean(self, ops, at) - data.y / at["mu"]
        return shape * kernel - ops.gammaln(shape) - log_y

    def variance_function(self, ops: Any, at: Values) -> Any:
        return at["mu"] ** 2

    def allows(self, y: Array) -> Array:
        return y > 0

    def distribution(self, data: Observations, at: Values) -> Any:
        shape = data.weights / at["sigma"] ** 2
        return stats.gamma(shape, scale=at["mu"] / shape)


@frozen("family inverse_gaussian")
class InverseGaussian(Exponential):
    name = "inverse_gaussian"
    links = ("1/mu^2", "log", "inverse", "identity")
    extras = (SIGMA,)
    support = "positive numbers"
    dispersed = True

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        squares = data.weights / data.y * ((data.y / at["mu"] - 1) / at["sigma"]) ** 2
        constant = np.log(data.weights) - LOG_2PI - 3 * np.log(data.y)
        density = (constant - squares) / 2 - ops.log(at["sigma"])
        return ops.where(ops.constant(at["mu"]) > 0, density, -np.inf)

    def variance_function(self, ops: Any, at: Values) -> Any:
        return at["mu"] ** 3

    def allows(self, y: Array) -> Array:
        return y > 0

    def distribution(self, data: Observations, at: Values) -> Any:
        shape = data.weights / at["sigma"] ** 2
        return stats.invgauss(at["mu"] / shape, scale=shape)


class Quasi(Exponential):
    """A mean and a variance, with the extended quasi-likelihood in place of a likelihood."""

    extras = (SIGMA,)
    dispersed = True
    generative = False
    repeats_rows = False
    instead = ""

    def scaled(self, ops: Any, half_deviance: Any, data: Observations, at: Values) -> Any:
        constant = (np.log(data.mass) - LOG_2PI) / 2
        return constant - half_deviance / at["sigma"] ** 2 - ops.log(at["sigma"])

    def refuse(self, what: str) -> ModelError:
        return ModelError(
            f"{self.name} has no likelihood, so it cannot {what}. Use {self.instead}."
        )

    def distribution(self, data: Observations, at: Values) -> Any:
        raise self.refuse("simulate responses")


@frozen("family quasipoisson")
class QuasiPoisson(Quasi, Poisson):
    name = "quasipoisson"
    support = "numbers of 0 or more"
    instead = 'family="negative_binomial" or family="tweedie"'

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        best = special.xlogy(data.y, data.y) - data.y
        gap = best - data.y * log_mean(self, ops, at) + at["mu"]
        return self.scaled(ops, data.mass * gap, data, at)

    def allows(self, y: Array) -> Array:
        return y >= 0


@frozen("family quasibinomial")
class QuasiBinomial(Quasi, Binomial):
    name = "quasibinomial"
    support = "numbers from 0 to 1, two levels, or cbind(successes, failures)"
    instead = 'family="binomial" with a random effect per row, or family="beta" for shares'

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        entropy = special.entr(data.y) + special.entr(1 - data.y)
        return self.scaled(ops, -data.mass * (self._kernel(ops, data, at) + entropy), data, at)
