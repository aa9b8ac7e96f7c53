"""Maxima with a light tail: the Gumbel distribution, with location μ and scale σ."""

from typing import Any, ClassVar

import numpy as np
import scipy

from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA
from bayesgam.state import Array, frozen


@frozen("family gumbel")
class Gumbel(Family):
    """P(Y ≤ y) = exp(−exp(−z)), with z = (y − μ)/σ. This is the GEV distribution at ξ = 0."""

    name = "gumbel"
    links: ClassVar[tuple[str, ...]] = ("identity", "log")
    extras = (SIGMA,)
    repeats_rows = True
    block_maxima = True
    predicts_expectation = True
    joint_uncertainty = True

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        z = (data.y - at["mu"]) / at["sigma"]
        return -data.weights * (ops.log(at["sigma"]) + z + ops.exp(-z))

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        z = (data.y - at["mu"]) / at["sigma"]
        is_far = ops.constant(z) > 40  # where 1 − exp(−t) is t to rounding, and t may underflow
        near = ops.log1mexp(-ops.exp(-ops.where(is_far, 0.0, z)))
        return -ops.exp(-z), ops.where(is_far, -z, near)

    def deviance(self, data: Observations, at: Values) -> Array:
        z = (data.y - at["mu"]) / at["sigma"]
        return 2 * data.weights * (z + np.expm1(-z))

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.gumbel_r(at["mu"], at["sigma"])

    def expectation(self, at: Values) -> Array:
        return at["mu"] + np.euler_gamma * at["sigma"]

    def return_level(self, at: Values, period: float) -> Array:
        return at["mu"] - at["sigma"] * np.log(-np.log1p(-1 / period))
