"""What the built-in bases tell the rest of the package: where they live, and how smooth they are.

Callers ask a term's `Margin` for these. A user's basis has the defaults.
"""

from dataclasses import dataclass
from typing import Literal

from bayesgam.state import Array


@dataclass(frozen=True)
class Domain:
    """Where a basis's functions are defined, which decides the grid or map that shows them."""

    kind: Literal["numbers", "levels", "regions", "times", "mesh", "sphere"] = "numbers"
    loops: tuple[Array, ...] = ()  # the closed curves of a boundary, as points by coordinates
    outlines: tuple[Array, ...] = ()  # of each region, with a row of NaN between its loops
    whole_steps: bool = False  # whether a series may have no values between its time steps
    least_points: int = 0  # that a grid needs to show every spike of the functions


@dataclass(frozen=True)
class Smoothness:
    """Which derivatives a basis's functions have, and how to take them by differences."""

    derivatives: int = 2  # the highest order that can be asked for
    least_step: float = 0.0  # where the functions are interpolated from a grid: its spacing
    refusal: str = "is too rough in {variable} to have this derivative. Use a spline."
