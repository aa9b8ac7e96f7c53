"""The structure that a joint model fits: each of its terms once, and all responses' scalars."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.observations.model import ObservationModel
from bayesgam.observations.tied import Loading
from bayesgam.state import Array
from bayesgam.structure.structure import Structure


@dataclass(frozen=True, eq=False)
class TiedStructure(Structure):
    """Its coefficients are in the responses' standardized coordinates, so it is never saved."""

    model: ObservationModel = field(kw_only=True)
    multipliers: tuple[Loading, ...] = field(kw_only=True)  # the first of the scalars

    @cached_property
    def observation_models(self) -> tuple[ObservationModel, ...]:
        return (self.model,)

    @cached_property
    def is_positive(self) -> Array:
        return np.array([float(loading.is_positive) for loading in self.multipliers])

    def loadings(self, ops: Any, theta: Any) -> Any:
        if not self.multipliers:
            return None
        linked, is_log = theta[..., : len(self.multipliers)], self.is_positive
        return (1 - is_log) * linked + is_log * ops.exp(is_log * linked) if is_log.any() else linked
