"""Link functions, written once for arrays, jets and tensors.

A link is one subclass of `Definition` with a `name`. Other code holds it as a `Link`.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.errors import ModelError, choose
from bayesgam.state import Array

LINKS: dict[str, type["Definition"]] = {}


@dataclass(frozen=True)
class Definition:
    """η = g(μ) and its inverse."""

    lower: float
    upper: float

    name: ClassVar[str]
    power: ClassVar[float | None] = None  # p, where η = μᵖ
    bounded_above: ClassVar[bool] = False  # whether the inverse stays below `upper`

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            LINKS[cls.name] = cls

    def forward(self, value: Any, ops: Any) -> Any:
        raise NotImplementedError

    def inverse(self, eta: Any, ops: Any) -> Any:
        raise NotImplementedError

    def log_probabilities(self, eta: Any, ops: Any) -> tuple[Any, Any]:
        mean = self.inverse(eta, ops)
        return ops.log(mean), ops.log1p(-mean)

    @property
    def fixed_range(self) -> tuple[float, float]:
        return 0.0, np.inf

    def can_fix(self, value: float) -> bool:
        lower, upper = self.fixed_range
        return lower <= value <= upper


class Identity(Definition):
    name = "identity"
    power = 1.0

    def forward(self, value: Any, ops: Any) -> Any:
        return value

    def inverse(self, eta: Any, ops: Any) -> Any:
        return eta

    def can_fix(self, value: float) -> bool:
        return True


class Power(Definition):
    power: ClassVar[float]

    def forward(self, value: Any, ops: Any) -> Any:
        return value**self.power

    def inverse(self, eta: Any, ops: Any) -> Any:
        return eta ** (1 / self.power)


class SquareRoot(Power):
    name = "sqrt"
    power = 0.5


class Reciprocal(Power):
    name = "inverse"
    power = -1.0


class ReciprocalSquare(Power):
    name = "1/mu^2"
    power = -2.0


def power_link(power: float) -> str:
    """The name of R's `power(p)`, which is η = μᵖ, and the log at 0."""
    if not 0 <= power < np.inf:
        raise ModelError(
            f"power({power:g}): a link's power must be 0 or more. R takes a negative one for the "
            'log, so write link="log", or "inverse" for 1/mu.'
        )
    return {0.0: "log", 1.0: "identity"}.get(power, f"power({power!r})")


@cache
def _definition_named(name: str) -> type[Definition]:
    if name.startswith("power("):
        return type("GivenPower", (Power,), {"power": float(name[len("power(") : -1])})
    choose("link", name, LINKS)
    return LINKS[name]


class Log(Definition):
    name = "log"

    def forward(self, value: Any, ops: Any) -> Any:
        return ops.log(value - self.lower)

    def inverse(self, eta: Any, ops: Any) -> Any:
        return ops.exp(eta) + self.lower if self.lower else ops.exp(eta)

    def log_probabilities(self, eta: Any, ops: Any) -> tuple[Any, Any]:
        return eta, ops.log1mexp(eta)

    def can_fix(self, value: float) -> bool:
        return value > 0


class LogSquare(Definition):
    """The link of a σ whose formula describes the variance: η = log(σ² − lower)."""

    name = "log_square"

    def forward(self, value: Any, ops: Any) -> Any:
        return ops.log(value**2 - self.lower)

    def inverse(self, eta: Any, ops: Any) -> Any:
        return (ops.exp(eta) + self.lower) ** 0.5 if self.lower else ops.exp(eta / 2)


class LogLog(Definition):
    name = "loglog"
    bounded_above = True

    def forward(self, value: Any, ops: Any) -> Any:
        return -ops.log(-ops.log(value))

    def inverse(self, eta: Any, ops: Any) -> Any:
        # Kept above 0, where a fractional power has no derivative.
        return ops.exp(-ops.exp(-eta)) + 1e-300


class Probability(Definition):
    """A link whose inverse is a distribution function. The families for shares offer each one."""

    bounded_above = True

    def inverse(self, eta: Any, ops: Any) -> Any:
        log_share, _ = self.log_probabilities(eta, ops)
        return self.lower + (self.upper - self.lower) * ops.exp(log_share)


class Logit(Probability):
    name = "logit"

    def forward(self, value: Any, ops: Any) -> Any:
        return ops.log((value - self.lower) / (self.upper - value))

    def log_probabilities(self, eta: Any, ops: Any) -> tuple[Any, Any]:
        return -ops.softplus(-eta), -ops.softplus(eta)

    def inverse(self, eta: Any, ops: Any) -> Any:
        if ops is not NumericOps:
            return super().inverse(eta, ops)
        shares = NumericOps.expit(eta)
        is_unit = (self.lower, self.upper) == (0, 1)
        return shares if is_unit else self.lower + (self.upper - self.lower) * shares

    @property
    def fixed_range(self) -> tuple[float, float]:
        return self.lower, self.upper


class Probit(Probability):
    name = "probit"

    def forward(self, value: Any, ops: Any) -> Any:
        return special.ndtri(value)

    def log_probabilities(self, eta: Any, ops: Any) -> tuple[Any, Any]:
        return ops.log_ndtr(eta), ops.log_ndtr(-eta)


class ComplementaryLogLog(Probability):
    name = "cloglog"

    def forward(self, value: Any, ops: Any) -> Any:
        return ops.log(-ops.log1p(-value))

    def log_probabilities(self, eta: Any, ops: Any) -> tuple[Any, Any]:
        return ops.log1mexp(-ops.exp(eta)), -ops.exp(eta)


class Cauchit(Probability):
    name = "cauchit"

    def forward(self, value: Any, ops: Any) -> Any:
        return np.tan(np.pi * (value - 0.5))

    def log_probabilities(self, eta: Any, ops: Any) -> tuple[Any, Any]:
        mean = 0.5 + ops.arctan(eta) / np.pi
        return ops.log(mean), ops.log1p(-mean)


# In the order of their definitions, which makes the logit the default.
UNIT_LINKS = tuple(name for name, kind in LINKS.items() if issubclass(kind, Probability))


@dataclass(frozen=True)
class Link:
    """A link by name. `lower` shifts a log link, and both bounds stretch a logit."""

    name: str
    lower: float = 0.0
    upper: float = 1.0

    @property
    def _definition(self) -> Definition:
        return _definition_named(self.name)(self.lower, self.upper)

    def __call__(self, value: Any, ops: Any = NumericOps) -> Any:
        return self._definition.forward(value, ops)

    def inverse(self, eta: Any, ops: Any = NumericOps) -> Any:
        return self._definition.inverse(eta, ops)

    def slope(self, eta: Array) -> Array:
        """The derivative of the inverse."""
        return self.inverse(Jet.variable(eta, 0, 1)).derivative(0) + np.zeros_like(eta)

    def log_probabilities(self, eta: Any, ops: Any = NumericOps) -> tuple[Any, Any]:
        """log μ and log(1 − μ), accurate far into the tails."""
        return self._definition.log_probabilities(eta, ops)

    @property
    def power(self) -> float | None:
        """p, if the link is η = μᵖ."""
        return self._definition.power

    @property
    def bounded_above(self) -> bool:
        """Whether the inverse stays below `upper`."""
        return self._definition.bounded_above

    @property
    def fixed_range(self) -> tuple[float, float]:
        """The limits to name where `can_fix` refuses a value."""
        return self._definition.fixed_range

    def can_fix(self, value: float) -> bool:
        """Whether a parameter with this link may be held at the value.

        The shift of a log link bounds only estimates, so `student_t(nu=2)` is allowed.
        """
        return self._definition.can_fix(value)
