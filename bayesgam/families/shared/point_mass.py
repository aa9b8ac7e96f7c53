"""What the families share that put a point mass, mostly at zero, beside another family."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, ModelError
from bayesgam.families.base import Family
from bayesgam.families.observed import LEFT, RIGHT, Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.saturation import best_log_density
from bayesgam.state import Array

ZI = Parameter("zi", "logit", is_chance=True)
HU = Parameter("hu", "logit", is_chance=True)

_CHANCE_SPREAD = 0.4  # which gives the size of a smooth a half-t prior of scale 1


def log_sum(ops: Any, a: Any, b: Any) -> Any:
    """log(eᵃ + eᵇ)."""
    return a + ops.softplus(b - a)


def log_chances(ops: Any, at: Values, name: str) -> tuple[Any, Any]:
    """log p and log(1 − p) for a parameter p, accurate where p itself has rounded to 0 or 1."""
    if f"log {name}" in at:
        return at[f"log {name}"], at[f"log not {name}"]
    return ops.log(at[name] + 1e-300), ops.log(1 - at[name] + 1e-300)


def may_be_zero(data: Observations) -> Array:
    """The rows that are zero or, if censored, might be."""
    return ((data.y == 0) & np.not_equal(data.side, RIGHT)) | np.equal(data.side, LEFT)


class PointMass(Family):
    """Above zero, the density is that of the family `base` times a factor that is free of y.

    μ and the link are those of `base`. A subclass gives the factor, and the chance of a zero.
    """

    base_class: ClassVar[type[Family]]
    chance: ClassVar[str]  # the parameter of the point mass

    two_part = True
    predicts_expectation = True
    joint_uncertainty = True
    repeats_rows = True

    @cached_property
    def base(self) -> Family:
        return self.base_class(self.link, self.fixed)

    def log_zero(self, ops: Any, data: Observations, at: Values) -> Any:
        """log P(Y = 0)."""
        raise NotImplementedError

    def log_factor(self, ops: Any, data: Observations, at: Values) -> Any:
        raise NotImplementedError

    def at(self, linear: Mapping[str, Any], ops: Any = NumericOps) -> dict[str, Any]:
        values = super().at(linear, ops)
        for parameter in self.parameters:
            if parameter.is_chance and parameter.name in linear:
                logs = parameter.transform.log_probabilities(linear[parameter.name], ops)
                values[f"log {parameter.name}"], values[f"log not {parameter.name}"] = logs
        return values

    # The rows as the base family sees them

    def _once(self, data: Observations) -> Observations:
        """The rows without the weights that repeat them, since those repeat both parts."""
        return replace(data, weights=np.ones(len(data))) if self.repeats_rows else data

    def _repeats(self, data: Observations) -> Any:
        return data.weights if self.repeats_rows else 1.0

    def _for_base(self, data: Observations) -> Observations:
        """The rows with a harmless value in place of each y that the base cannot give."""
        if self.discrete:
            return self._once(data)
        return replace(self._once(data), y=np.where(self.base.allows(data.y), data.y, 0.5))

    def _off_the_mass(self, data: Observations) -> Array:
        return data.y > 0

    def _base_log_zero(self, ops: Any, data: Observations, at: Values) -> Any:
        """log P(Y = 0) in a discrete base family."""
        return self.base.log_density(ops, replace(self._once(data), y=np.zeros(len(data))), at)

    # The distribution of one row

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        base = self.base.log_density(ops, self._for_base(data), at)
        positive = self.log_factor(ops, data, at) + base
        return self._repeats(data) * ops.where(data.y == 0, self.log_zero(ops, data, at), positive)

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        """The lower tail holds the zeros, so it is never too small to follow from the upper."""
        _, above = self.base.log_tails(ops, self._for_base(data), at)
        if not self.discrete:
            above = ops.where(data.y == 0, 0.0, above)
        above = self.log_factor(ops, data, at) + above
        is_zero = data.y == 0
        below = ops.log1mexp(ops.where(is_zero, -1.0, above))
        return ops.where(is_zero, self.log_zero(ops, data, at), below), above

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        factor = np.exp(self.log_factor(NumericOps, data, at))
        zero = np.exp(self.log_zero(NumericOps, data, at))
        below, upto = (
            np.clip(1 - factor * (1 - share), zero, 1)
            for share in self.base.cdf(self._for_base(data), at)
        )
        return np.where(data.y == 0, 0.0, below), np.where(data.y == 0, zero, upto)

    def allows(self, y: Array) -> Array:
        return (y == 0) | self.base.allows(y)

    def expectation(self, at: Values) -> Array:
        one = np.ones(1)
        factor = np.exp(self.log_factor(NumericOps, Observations(one, one, one), at))
        return factor * self.base.expectation(at)

    def variance(self, data: Observations, at: Values) -> Array:
        factor = np.exp(self.log_factor(NumericOps, data, at))
        mean = self.base.expectation(at)
        return factor * (self.base.variance(self._for_base(data), at) + (1 - factor) * mean**2)

    def misfit(self, data: Observations, at: Values) -> Array:
        return -2 * self.log_density(NumericOps, data, at)

    def deviance(self, data: Observations, at: Values) -> Array:
        """The deviance from a fit that knows the point mass's rows, and the others' best μ."""
        best = np.where(self._off_the_mass(data), self._saturated(self._for_base(data), at), 0.0)
        return 2 * self._repeats(data) * best + self.misfit(data, at)

    def _saturated(self, data: Observations, at: Values) -> Array:
        """The greatest log density that μ can give a row outside the point mass."""
        return best_log_density(self.base, self.base.log_density, data, at)

    # Starting and scaling a fit

    def _check_fixed_chance(self) -> None:
        if self.fixed.get(self.chance) in (0, 1):
            raise ModelError(
                f"{self.name}: {self.chance} must lie strictly between 0 and 1. For a response "
                f"with no point mass, use {self.base.name}."
            )

    def check_response(self, name: str, data: Observations) -> None:
        self._check_fixed_chance()
        if not self._off_the_mass(data).any():
            raise DataError(
                f"The response {name} has nothing but zeros, so there is nothing to fit. Check "
                "the data."
            )
        if not may_be_zero(data).any() and self.chance not in self.fixed:
            mend = f", or '{name} | trunc(lb=1)' if none could be recorded" * self.discrete
            raise DataError(
                f"The response {name} has no zeros, so {self.name} cannot estimate "
                f"{self.chance}. Use the family {self.base.name}{mend}."
            )

    def start(self, data: Observations) -> Array:
        """A row in the point mass says little of μ, and starts at the mean of the others."""
        is_off = self._off_the_mass(data)
        means = self.base.start(data.take(is_off))
        result = np.full(len(data), np.average(means, weights=data.mass[is_off]))
        result[is_off] = means
        return result

    def _share_in_the_mass(self, data: Observations) -> float:
        share = np.average(~self._off_the_mass(data), weights=data.weights)
        return float(np.clip(share, 0.01, 0.99))

    def first_guesses(self, data: Observations) -> dict[str, float]:
        return {self.chance: float(ZI.transform(self._share_in_the_mass(data)))}

    def typical_sigma(self, data: Observations) -> float:
        return self.base.typical_sigma(data.take(self._off_the_mass(data)))

    def spread(self, data: Observations, offset: Array) -> float:
        is_off = self._off_the_mass(data)
        return self.base.spread(data.take(is_off), offset[is_off])

    def predictor_spreads(self) -> dict[str, float]:
        """Where the data leave a chance near 0, a wider prior lets a curve for it swing wildly."""
        chances = {p.name: _CHANCE_SPREAD for p in self.parameters if p.is_chance}
        return super().predictor_spreads() | chances

    def escapes(self, data: Observations) -> Array | None:
        """The point mass can explain a row whatever μ is, so such a row does not hold η."""
        signs = self.base.escapes(self._for_base(data))
        return np.where(self._off_the_mass(data), 0.0 if signs is None else signs, np.nan)
