"""The order in which rows follow one another, and AR(1) errors along it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.errors import DataError
from bayesgam.families.observed import Values
from bayesgam.state import Array


@dataclass(frozen=True)
class Series:
    """Each row's predecessor and the steps since it. A first row has itself, and 0 steps."""

    previous: Array
    steps: Array  # integers, where the times lie on a grid
    order: Array  # of the rows, by series and time
    time: str  # the variable that orders them
    on_grid: bool  # whether the fit's gaps were whole steps, without which ρ cannot be negative

    def carry(self, rho: Any) -> Any:
        """Each row's correlation with its predecessor."""
        return (self.steps > 0) * rho ** np.where(self.steps > 0, self.steps, 1)

    def innovations(self, errors: Any, rho: Any) -> Any:
        """Errors along the last axis, made independent at the same variance."""
        carry = self.carry(rho)
        return (errors - carry * errors[..., self.previous]) / (1 - carry**2) ** 0.5

    def correlate(self, innovations: Array, rho: Any) -> Array:
        """The inverse of `innovations`."""
        carry = self.carry(rho)
        errors = innovations * np.sqrt(1 - carry**2)
        for row in self.order:
            errors[..., row] += carry[..., row] * errors[..., self.previous[row]]
        return errors

    def random(self, generator: np.random.Generator, weights: Array, at: Values) -> Array:
        """Responses with these errors, with the rows along the parameters' last axis."""
        if (self.steps % 1).any() and np.any(at["rho"] < 0):
            raise DataError(
                "ar1(): rho may be negative, which means nothing between whole steps. Space "
                f"{self.time} as it was in the fit."
            )
        errors = self.correlate(generator.standard_normal(np.shape(at["mu"])), at["rho"])
        return at["mu"] + at["sigma"] / np.sqrt(weights) * errors
