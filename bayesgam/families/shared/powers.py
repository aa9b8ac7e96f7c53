"""Box and Cox's transformation, and the distribution of a response that it makes normal."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.state import Array


def box_cox(ops: Any, log_y: Any, power: Any) -> Any:
    """(y^power − 1)/power, by its series where that would lose digits."""
    u = power * log_y
    is_small = ops.constant(u) ** 2 < 1e-2
    series: Any = 1.0
    for n in range(10, 1, -1):
        series = 1 + u * series / n
    safe = ops.where(is_small, 1.0, u)
    return log_y * ops.where(is_small, series, (ops.exp(safe) - 1) / safe)


def random_power_normal(
    generator: np.random.Generator, power: Array, mean: Array, sd: Array
) -> Array:
    """One y for each `mean` of its transformation z, from those z that some y has."""
    with np.errstate(divide="ignore"):
        edge = (np.divide(-1.0, power) - mean) / sd
    ends = np.where(power > 0, edge, -np.inf), np.where(power < 0, edge, np.inf)
    z = scipy.stats.truncnorm.rvs(*ends, mean, sd, np.shape(mean), random_state=generator)
    return special.inv_boxcox(z, power)


def best_power(y: Array) -> float:
    """Roughly the one that makes y most normal, without any covariates."""
    if np.ptp(y) == 0:
        return 1.0
    return float(max(np.linspace(-2, 2, 17), key=lambda power: scipy.stats.boxcox_llf(power, y)))
