"""Responses per unit of exposure: rates of events, and amounts such as a premium per year."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.state import Array


@dataclass(frozen=True, eq=False)
class Exposed(Family):
    """A family whose weights may be exposures, which it then finds in `data.size`."""

    exposure: bool | None = field(default=None, metadata={"switch": True})

    repeats_rows = True
    takes_exposure = True

    @property
    def has_exposure(self) -> bool:
        return bool(self.exposure)

    @property
    def states_exposure(self) -> bool:
        return self.exposure is not None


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


def whole_counts(data: Observations) -> Array:
    """The greatest count that y reaches, with slack for a rate or share that was rounded."""
    counts = data.y * data.size
    is_whole = np.isclose(counts, np.round(counts), rtol=5e-6, atol=1e-3)
    return np.where(is_whole, np.round(counts), np.floor(counts))


def beyond_ends(ops: Any, tails: tuple[Any, Any], below: Any, above: Any) -> tuple[Any, Any]:
    """The log tails, but those of certainty where y is `below` or `above` all the mass."""
    lower = ops.where(below, -np.inf, ops.where(above, 0.0, tails[0]))
    return lower, ops.where(above, -np.inf, ops.where(below, 0.0, tails[1]))
