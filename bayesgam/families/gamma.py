"""Positive amounts, with variance σ²μ² over the weight."""

from typing import Any

import numpy as np
import scipy

from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA
from bayesgam.families.shared.exponential import Exponential, log_mean
from bayesgam.state import Array, frozen


@frozen("family gamma")
class Gamma(Exponential):
    """σ is the coefficient of variation."""

    name = "gamma"
    aliases = ("Gamma",)
    links = ("log", "inverse", "identity", "sqrt")
    extras = (SIGMA,)
    support = "positive numbers (with exact zeros, use tweedie or hurdle_gamma)"
    dispersed = True
    sigma_sets_shape = True

    @classmethod
    def default_link(cls, spelling: str) -> str:
        """R's spelling keeps R's default link."""
        return "inverse" if spelling == "Gamma" else cls.links[0]

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        shape, log_y = data.weights / at["sigma"] ** 2, np.log(data.y)
        kernel = ops.log(shape) + log_y - log_mean(self, ops, at) - data.y / at["mu"]
        return shape * kernel - ops.gammaln(shape) - log_y

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        shape = data.weights / at["sigma"] ** 2
        return ops.log_gamma_tails(shape, ops.log(shape) + np.log(data.y) - log_mean(self, ops, at))

    def variance_function(self, ops: Any, at: Values) -> Any:
        return at["mu"] ** 2

    def allows(self, y: Array) -> Array:
        return y > 0

    def distribution(self, data: Observations, at: Values) -> Any:
        shape = data.weights / at["sigma"] ** 2
        return scipy.stats.gamma(shape, scale=at["mu"] / shape)
