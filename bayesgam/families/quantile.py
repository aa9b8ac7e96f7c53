"""A chosen quantile, by a smoothed pinball loss whose weight is set to calibrate the bands."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError
from bayesgam.families.observed import Observations, TimesMatrix, Values
from bayesgam.families.shared.loss import Loss
from bayesgam.state import Array, frozen


@frozen("quantile tuning")
class Tuning:
    """What a pilot fit says of the noise. docs/families.md gives the method."""

    log_scale: Array  # weights of the model's columns, which give the noise's size at any row
    unit: float  # and a factor on it
    noise: Array  # evenly spaced quantiles of (y − μ)/scale
    width: float  # a row's corner over its sparsity, where `corners` is None
    above: float  # the share of the responses that the loss leaves above the fit
    rate: float  # the weight of a row's loss, times its sparsity
    density: float  # of the noise at the quantile, times the sparsity
    # Of each training row with weight. Where a saved fit has none, the sparsity is the scale.
    sparsities: Array | None = None
    corners: Array | None = None
    one_shape: bool = True  # whether the noise seems to change in its size alone


@frozen("family quantile")
class Quantile(Loss):
    """The log density is rate·(corner/sparsity)·(above·v − softplus v), with v = (y − μ)/corner.

    Away from the corner, that is the pinball loss with the weight rate/sparsity.
    """

    probability: float = 0.5
    tuning: Tuning | None = None

    name = "quantile"
    repeats_rows = True
    positional = "probability"

    def __post_init__(self) -> None:
        if not 0 < self.probability < 1:
            raise ModelError("A quantile's probability lies between 0 and 1, as in quantile(0.9).")

    @property
    def target_quantile(self) -> float:
        return self.probability

    @property
    def shown_arguments(self) -> dict[str, float]:
        return {**self.fixed, "probability": self.probability}

    @property
    def tuned(self) -> Tuning:
        assert self.tuning is not None
        return self.tuning

    def scale_at(self, times_matrix: TimesMatrix) -> Array:
        """The scale of the noise at the rows of a model matrix."""
        return self.tuned.unit * np.exp(times_matrix(self.tuned.log_scale))

    def with_loss(self, data: Observations, scale: Array) -> Observations:
        """The training rows, with what their loss needs. Those without weight may be left out."""
        sparsity, corner = scale.copy(), self.tuned.width * scale
        if self.tuned.sparsities is not None:
            sparsity[data.mass > 0] = self.tuned.sparsities
            corner[data.mass > 0] = self.tuned.corners
        return replace(data, scale=scale, sparsity=sparsity, corner=corner)

    def power(self, data: Observations) -> Array:
        """The weight of each row's loss, when that is measured in corners."""
        return self.tuned.rate * data.corner / data.sparsity

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        above, power = self.tuned.above, self.power(data)
        v = (data.y - at["mu"]) / data.corner
        volume = np.log(data.corner) + special.betaln(power * above, power * (1 - above))
        return data.weights * (power * (above * v - ops.softplus(v)) - volume)

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return data.weights * self.tuned.rate * self.tuned.density / data.sparsity**2

    def deviance(self, data: Observations, at: Values) -> Array:
        best = data.y - data.corner * special.logit(self.tuned.above)
        most = self.log_density(NumericOps, data, {"mu": best})
        return 2 * (most - self.log_density(NumericOps, data, at))

    @property
    def noise(self) -> Array:
        return self.tuned.noise

    @property
    def noise_is_pooled(self) -> bool:
        return self.tuned.one_shape

    def noise_scale(self, data: Observations) -> Array:
        return data.scale


def tied_rows(y: Array) -> Array:
    """Which responses are point masses: values so common that a quantile may rest on them."""
    _, values, counts = np.unique(y, return_inverse=True, return_counts=True)
    return counts[values] >= max(5, np.sqrt(len(y)))
