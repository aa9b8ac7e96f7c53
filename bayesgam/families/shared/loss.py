"""What the families share whose log density is a loss, and no description of the noise."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesgam.errors import warn
from bayesgam.families.base import Family, Observations, Values
from bayesgam.state import Array


@dataclass(frozen=True, eq=False)
class Loss(Family):
    """Pilot fits set the weight of the loss. Their pooled residuals stand in for the noise."""

    generative = False
    has_mean = False
    tuned_loss = True
    score_name: ClassVar[str] = ""  # of `score` in a cross-validation, if it has one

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

    def score(self, errors: Array) -> Array:
        """The loss of each y − μ, without anything that was tuned to one model."""
        raise NotImplementedError

    def for_columns(self, count: int) -> Family:
        """The same loss of the training rows, for a model with another number of columns."""
        return self

    def variance(self, data: Observations, at: Values) -> Array:
        return self.noise_scale(data) ** 2 * np.var(self.noise)

    def warn_of_rough_distribution(self) -> None:
        if not self.noise_is_pooled:
            warn(
                "This takes the noise of each row from the pooled residuals, but here it has ties "
                "or changes its shape or size. Fit a quantile for each limit that you need, or use "
                "a family for the whole distribution."
            )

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
