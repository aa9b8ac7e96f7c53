"""What the accelerated failure time families share: log y = η + noise over a shape."""

from typing import Any

import numpy as np

from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.state import Array


class LogLocation(Family):
    """A positive response whose log is η plus noise of one shape, so that μ = exp(η) scales it."""

    links = ("log",)
    support = "positive numbers"
    repeats_rows = True
    event_times = True
    predicts_expectation = True
    joint_uncertainty = True

    def standardized(self, data: Observations, at: Values) -> Any:
        return at["shape"] * (np.log(data.y) - at["eta"])

    def allows(self, y: Array) -> Array:
        return y > 0

    def start(self, data: Observations) -> Array:
        return data.y

    def typical_sigma(self, data: Observations) -> float:
        """The sd of log y."""
        log_y = np.log(data.y)
        gaps = log_y - np.average(log_y, weights=data.weights)
        return float(np.sqrt(np.average(gaps**2, weights=data.weights))) or 1.0

    def spread(self, data: Observations, offset: Array) -> float:
        return float(np.std(np.log(data.y) - offset)) or 1.0
