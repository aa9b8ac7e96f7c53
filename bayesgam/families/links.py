"""Link functions, written once for arrays, jets and tensors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesgam.families.jets import Jet, NumericOps
from bayesgam.state import Array

POWERS = {"identity": 1.0, "sqrt": 0.5, "inverse": -1.0, "1/mu^2": -2.0}
UNIT_LINKS = ("logit", "probit", "cloglog", "cauchit")


@dataclass(frozen=True)
class Link:
    """A link by name. `lower` shifts a log link, and both bounds stretch a logit."""

    name: str
    lower: float = 0.0
    upper: float = 1.0

    def __call__(self, value: Any, ops: Any = NumericOps) -> Any:
        if self.name in POWERS:
            return value if self.name == "identity" else value ** POWERS[self.name]
        if self.name == "log":
            return ops.log(value - self.lower)
        if self.name == "logit":
            return ops.log((value - self.lower) / (self.upper - value))
        if self.name == "cloglog":
            return ops.log(-ops.log1p(-value))
        if self.name == "loglog":
            return -ops.log(-ops.log(value))
        return special.ndtri(value) if self.name == "probit" else np.tan(np.pi * (value - 0.5))

    def inverse(self, eta: Any, ops: Any = NumericOps) -> Any:
        if self.name in POWERS:
            return eta if self.name == "identity" else eta ** (1 / POWERS[self.name])
        if self.name == "log":
            return ops.exp(eta) + self.lower if self.lower else ops.exp(eta)
        if self.name == "loglog":  # kept above 0, where a fractional power has no derivative
            return ops.exp(-ops.exp(-eta)) + 1e-300
        return self.lower + (self.upper - self.lower) * ops.exp(self.log_probabilities(eta, ops)[0])

    def slope(self, eta: Array) -> Array:
        """The derivative of the inverse."""
        return self.inverse(Jet.variable(eta, 0, 1)).derivative(0) + np.zeros_like(eta)

    def log_probabilities(self, eta: Any, ops: Any = NumericOps) -> tuple[Any, Any]:
        """log μ and log(1 − μ), accurate far into the tails."""
        if self.name == "logit":
            return -ops.softplus(-eta), -ops.softplus(eta)
        if self.name == "probit":
            return ops.log_ndtr(eta), ops.log_ndtr(-eta)
        if self.name == "cloglog":
            return ops.log1mexp(-ops.exp(eta)), -ops.exp(eta)
        if self.name == "log":
            return eta, ops.log1mexp(eta)
        mean = 0.5 + ops.arctan(eta) / np.pi if self.name == "cauchit" else self.inverse(eta, ops)
        return ops.log(mean), ops.log1p(-mean)
