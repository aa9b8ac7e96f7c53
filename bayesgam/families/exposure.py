"""Responses per unit of exposure: rates of events, and amounts such as a premium per year."""

from dataclasses import dataclass, replace

import numpy as np

from bayesgam.families.base import Family, Observations, Values
from bayesgam.state import Array


@dataclass(frozen=True, eq=False)
class Exposed(Family):
    """A family whose weights may be exposures, which it then finds in `data.size`."""

    exposure: bool = False

    repeats_rows = True
    takes_exposure = True

    @property
    def has_exposure(self) -> bool:
        return self.exposure


class Counts(Exposed):
    """y is a count over its exposure, and `distribution` is that of the count."""

    links = ("log", "identity", "sqrt")
    support = (
        "counts 0, 1, 2, ..., or rates with their exposures as weights (for other amounts, use "
        "tweedie or quasipoisson)"
    )
    discrete = True

    def allows(self, y: Array) -> Array:
        return (y >= 0) & (np.abs(y - np.round(y)) < 1e-8)

    def weights_are_sizes(self, y: Array) -> bool:
        return self.has_exposure or not self.allows(y).all()

    def start(self, data: Observations) -> Array:
        return data.y + 0.1 / data.size

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        counts = super().random(generator, data, at)
        return counts if (data.size == 1).all() else counts / data.size

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        return super().cdf(replace(data, y=np.round(data.y * data.size)), at)
