"""mgcv's censored families, whose response may be two columns: a value, and its other bound."""

from typing import Any, ClassVar

import numpy as np
import scipy

from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.families.poisson import Poisson
from bayesgam.families.shared.arguments import Arguments
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.state import frozen


class LocationScale(Family):
    """y is μ plus noise, whose scale is σ over the root of the weight."""

    links = ("identity", "log", "sqrt")
    extras: ClassVar[tuple[Parameter, ...]] = (SIGMA,)
    paired_bounds = True

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        """A positive theta fixes σ. A negative one is a start, and the search needs none."""
        arguments.in_order("theta", "link")
        if (theta := arguments.number("theta", 0.0)) > 0:
            arguments.fix(sigma=theta)
        return arguments.build(cls)

    @property
    def weights_divide_variance(self) -> bool:
        return True

    def standardized(self, ops: Any, data: Observations, at: Values) -> Any:
        return np.sqrt(data.weights) * (data.y - at["mu"]) / at["sigma"]

    def log_scale(self, ops: Any, data: Observations, at: Values) -> Any:
        return ops.log(at["sigma"]) - np.log(data.weights) / 2


@frozen("family cnorm")
class CensoredNormal(LocationScale):
    name = "cnorm"

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        return -(self.standardized(ops, data, at) ** 2 + LOG_2PI) / 2 - self.log_scale(
            ops, data, at
        )

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        z = self.standardized(ops, data, at)
        return ops.log_ndtr(z), ops.log_ndtr(-z)

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.norm(at["mu"], at["sigma"] / np.sqrt(data.weights))


@frozen("family clog")
class CensoredLogistic(LocationScale):
    name = "clog"

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        z = self.standardized(ops, data, at)
        return z - 2 * ops.softplus(z) - self.log_scale(ops, data, at)

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        z = self.standardized(ops, data, at)
        return -ops.softplus(-z), -ops.softplus(z)

    def distribution(self, data: Observations, at: Values) -> Any:
        return scipy.stats.logistic(at["mu"], at["sigma"] / np.sqrt(data.weights))


@frozen("family cpois")
class CensoredPoisson(Poisson):
    name = "cpois"
    paired_bounds = True
