"""The priors that have a closed form, each a density for an unconstrained hyperparameter x."""

from dataclasses import dataclass

import numpy as np

from bayesgam.errors import ModelError

HALF_T, WEIBULL, NORMAL, BETA = range(4)


@dataclass(frozen=True)
class Hyperprior:
    """exp(x) is half-t(df a, scale b) or Weibull(shape a, scale b); x is N(a, b²); or the
    logistic function of x is Beta(a, a)."""

    kind: int
    a: float
    b: float = 1.0


def log_kernel(kind: int, a: float, b: float, x: float) -> tuple[float, float]:
    """The log density of x up to a constant, and its derivative. Numba compiles this too."""
    if kind == HALF_T:
        shifted = 2 * (x - np.log(b)) - np.log(a)
        softplus = np.logaddexp(0.0, shifted)
        return x - np.log(b) - (a + 1) / 2 * softplus, 1 - (a + 1) * np.exp(shifted - softplus)
    if kind == WEIBULL:
        shifted = a * (x - np.log(b))
        return shifted - np.exp(shifted), a * (1 - np.exp(shifted))
    if kind == NORMAL:
        return -0.5 * ((x - a) / b) ** 2, (a - x) / b**2
    return a * (x - 2 * np.logaddexp(0.0, x)), -a * np.tanh(x / 2)


@dataclass(frozen=True)
class PC:
    """The penalized complexity prior for a standard deviation (Simpson et al. 2017).

    It is exponential, with P(τ > upper) = probability.
    """

    upper: float
    probability: float = 0.05

    def __post_init__(self) -> None:
        if not (0 < self.upper < np.inf and 0 < self.probability < 1):
            raise ModelError("PC(upper, probability) needs upper > 0 and 0 < probability < 1.")
