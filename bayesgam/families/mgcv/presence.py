"""mgcv's hurdle Poisson families, which model the chance of a count above zero.

mgcv calls their links the identity, since it takes log μ itself for the parameter.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.hurdle import CountHurdle
from bayesgam.families.links import Link
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.poisson import Poisson
from bayesgam.families.shared.arguments import Arguments
from bayesgam.families.shared.point_mass import log_chances
from bayesgam.families.shared.saturation import best_log_density
from bayesgam.state import Array, frozen

_CLOGLOG = Link("cloglog")
_LIMIT = 100.0  # of a linked presence, beyond which its derivatives overflow


def _limited(ops: Any, linked: Any) -> Any:
    value = ops.constant(linked)
    return ops.where(value > _LIMIT, _LIMIT, ops.where(value < -_LIMIT, -_LIMIT, linked))


class Presence(CountHurdle):
    base_class = Poisson
    chance = "presence"
    links = ("log",)  # type: ignore[assignment]
    overdispersion_remedy = "hurdle_negative_binomial"

    def _linked_share_present(self, data: Observations) -> float:
        return float(_CLOGLOG(1 - self._share_in_the_mass(data)))


@frozen("family ziplss")
class FreePresence(Presence):
    """The second formula gives log(−log(1 − presence))."""

    name = "ziplss"
    extras = (Parameter("presence", "cloglog", is_chance=True),)

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("link")
        arguments.links(("identity", "log"), ("identity", "cloglog"))
        return arguments.build(cls, link="log")

    def at(self, linear: Mapping[str, Any], ops: Any = NumericOps) -> dict[str, Any]:
        if "presence" in linear:
            linear = {**linear, "presence": _limited(ops, linear["presence"])}
        return super().at(linear, ops)

    def log_hurdle(self, ops: Any, at: Values) -> tuple[Any, Any]:
        present, absent = log_chances(ops, at, "presence")
        return absent, present

    def first_guesses(self, data: Observations) -> dict[str, float]:
        return {"presence": self._linked_share_present(data)}


@frozen("family ziP")
class TiedPresence(Presence):
    """log(−log P(Y = 0)) is theta1 + slope · log μ, where the slope is b + exp(θ₂)."""

    b: float = 0.0

    name = "ziP"
    chance = "theta1"
    joint_uncertainty = False  # as in mgcv

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("theta", "link", "b")
        arguments.link(("identity", "log"))
        b = arguments.number("b", 0.0)
        if b < 0:
            raise arguments.error("b must be 0 or more.")
        if theta := arguments.numbers("theta", count=2):
            arguments.fix(theta1=theta[0], slope=b + np.exp(theta[1]))
        return arguments.build(cls, link="log", b=b)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return Parameter("theta1", "identity"), Parameter("slope", "log", 0, 1, lower=self.b)

    @property
    def shown_arguments(self) -> dict[str, float]:
        return self.fixed | ({"b": self.b} if self.b else {})

    def log_hurdle(self, ops: Any, at: Values) -> tuple[Any, Any]:
        present, absent = _CLOGLOG.log_probabilities(at["theta1"] + at["slope"] * at["eta"], ops)
        return absent, present

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        """About log μ, it is that of the presence, plus the variance of a count above zero."""
        mu, slope = at["mu"], at["slope"]
        absent, present = self.log_hurdle(ops, at)
        of_presence = (slope * absent) ** 2 * ops.exp(absent - present)
        mean = mu * ops.exp(-ops.log1mexp(-mu))
        of_count = ops.exp(present) * mean * (1 - mean * ops.exp(-mu))
        return data.weights * (of_presence + of_count) / mu**2

    def _check_fixed_chance(self) -> None:
        """theta1 is not itself a chance, and may have any value."""

    def _saturated(self, data: Observations, at: Values) -> Array:
        """μ sets both parts, so no fit is sure of a count above zero."""
        return best_log_density(self, self.log_density, data, at)

    def start(self, data: Observations) -> Array:
        return data.y + 0.2

    def first_guesses(self, data: Observations) -> dict[str, float]:
        slope = self.fixed.get("slope", self.b + 1)
        typical = np.average(np.log(self.start(data)), weights=data.weights)
        return {"theta1": self._linked_share_present(data) - slope * typical}

    def escapes(self, data: Observations) -> Array | None:
        return -1.0 * (data.y == 0)
