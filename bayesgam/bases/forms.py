"""The closed forms of the built-in bases, from which other programs can evaluate them."""

from dataclasses import dataclass
from typing import TypeAlias

from bayesgam.state import Array


@dataclass(frozen=True)
class PiecewiseForm:
    """Functions of one covariate that are polynomials between the breaks, and beyond them."""

    breaks: Array
    degree: int


@dataclass(frozen=True)
class Kernel:
    """A polynomial in r = min(distance / reach, cap), perhaps times log r or exp(−r^decay)."""

    polynomial: tuple[float, ...]  # by rising powers
    has_log: bool = False
    decay: float = 0.0
    reach: float = 1.0
    cap: float | None = None


@dataclass(frozen=True)
class RadialForm:
    """Weighted kernels at the knots, and then monomials, in covariates less their `centre`."""

    kernel: Kernel
    centre: Array
    knots: Array
    weights: Array  # knots by penalized functions
    powers: Array  # monomials by covariates
    polynomial_scale: Array
    means: Array | float = 0.0  # which are taken from the functions
    # Within their knots, these bicubic B-splines stand in for the penalized functions.
    grid_knots: tuple[Array, ...] = ()
    grid_coefficients: Array | None = None


Form: TypeAlias = PiecewiseForm | RadialForm
