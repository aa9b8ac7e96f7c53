"""A response that is zero with the chance hu, and otherwise is another family's, above zero."""

from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError
from bayesgam.families.gamma import Gamma
from bayesgam.families.lognormal import LogNormal
from bayesgam.families.negative_binomial import NegativeBinomial
from bayesgam.families.observed import Observations, Values
from bayesgam.families.poisson import Poisson
from bayesgam.families.shared.exposure import Counts
from bayesgam.families.shared.point_mass import HU, PointMass, log_chances
from bayesgam.families.shared.saturation import best_log_density
from bayesgam.state import Array, frozen


class Hurdle(PointMass):
    """Around a continuous family, which has no zeros of its own."""

    chance = "hu"
    support = "numbers of 0 or more"

    def log_hurdle(self, ops: Any, at: Values) -> tuple[Any, Any]:
        """log P(Y = 0) and log P(Y > 0)."""
        return log_chances(ops, at, self.chance)

    def log_zero(self, ops: Any, data: Observations, at: Values) -> Any:
        return self.log_hurdle(ops, at)[0]

    def log_factor(self, ops: Any, data: Observations, at: Values) -> Any:
        return self.log_hurdle(ops, at)[1]

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        draws = self._positive_draws(generator, data, at)
        zero = np.exp(self.log_zero(NumericOps, data, at))
        return np.where(generator.random(draws.shape) < zero, 0.0, draws)

    def _positive_draws(
        self, generator: np.random.Generator, data: Observations, at: Values
    ) -> Array:
        return self.base.random(generator, data, at)


class CountHurdle(Hurdle, Counts):
    """Around counts, which are truncated at zero. μ is their mean before that.

    The mean of the whole response is not in proportion to an exposure, so there are no rates.
    """

    support = "counts 0, 1, 2, ... (for rates, give the counts, with offset(log(exposure)))"
    takes_exposure = False

    def __post_init__(self) -> None:
        if self.exposure:
            raise ModelError(
                f"{self.name} takes no exposure=TRUE, since its mean is not in proportion to an "
                "exposure. Model the counts, with offset(log(exposure)) in the formula."
            )

    def _log_truncation(self, ops: Any, data: Observations, at: Values) -> Any:
        """log P(Y > 0) in the base family."""
        return ops.log1mexp(self._base_log_zero(ops, data, at))

    def log_factor(self, ops: Any, data: Observations, at: Values) -> Any:
        return self.log_hurdle(ops, at)[1] - self._log_truncation(ops, data, at)

    def _saturated(self, data: Observations, at: Values) -> Array:
        def truncated(ops: Any, data: Observations, at: Values) -> Any:
            return self.base.log_density(ops, data, at) - self._log_truncation(ops, data, at)

        return best_log_density(self, truncated, data, at)

    def _positive_draws(
        self, generator: np.random.Generator, data: Observations, at: Values
    ) -> Array:
        """A Poisson process's first event, given that it comes by time 1, and then its others."""
        mu = self._checked_mean(at)
        until_first = -np.log1p(generator.random(mu.shape) * np.expm1(-mu))
        return 1.0 + generator.poisson(np.maximum(mu - until_first, 0))

    def _checked_mean(self, at: Values) -> Array:
        if not np.all((at["mu"] >= 0) & (at["mu"] < 1e15)):
            raise ModelError(
                f"Some draws of the mean are negative or huge, which {self.name} cannot give. Use "
                "the log link, and stay near the range of the data."
            )
        return np.asarray(at["mu"])

    def weights_are_sizes(self, y: Array) -> bool:
        return False

    def escapes(self, data: Observations) -> Array | None:
        """As μ falls to 0, every count above zero is 1."""
        return super().escapes(data) - (data.y == 1) * float(self.link == "log")


@frozen("family hurdle_poisson")
class HurdlePoisson(CountHurdle):
    name = "hurdle_poisson"
    base_class = Poisson
    extras = (HU,)
    overdispersion_remedy = "hurdle_negative_binomial"


@frozen("family hurdle_negative_binomial")
class HurdleNegativeBinomial(CountHurdle):
    name = "hurdle_negative_binomial"
    aliases = ("hurdle_negbinomial",)
    base_class = NegativeBinomial
    extras = (HU, *NegativeBinomial.extras)

    def _positive_draws(
        self, generator: np.random.Generator, data: Observations, at: Values
    ) -> Array:
        """The process's rate is gamma, so it has no event by t with the chance (1 + μt/θ)^−θ."""
        mu, theta = self._checked_mean(at), at["theta"]
        any_event = -np.expm1(-theta * np.log1p(mu / theta))
        # μt for the first event, and then the rate over μ, given that event.
        until_first = theta * np.expm1(-np.log1p(-generator.random(mu.shape) * any_event) / theta)
        relative_rate = generator.gamma(theta + 1, 1 / (theta + until_first))
        return 1.0 + generator.poisson(relative_rate * np.maximum(mu - until_first, 0))


@frozen("family hurdle_gamma")
class HurdleGamma(Hurdle):
    """A weight divides the variance of a positive amount, and has no part in the zeros."""

    name = "hurdle_gamma"
    base_class = Gamma
    links = Gamma.links
    extras = (HU, *Gamma.extras)
    repeats_rows = False

    @property
    def weights_divide_variance(self) -> bool:
        return True


@frozen("family hurdle_lognormal")
class HurdleLogNormal(Hurdle):
    """μ is the median of the positive amounts."""

    name = "hurdle_lognormal"
    base_class = LogNormal
    links = LogNormal.links
    extras = (HU, *LogNormal.extras)
