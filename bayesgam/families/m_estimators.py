"""Huber's loss and the expectile's, which are quadratic in pieces. See docs/regression.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.errors import ModelError
from bayesgam.families.observed import Observations, Values
from bayesgam.families.shared.loss import Loss
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table

_NORMAL_MAD = 0.6745  # the median of |z|


@frozen("calibration of a loss")
class Calibration:
    """What pilot fits say of a loss ρ, where z are the residuals over `scale`."""

    scale: float
    rate: float  # the weight of the loss: E ρ″ / E ρ′², with which its bands are the sandwich's
    curvature: float  # E ρ″
    noise: Array  # evenly spaced quantiles of z
    one_size: bool = True  # whether the noise seems to be as large in all rows


@dataclass(frozen=True, eq=False)
class MEstimator(Loss):
    """The log density is −rate·ρ(z), with z = √weight·(y − μ)/scale."""

    calibration: Calibration | None = None

    def loss(self, ops: Any, z: Any) -> Any:
        """ρ."""
        raise NotImplementedError

    def volume(self, rate: float) -> float:
        """The integral of exp(−rate·ρ)."""
        raise NotImplementedError

    def scale_of(self, residuals: Array) -> float:
        raise NotImplementedError

    @property
    def tuned(self) -> Calibration:
        assert self.calibration is not None
        return self.calibration

    @property
    def weights_divide_variance(self) -> bool:
        return True

    def slopes(self, z: Array) -> tuple[Array, Array]:
        """ρ′ and ρ″."""
        loss = self.loss(NumericOps, Jet.variable(z, 0, 2))
        return loss.derivative(0), loss.derivative(0, 0)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        scale, rate = self.noise_scale(data), self.tuned.rate
        loss = self.loss(ops, (data.y - at["mu"]) / scale)
        return -rate * loss - np.log(scale * self.volume(rate))

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return self.tuned.rate * self.tuned.curvature / self.noise_scale(data) ** 2

    @property
    def noise(self) -> Array:
        return self.tuned.noise

    @property
    def noise_is_pooled(self) -> bool:
        return self.tuned.one_size

    def noise_scale(self, data: Observations) -> Array:
        return self.tuned.scale / np.sqrt(data.weights)


@frozen("family huber")
class Huber(MEstimator):
    """Squares up to k scales, and absolute values beyond. k = 1.345 is 95% efficient if normal."""

    k: float = 1.345

    name = "huber"
    positional = "k"

    def __post_init__(self) -> None:
        if not 0 < self.k < np.inf:
            raise ModelError("Huber's k is a positive number of scales, as in huber(1.345).")

    @property
    def shown_arguments(self) -> dict[str, float]:
        return {"k": self.k}

    def summary_line(self, frame: Table) -> str:
        return f"The scale of the residuals, from their median size, is {self.tuned.scale:.4g}"

    def loss(self, ops: Any, z: Any) -> Any:
        is_high, is_low = ops.constant(z) > self.k, ops.constant(z) < -self.k
        clipped = ops.where(is_high, self.k, ops.where(is_low, -self.k, z))
        return clipped * (z - clipped / 2)

    def volume(self, rate: float) -> float:
        inner = np.sqrt(2 * np.pi / rate) * special.erf(self.k * np.sqrt(rate / 2))
        return inner + 2 * np.exp(-rate * self.k**2 / 2) / (rate * self.k)

    def scale_of(self, residuals: Array) -> float:
        return float(np.median(np.abs(residuals))) / _NORMAL_MAD

    def spread(self, data: Observations, offset: Array) -> float:
        """Outliers must not widen the priors."""
        values = data.y - offset
        return self.scale_of(values - np.median(values)) or super().spread(data, offset)


@frozen("family expectile")
class Expectile(MEstimator):
    """Squares, weighted by `probability` above μ and by the rest below (Newey and Powell 1987)."""

    probability: float = 0.5

    name = "expectile"
    positional = "probability"

    def __post_init__(self) -> None:
        if not 0 < self.probability < 1:
            raise ModelError(
                "An expectile's probability lies between 0 and 1, as in expectile(0.9)."
            )

    @property
    def shown_arguments(self) -> dict[str, float]:
        return {"probability": self.probability}

    def loss(self, ops: Any, z: Any) -> Any:
        return ops.where(ops.constant(z) > 0, self.probability, 1 - self.probability) * z * z

    def volume(self, rate: float) -> float:
        shares = np.array([self.probability, 1 - self.probability])
        return float(np.sqrt(np.pi / (rate * shares)).sum()) / 2

    def scale_of(self, residuals: Array) -> float:
        return float(np.sqrt(np.mean(residuals**2)))
