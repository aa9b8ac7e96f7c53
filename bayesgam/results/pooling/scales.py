"""The scale on which an answer is nearest normal, where only a mode's draws can tell."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from bayesgam.state import Array

_OUTER = 0.95
# The quantiles of a row's draws from which its scale is chosen.
LANDMARKS = np.array([0, 1 - _OUTER, 0.5, _OUTER, 1])
_CLEARLY_LESS = 1e-6  # skewness, since a linear answer's mirrored draws have none


@dataclass(frozen=True)
class Scales:
    """For each row, the identity, the log or the logit. Rows are the second last axis of values."""

    is_log: Array
    is_logit: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, landmarks: Array) -> "Scales":
        """The scale that holds all draws and skews them least, from tables by rows by landmarks."""
        skewness = []
        for values in (landmarks, np.log(landmarks), logit(landmarks)):
            _, low, middle, high, _ = np.moveaxis(values, -1, 0)
            found = np.abs(np.mean((high + low - 2 * middle) / (high - low), axis=0))
            is_held = ~np.isnan(values).any(axis=(0, 2)) & np.isfinite(found)
            skewness.append(np.where(is_held, found, np.inf))
        skewness[0] -= _CLEARLY_LESS
        choice = np.argmin(skewness, axis=0)[:, None]
        return cls(choice == 1, choice == 2)

    @np.errstate(all="ignore")
    def forward(self, values: Array) -> Array:
        return np.where(self.is_log, np.log(values), np.where(self.is_logit, logit(values), values))

    @np.errstate(all="ignore")
    def inverse(self, values: Array) -> Array:
        return np.where(self.is_log, np.exp(values), np.where(self.is_logit, expit(values), values))

    @np.errstate(invalid="ignore")
    def centres_and_sds(self, landmarks: Array) -> tuple[Array, Array]:
        """Each table's median and a robust sd on these scales, as tables by rows."""
        _, low, middle, high, _ = np.moveaxis(self.forward(landmarks), -1, 0)
        return middle, (high - low) / (2 * ndtri(_OUTER))
