"""R's quasi(link, variance): any link, and a variance of σ² times one of five functions of μ."""

from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import choose
from bayesgam.families.base import Family
from bayesgam.families.links import UNIT_LINKS
from bayesgam.families.observed import Observations, Values
from bayesgam.families.quasibinomial import QuasiBinomial
from bayesgam.families.quasipoisson import QuasiPoisson
from bayesgam.families.shared.arguments import Arguments
from bayesgam.families.shared.exponential import log_mean
from bayesgam.families.shared.quasi import Quasi
from bayesgam.state import Array, frozen

_POWERS = {"constant": 0, "mu^2": 2, "mu^3": 3}
_OTHERS: dict[str, type[Family]] = {"mu": QuasiPoisson, "mu(1-mu)": QuasiBinomial}


@frozen("family quasi")
class QuasiPower(Quasi):
    """The variance is σ²μ^power over the weight."""

    power: int = 0

    name = "quasi"
    links = ("identity", "log", "inverse", "sqrt", "1/mu^2", *UNIT_LINKS)
    support = "finite numbers, and positive ones if the variance is mu^2 or mu^3"
    instead = 'family="gaussian", "gamma" or "inverse_gaussian"'

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("link", "variance")
        variance = str(arguments.take("variance", "constant")).replace(" ", "")
        choose("variance for the family quasi:", variance, [*_POWERS, *_OTHERS])
        link = arguments.link_of(cls)
        if variance in _OTHERS:
            return arguments.build(_OTHERS[variance], link)
        return arguments.build(cls, link, power=_POWERS[variance])

    @property
    def shown_arguments(self) -> dict[str, float]:
        return {**self.fixed, "power of the variance": self.power}

    def _half_deviance(self, ops: Any, data: Observations, at: Values) -> Any:
        if self.power == 0:
            return data.mass * (data.y - at["mu"]) ** 2 / 2
        ratio = data.y / at["mu"]
        if self.power == 2:
            return data.mass * (ratio - 1 - np.log(data.y) + log_mean(self, ops, at))
        return ops.where(ops.constant(ratio) > 0, data.mass * (ratio - 1) ** 2 / data.y / 2, np.inf)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        return self.scaled(ops, self._half_deviance(ops, data, at), data, at)

    def variance_function(self, ops: Any, at: Values) -> Any:
        return at["mu"] ** self.power if self.power else 1.0 + 0 * at["mu"]

    def deviance(self, data: Observations, at: Values) -> Array:
        return 2 * self._half_deviance(NumericOps, data, at)

    def allows(self, y: Array) -> Array:
        return y > 0 if self.power else np.isfinite(y)

    def start(self, data: Observations) -> Array:
        return np.clip(data.y, 0.01, 0.99) if self.link in UNIT_LINKS else super().start(data)
