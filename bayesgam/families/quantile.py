"""A chosen quantile, by a smoothed pinball loss whose weight is set to calibrate the bands."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayesgam.errors import ModelError
from bayesgam.families.base import Family, Observations, Values
from bayesgam.families.jets import NumericOps
from bayesgam.state import Array, frozen


@frozen("quantile tuning")
class Tuning:
    """What a pilot fit says of the noise. docs/families.md gives the method."""

    log_scale: Array  # weights of the model's columns, which give each row's scale
    unit: float  # and a factor on it
    noise: Array  # evenly spaced quantiles of (y − μ)/scale
    width: float  # of the rounded corner of the loss
    above: float  # the mean of logistic(noise/width), which is 1 − probability at width 0
    rate: float  # the weight of the loss
    density: float  # of the noise at zero, as the rounded loss sees it


@frozen("family quantile")
class Quantile(Family):
    """With v = (y − μ)/(width·scale), the log density is rate·width·(above·v − softplus v)."""

    probability: float = 0.5
    tuning: Tuning | None = None

    name = "quantile"
    generative = False
    repeats_rows = True
    positional = "probability"

    def __post_init__(self) -> None:
        if not 0 < self.probability < 1:
            raise ModelError("A quantile's probability lies between 0 and 1, as in quantile(0.9).")

    @property
    def tuned(self) -> Tuning:
        assert self.tuning is not None
        return self.tuning

    def scale_at(self, times_matrix: Callable[[Array], Array]) -> Array:
        """The scale of the noise at the rows of a model matrix."""
        return self.tuned.unit * np.exp(times_matrix(self.tuned.log_scale))

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        above, power = self.tuned.above, self.tuned.rate * self.tuned.width
        corner = self.tuned.width * data.scale
        v = (data.y - at["mu"]) / corner
        volume = np.log(corner) + special.betaln(power * above, power * (1 - above))
        return data.weights * (power * (above * v - ops.softplus(v)) - volume)

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return data.weights * self.tuned.rate * self.tuned.density / data.scale**2

    def deviance(self, data: Observations, at: Values) -> Array:
        best = data.y - self.tuned.width * data.scale * special.logit(self.tuned.above)
        most = self.log_density(NumericOps, data, {"mu": best})
        return 2 * (most - self.log_density(NumericOps, data, at))

    def variance(self, data: Observations, at: Values) -> Array:
        return data.scale**2 * np.var(self.tuned.noise)

    @property
    def _shares(self) -> Array:
        return (np.arange(len(self.tuned.noise)) + 0.5) / len(self.tuned.noise)

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        noise = np.interp(generator.random(np.shape(at["mu"])), self._shares, self.tuned.noise)
        return at["mu"] + data.scale * noise

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        below = np.interp((data.y - at["mu"]) / data.scale, self.tuned.noise, self._shares)
        return below, below
