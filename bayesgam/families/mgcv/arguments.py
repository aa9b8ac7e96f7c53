"""The arguments of mgcv's nb, tw, scat and betar, which are other names for bayesgam's families.

In each, a positive `theta` fixes the parameters, and a negative one says where to start.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import warn
from bayesgam.families.base import Family
from bayesgam.families.beta import Beta
from bayesgam.families.negative_binomial import NegativeBinomial
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.families.shared.arguments import Arguments
from bayesgam.families.student_t import StudentT
from bayesgam.families.tweedie import Tweedie
from bayesgam.state import Array, frozen

_POWER = Tweedie.extras[1]


def power_between(lower: float, upper: float) -> Parameter:
    return replace(_POWER, lower=lower, upper=upper)


def read_power_bounds(arguments: Arguments) -> tuple[float, float]:
    lower = arguments.number("a", _POWER.lower)
    upper = arguments.number("b", _POWER.upper)
    if not 1 < lower < upper < 2:
        raise arguments.error("a and b bound the power, so they need 1 < a < b < 2.")
    return lower, upper


@frozen("family tweedie with bounds")
class BoundedTweedie(Tweedie):
    power_bounds: tuple[float, float] = (_POWER.lower, _POWER.upper)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SIGMA, power_between(*self.power_bounds)

    @property
    def shown_arguments(self) -> dict[str, float]:
        return {**self.fixed, "a": self.power_bounds[0], "b": self.power_bounds[1]}


@frozen("family beta with a margin")
class ClippedBeta(Beta):
    """A response within `margin` of 0 or 1 counts as lying that far from it."""

    margin: float = 0.0

    support = "numbers from 0 to 1"

    @property
    def shown_arguments(self) -> dict[str, float]:
        return {**self.fixed, "eps": self.margin}

    def _clipped(self, data: Observations) -> Observations:
        return replace(data, y=np.clip(data.y, self.margin, 1 - self.margin))

    def check_response(self, name: str, data: Observations) -> None:
        if moved := np.count_nonzero(self._clipped(data).y != data.y):
            warn(
                f"eps moves {moved} of the values of {name} away from 0 or 1, so the fit depends "
                "on it. For exact 0 or 1, use the family zero_one_inflated_beta."
            )

    def allows(self, y: Array) -> Array:
        return (y >= 0) & (y <= 1)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        return super().log_density(ops, self._clipped(data), at)

    def deviance(self, data: Observations, at: Values) -> Array:
        return super().deviance(self._clipped(data), at)

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        return super().cdf(self._clipped(data), at)


def _build(arguments: Arguments, kind: type[Family], names: Sequence[str], **fields: Any) -> Family:
    """The family, where `theta` is for the named parameters. As in mgcv, 0 gives no value."""
    theta = arguments.numbers("theta", count=len(names)) or [0.0] * len(names)
    if min(theta) > 0:
        arguments.fix(**dict(zip(names, theta, strict=True)))
        return arguments.build(kind, **fields)
    starts = {name: abs(value) for name, value in zip(names, theta, strict=True) if value}
    family = arguments.build(kind, starts=starts, **fields)
    for parameter in family.parameters:
        if parameter.name not in starts:
            continue
        if parameter.name in family.fixed:
            raise arguments.error(f"{parameter.name} is given twice.")
        upper = parameter.upper if parameter.transform.bounded_above else np.inf
        if not parameter.lower < starts[parameter.name] < upper:
            raise arguments.error(
                f"{parameter.name} must start between {parameter.lower:g} and {upper:g}."
            )
    return family


def _read_nb(arguments: Arguments) -> Family:
    arguments.in_order("theta", "link")
    return _build(arguments, NegativeBinomial, ["theta"])


def _read_tw(arguments: Arguments) -> Family:
    arguments.in_order("theta", "link", "a", "b")
    bounds = read_power_bounds(arguments)
    if bounds == (_POWER.lower, _POWER.upper):
        return _build(arguments, Tweedie, ["power"])
    return _build(arguments, BoundedTweedie, ["power"], power_bounds=bounds)


def _read_scat(arguments: Arguments) -> Family:
    arguments.in_order("theta", "link", "min_df")
    return _build(arguments, StudentT, ["nu", "sigma"])


def _read_betar(arguments: Arguments) -> Family:
    arguments.in_order("theta", "link", "eps")
    margin = arguments.number("eps")
    if margin is None:
        return _build(arguments, Beta, ["theta"])
    if not (margin < 0.5 and 1 - margin < 1):
        raise arguments.error("eps must lie between 1e-16 and 0.5.")
    return _build(arguments, ClippedBeta, ["theta"], margin=margin)


READERS: dict[str, Callable[[Arguments], Family]] = {
    "nb": _read_nb,
    "tw": _read_tw,
    "scat": _read_scat,
    "betar": _read_betar,
}
