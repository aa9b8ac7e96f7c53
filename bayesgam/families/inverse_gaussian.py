"""Positive amounts with a long tail, and variance σ²μ³ over the weight."""

from typing import Any

import numpy as np
import scipy

from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA
from bayesgam.families.shared.exponential import LOG_2PI, Exponential
from bayesgam.state import Array, frozen


@frozen("family inverse_gaussian")
class InverseGaussian(Exponential):
    name = "inverse_gaussian"
    aliases = ("inverse.gaussian",)
    links = ("1/mu^2", "log", "inverse", "identity")
    extras = (SIGMA,)
    support = "positive numbers"
    dispersed = True
    aic_profiles_scale = True

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        squares = data.weights / data.y * ((data.y / at["mu"] - 1) / at["sigma"]) ** 2
        constant = np.log(data.weights) - LOG_2PI - 3 * np.log(data.y)
        density = (constant - squares) / 2 - ops.log(at["sigma"])
        return ops.where(ops.constant(at["mu"]) > 0, density, -np.inf)

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        """P(Y ≤ y) = Φ(r(y/μ − 1)) + exp(2λ/μ) Φ(−r(y/μ + 1)), with λ = weight/σ², r = √(λ/y)."""
        root, ratio = np.sqrt(data.weights / data.y) / at["sigma"], data.y / at["mu"]
        below, above = ops.log_ndtr(root * (ratio - 1)), ops.log_ndtr(root * (1 - ratio))
        reflected = 2 * root**2 * ratio + ops.log_ndtr(-root * (ratio + 1))
        lower = below + ops.softplus(reflected - below)
        upper = above + ops.log1mexp(reflected - above)
        possible = ops.constant(at["mu"]) > 0
        return ops.where(possible, lower, -np.inf), ops.where(possible, upper, -np.inf)

    def variance_function(self, ops: Any, at: Values) -> Any:
        return at["mu"] ** 3

    def allows(self, y: Array) -> Array:
        return y > 0

    def distribution(self, data: Observations, at: Values) -> Any:
        shape = data.weights / at["sigma"] ** 2
        return scipy.stats.invgauss(at["mu"] / shape, scale=shape)
