"""What the families share whose log density is a loss, and no description of the noise."""

from dataclasses import dataclass

import numpy as np

from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.state import Array


@dataclass(frozen=True, eq=False)
class Loss(Family):
    """Pilot fits set the weight of the loss. Their pooled residuals stand in for the noise."""

    generative = False
    has_mean = False

    @property
    def noise(self) -> Array:
        """Evenly spaced quantiles of y − μ, over the `noise_scale`."""
        raise NotImplementedError

    @property
    def noise_is_pooled(self) -> bool:
        """Whether those seem to suit every row."""
        raise NotImplementedError

    def noise_scale(self, data: Observations) -> Array:
        raise NotImplementedError

    def variance(self, data: Observations, at: Values) -> Array:
        return self.noise_scale(data) ** 2 * np.var(self.noise)

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        noise = np.interp(generator.random(np.shape(at["mu"])), shares(len(self.noise)), self.noise)
        return at["mu"] + self.noise_scale(data) * noise

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        standard = (data.y - at["mu"]) / self.noise_scale(data)
        below = np.interp(standard, self.noise, shares(len(self.noise)))
        return below, below


def shares(count: int) -> Array:
    """The probabilities of so many evenly spaced quantiles."""
    return (np.arange(count) + 0.5) / count
