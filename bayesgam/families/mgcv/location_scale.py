"""mgcv's families with a formula for each parameter: gaulss, gammals, gevlss, gumbls and twlss.

Each has the distribution and the parameters of one of bayesgam's own families, with mgcv's links.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.families.base import Family
from bayesgam.families.gamma import Gamma
from bayesgam.families.gaussian import Gaussian
from bayesgam.families.gev import ExtremeValue
from bayesgam.families.gumbel import Gumbel
from bayesgam.families.mgcv.arguments import power_between, read_power_bounds
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.families.shared.arguments import Arguments
from bayesgam.families.tweedie import Tweedie
from bayesgam.state import Array, frozen


@dataclass(frozen=True, eq=False)
class WithScaleFormula(Family):
    """σ's formula is for log(σ − floor), or for log(σ² − floor). A lone σ has no floor."""

    floor: float | None = None  # as the user gave it
    modelled: tuple[str, ...] = ()  # the parameters that have formulas

    default_floor: ClassVar[float] = 0.0
    sigma_link: ClassVar[str] = "log"

    # As in mgcv, the deviance and the smoothing parameters are not in units of σ².
    exponential = False
    dispersed = False
    joint_uncertainty = True

    def for_formulas(self, parameters: tuple[str, ...]) -> Family:
        if self.floor and self.floor != self.default_floor and "sigma" not in parameters:
            raise ModelError(
                f"In {self.name}, b belongs to the link of sigma's formula, and there is none. "
                "Add the formula '~ 1', or remove b."
            )
        return replace(self, modelled=parameters)

    @property
    def sigma(self) -> Parameter:
        if "sigma" not in self.modelled:
            return SIGMA
        floor = self.default_floor if self.floor is None else self.floor
        return Parameter("sigma", self.sigma_link, lower=floor)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self.sigma,)

    def _dispersion(self, at: Values) -> Any:
        return at["sigma"] ** 2


def read_floor(arguments: Arguments) -> float | None:
    """mgcv's b, where it is the least σ."""
    floor = arguments.number("b")
    if floor is not None and floor < 0:
        raise arguments.error("b is the least sigma, so it must be 0 or more.")
    return floor


def _read_log_floor(arguments: Arguments, link: str) -> float | None:
    """exp(b), since mgcv's b + log(1 + exp(η − b)) is the log of exp(b) + exp(η)."""
    log_floor = arguments.number("b")
    if link == "identity" and log_floor is not None:
        raise arguments.error("b is for the scale's log link, and not the identity. Remove one.")
    if log_floor is not None and log_floor > 700:
        raise arguments.error("b is the log of the least scale, so it cannot be that large.")
    if link == "identity":
        return 0.0
    return None if log_floor is None else float(np.exp(log_floor))


@frozen("family gaulss")
class GaussianLocationScale(WithScaleFormula, Gaussian):
    name = "gaulss"
    default_floor = 0.01
    weights_divide_variance = True

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("link", "b")
        link, _ = arguments.links(cls.links, ["logb"])
        return arguments.build(cls, link, floor=read_floor(arguments))

    def deviance(self, data: Observations, at: Values) -> Array:
        return super().deviance(data, at) / at["sigma"] ** 2


@frozen("family gammals")
class GammaLocationScale(WithScaleFormula, Gamma):
    """σ² is mgcv's scale parameter."""

    name = "gammals"
    links = ("log",)  # type: ignore[assignment]
    default_floor = float(np.exp(-7))
    sigma_link = "log_square"
    weights_divide_variance = True

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        """mgcv's first link is "identity", because its parameter is the log of the mean."""
        arguments.in_order("link", "b")
        _, scale_link = arguments.links(["identity", "log"], ["log", "identity"])
        return arguments.build(cls, "log", floor=_read_log_floor(arguments, scale_link))


@frozen("family gumbls")
class GumbelLocationScale(WithScaleFormula, Gumbel):
    name = "gumbls"
    links = ("identity",)
    default_floor = float(np.exp(-7))
    predicts_expectation = False  # mgcv's predict() gives the location

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("link", "b")
        link, scale_link = arguments.links(cls.links, ["log", "identity"])
        return arguments.build(cls, link, floor=_read_log_floor(arguments, scale_link))


@frozen("family gevlss")
class ExtremeValueLocationScale(WithScaleFormula, ExtremeValue):
    """mgcv's gevlss. Under the logit link, its ξ lies between −1 and 0.5."""

    shape_link: str = "logit"

    name = "gevlss"

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("link")
        link, _, shape_link = arguments.links(cls.links, ["identity"], ["logit", "identity"])
        return arguments.build(cls, link, shape_link=shape_link)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.shape_link == "identity":
            return self.extras
        at_zero = float(np.log(2))
        return self.sigma, Parameter("xi", "logit", at_zero, 2.0, -1.0, 0.5, flat_in_mode=True)


@frozen("family twlss")
class TweedieLocationScale(WithScaleFormula, Tweedie):
    """σ² is mgcv's scale. The power comes before it, as in mgcv's fits, though not its help."""

    power_bounds: tuple[float, float] = (1.01, 1.99)

    name = "twlss"
    sigma_link = "log_square"

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("link", "a", "b")
        link, _, _ = arguments.links(cls.links, ["identity"], ["identity"])
        return arguments.build(cls, link, power_bounds=read_power_bounds(arguments))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return replace(power_between(*self.power_bounds), flat_in_mode=True), self.sigma

    def deviance(self, data: Observations, at: Values) -> Array:
        return super().deviance(data, at) / at["sigma"] ** 2
