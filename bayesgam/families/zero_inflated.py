"""Counts that are zero with the chance zi, and otherwise come from a family that has zeros too."""

from typing import Any

import numpy as np

from bayesgam.families.beta_binomial import refuse_single_trials
from bayesgam.families.binomial import Binomial
from bayesgam.families.negative_binomial import NegativeBinomial
from bayesgam.families.observed import Observations, Values
from bayesgam.families.poisson import Poisson
from bayesgam.families.shared.exposure import Counts
from bayesgam.families.shared.point_mass import ZI, PointMass, log_chances, log_sum
from bayesgam.state import Array, frozen


class ZeroInflated(PointMass):
    """The mean is (1 − zi)μ. A row's trials or exposure act on the base family alone."""

    chance = "zi"
    discrete = True

    def log_zero(self, ops: Any, data: Observations, at: Values) -> Any:
        inflated, plain = log_chances(ops, at, "zi")
        return log_sum(ops, inflated, plain + self._base_log_zero(ops, data, at))

    def log_factor(self, ops: Any, data: Observations, at: Values) -> Any:
        return log_chances(ops, at, "zi")[1]

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        draws = self.base.random(generator, data, at)
        return np.where(generator.random(draws.shape) < at["zi"], 0.0, draws)

    def first_guesses(self, data: Observations) -> dict[str, float]:
        """Half of the zeros are taken to be the base family's."""
        return {"zi": float(ZI.transform(self._share_in_the_mass(data) / 2))}


@frozen("family zero_inflated_poisson")
class ZeroInflatedPoisson(ZeroInflated, Counts):
    name = "zero_inflated_poisson"
    base_class = Poisson
    extras = (ZI,)
    overdispersion_remedy = "zero_inflated_negative_binomial"


@frozen("family zero_inflated_negative_binomial")
class ZeroInflatedNegativeBinomial(ZeroInflated, Counts):
    name = "zero_inflated_negative_binomial"
    aliases = ("zero_inflated_negbinomial",)
    base_class = NegativeBinomial
    extras = (ZI, *NegativeBinomial.extras)


@frozen("family zero_inflated_binomial")
class ZeroInflatedBinomial(ZeroInflated):
    """y is the share of successes among a row's trials."""

    name = "zero_inflated_binomial"
    base_class = Binomial
    links = Binomial.links
    extras = (ZI,)
    support = "cbind(successes, failures), or shares with the trials as weights"
    has_trials = True
    new_weights_are_sizes = True

    def weights_are_sizes(self, y: Array) -> bool:
        return True

    def check_response(self, name: str, data: Observations) -> None:
        refuse_single_trials(self, name, data, "zi")
        super().check_response(name, data)
