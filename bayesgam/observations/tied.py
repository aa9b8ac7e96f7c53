"""The observation model of responses that a joint model ties together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.families.base import Family
from bayesgam.families.observed import Observations
from bayesgam.families.parameter import Parameter
from bayesgam.linalg.cells import Cells
from bayesgam.linalg.sparse_factor import Plan
from bayesgam.observations.model import ObservationModel, Use
from bayesgam.observations.parameters import Parameters
from bayesgam.predictors.cell_choice import choose_cells
from bayesgam.predictors.labels import Tag
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array


class SeveralFamilies(Family):
    """What the search and the sampler may assume of any mixture of families."""

    joint_uncertainty = True  # as a loading needs
    two_part = True  # since a likelihood need not be log-concave

    def escapes(self, data: Observations) -> None:
        return None


@dataclass(frozen=True)
class Loading:
    """A scalar that multiplies coefficients."""

    name: str
    unit: float  # a large value
    start: float
    is_positive: bool = False  # in which case it is estimated as a log

    @property
    def parameter(self) -> Parameter:
        return Parameter(self.name, "log" if self.is_positive else "identity")


@dataclass(frozen=True, eq=False)
class TiedResponses(ObservationModel):
    """Several responses, of which each keeps its own observation model for its rows.

    The scalars are the `multipliers`, and then each response's own.
    """

    parts: Sequence[tuple[str, ObservationModel]] = field(kw_only=True)  # each with its prefix
    multipliers: tuple[Loading, ...] = field(kw_only=True)
    tags: Mapping[str, Tag] = field(kw_only=True)  # by predictor
    starts: Mapping[str, float] = field(kw_only=True)  # of the responses' own scalars
    has_cells: bool = field(kw_only=True)  # whether any response has, alone

    links_rows: bool = field(kw_only=True)  # whether the responses' rows depend on each other

    is_row_wise = False
    sums_over_chunks = False

    @cached_property
    def parameters(self) -> Parameters:
        scalars = [loading.parameter for loading in self.multipliers]
        for prefix, model in self.parts:
            scalars += [replace(p, name=prefix + p.name) for p in model.parameters.scalars]
        return Parameters(self.family, self.predictors, tuple(scalars))

    @property
    def scalar_units(self) -> Array:
        units = [1.0 if each.is_positive else each.unit / 2 for each in self.multipliers]
        return np.concatenate([units, *(model.scalar_units for _, model in self.parts)])

    @cached_property
    def is_positive(self) -> Array:
        return np.array([float(loading.is_positive) for loading in self.multipliers])

    def loadings(self, ops: Any, theta: Any) -> Any:
        if not self.multipliers:
            return None
        linked, is_log = theta[..., : len(self.multipliers)], self.is_positive
        return (1 - is_log) * linked + is_log * ops.exp(is_log * linked) if is_log.any() else linked

    def tag(self, predictor: str) -> Tag:
        return self.tags[predictor]

    def first_values(self, data: Observations) -> dict[str, float]:
        linked = {each.name: each.parameter.transform(each.start) for each in self.multipliers}
        return {**linked, **self.starts}

    @property
    def findings_of_mode(self) -> list[tuple[str, bool, str]]:
        return [finding for _, model in self.parts for finding in model.findings_of_mode]

    def choose_cells(self, terms: Sequence[Placed]) -> Cells | None:
        """Blocks, where no response links two groups, and otherwise a general sparse factor."""
        cells = choose_cells([(placed.term, placed.places) for placed in terms])
        if cells is None and self.has_cells:
            # A response has more effects than the joint model has factors.
            grouped = [p.places.reshape(-1, p.term.width) for p in terms if p.term.effects]
            cells = Cells(max(grouped, key=np.size)) if grouped else None
        links_rows = self.links_rows or any(
            model.linking_factors is not None or not model.allows(Use.ROW_LIKELIHOODS)
            for _, model in self.parts
        )
        if cells and (links_rows or cells.band or cells.general):
            return Cells(np.sort(cells.flat)[:, None], plan=Plan())
        return cells


def tied_model(
    parts: Sequence[tuple[str, ObservationModel]],
    multipliers: tuple[Loading, ...],
    tags: Mapping[str, Tag],
    starts: Mapping[str, float],
    has_cells: bool,
    links_rows: bool,
) -> ObservationModel:
    """Its family is named after those of its parts, for messages."""
    family = SeveralFamilies("identity")
    object.__setattr__(family, "name", " and ".join(model.family.name for _, model in parts))
    return TiedResponses(
        family,
        None,
        tuple(tags),
        parts=parts,
        multipliers=multipliers,
        tags=tags,
        starts=starts,
        has_cells=has_cells,
        links_rows=links_rows,
    )
