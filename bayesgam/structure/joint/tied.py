"""The structure that a joint model fits: each of its terms once, and all responses' scalars."""

from dataclasses import dataclass, field
from functools import cached_property

from bayesgam.observations.model import ObservationModel
from bayesgam.observations.tied import Loading
from bayesgam.structure.structure import Structure


@dataclass(frozen=True, eq=False)
class TiedStructure(Structure):
    """Its coefficients are in the responses' standardized coordinates, so it is never saved."""

    model: ObservationModel = field(kw_only=True)
    multipliers: tuple[Loading, ...] = field(kw_only=True)  # the first of the scalars

    @cached_property
    def observation_models(self) -> tuple[ObservationModel, ...]:
        return (self.model,)
