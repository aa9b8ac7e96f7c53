"""The standard sinh-arcsinh distribution, as formulas in `ops`."""

from typing import Any

import numpy as np
from scipy import special

from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.state import Array


def as_normal(ops: Any, z: Any, epsilon: Any, delta: Any) -> Any:
    """sinh(δ·asinh z − ε). The asinh is taken of |z|, where it loses no digits."""
    sign = ops.where(ops.constant(z) < 0, -1.0, 1.0)
    growth = ops.exp(delta * sign * ops.log(sign * z + (1 + z * z) ** 0.5) - epsilon)
    return (growth - 1 / growth) / 2


def log_kernel(ops: Any, z: Any, epsilon: Any, delta: Any) -> Any:
    """The log density of y at σ = 1."""
    square = as_normal(ops, z, epsilon, delta) ** 2
    return (ops.log((1 + square) / (1 + z * z)) - square - LOG_2PI) / 2


def mean_cosh(q: Any) -> Array:
    """E cosh(q·asinh N), for a standard normal N."""
    bessels = special.kve((q + 1) / 2, 0.25) + special.kve((q - 1) / 2, 0.25)
    return bessels / np.sqrt(8 * np.pi)


def standard_mean(epsilon: Any, delta: Any) -> Array:
    return np.sinh(epsilon / delta) * mean_cosh(1 / delta)
