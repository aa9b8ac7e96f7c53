"""Shares that may be exactly 0, or 0 or 1, and otherwise are beta with the mean μ."""

from typing import Any

import numpy as np

from bayesgam.errors import DataError
from bayesgam.families.beta import Beta
from bayesgam.families.hurdle import Hurdle
from bayesgam.families.observed import RIGHT, Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.point_mass import ZI, log_chances, log_sum, may_be_zero
from bayesgam.state import Array, frozen


@frozen("family zero_inflated_beta")
class ZeroInflatedBeta(Hurdle):
    """A hurdle under brms's name: zi is the chance of a zero."""

    name = "zero_inflated_beta"
    base_class = Beta
    chance = "zi"
    links = Beta.links
    extras = (ZI, *Beta.extras)
    support = "numbers from 0 to below 1 (with exact 1, use zero_one_inflated_beta)"


@frozen("family zero_one_inflated_beta")
class ZeroOneInflatedBeta(Hurdle):
    """zoi is the chance of a 0 or a 1, and coi the chance that such a value is 1."""

    name = "zero_one_inflated_beta"
    base_class = Beta
    chance = "zoi"
    links = Beta.links
    extras = (
        Parameter("zoi", "logit", is_chance=True),
        Parameter("coi", "logit", is_chance=True),
        *Beta.extras,
    )
    support = "numbers from 0 to 1"

    def _off_the_mass(self, data: Observations) -> Array:
        return (data.y > 0) & (data.y < 1)

    def log_zero(self, ops: Any, data: Observations, at: Values) -> Any:
        return log_chances(ops, at, "zoi")[0] + log_chances(ops, at, "coi")[1]

    def _log_one(self, ops: Any, at: Values) -> Any:
        return log_chances(ops, at, "zoi")[0] + log_chances(ops, at, "coi")[0]

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        one = data.weights * self._log_one(ops, at)
        return ops.where(data.y == 1, one, super().log_density(ops, data, at))

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        below, above = self.base.log_tails(ops, self._for_base(data), at)
        zero, between = self.log_zero(ops, data, at), self.log_factor(ops, data, at)
        below = ops.where(data.y == 0, zero, log_sum(ops, zero, between + below))
        above = log_sum(ops, self._log_one(ops, at), between + ops.where(data.y == 0, 0.0, above))
        return ops.where(data.y == 1, 0.0, below), ops.where(data.y == 1, -np.inf, above)

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        zero, one = at["zoi"] * (1 - at["coi"]), at["zoi"] * at["coi"]
        share = zero + (1 - at["zoi"]) * self.base.distribution(data, at).cdf(data.y)
        return np.where(data.y == 0, 0.0, share), share + one * (data.y == 1)

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        draws = self.base.random(generator, data, at)
        ends = generator.random(draws.shape) < at["coi"]
        return np.where(generator.random(draws.shape) < at["zoi"], ends, draws)

    def allows(self, y: Array) -> Array:
        return (y >= 0) & (y <= 1)

    def expectation(self, at: Values) -> Array:
        return at["zoi"] * at["coi"] + (1 - at["zoi"]) * at["mu"]

    def variance(self, data: Observations, at: Values) -> Array:
        between = self.base.variance(data, at) + at["mu"] ** 2
        return at["zoi"] * at["coi"] + (1 - at["zoi"]) * between - self.expectation(at) ** 2

    def check_response(self, name: str, data: Observations) -> None:
        self._check_fixed_chance()
        if not self._off_the_mass(data).any():
            raise DataError(f"The response {name} has nothing but 0 and 1. Use binomial.")
        may_be_one = (data.y == 1) | np.equal(data.side, RIGHT) | np.equal(data.upper, 1)
        if not (may_be_zero(data) | may_be_one).any() and "zoi" not in self.fixed:
            raise DataError(
                f"The response {name} has no zeros and no ones, so {self.name} cannot estimate "
                "zoi. Use the family beta."
            )
        coi = self.fixed.get("coi")
        if coi in (0, 1) and (data.y == 1 - coi).any():
            raise DataError(
                f"The response {name} is {1 - coi:g} in some rows, which coi={coi:g} rules out. "
                "Leave coi free."
            )

    def first_guesses(self, data: Observations) -> dict[str, float]:
        zeros, ones = (data.weights[data.y == end].sum() + 0.5 for end in (0, 1))
        return super().first_guesses(data) | {"coi": float(np.log(ones / zeros))}
