"""The observation model of mgcv's gfam, whose second column numbers each row's family."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgam.errors import DataError, FormulaError, ModelError
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.families.mgcv.gfam import GroupedFamilies
from bayesgam.formula.parser import parse
from bayesgam.formula.response import MEMBER
from bayesgam.formula.syntax import Call, Name, label
from bayesgam.observations.builder import Builder
from bayesgam.observations.model import ObservationModel, Use
from bayesgam.observations.response.reading import Response, check_support, refuse_responses
from bayesgam.observations.targets import Target
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.table import Table


class MixedFamiliesBuilder(Builder):
    family: GroupedFamilies

    def allow_lone_predictor(self) -> None:
        raise ModelError(f"A Predictor cannot have the family {self.family.name}. Use a GAM.")

    def rewrite_formulas(self) -> None:
        """Set the response's two columns apart, so that new rows need only the second."""
        super().rewrite_formulas()
        first, *later = self.specs
        left = first.response
        assert left is not None
        if isinstance(left, Name):
            columns = tuple(parse(f"{label(left)}[, {number}]") for number in (1, 2))
        elif isinstance(left, Call) and left.function == "cbind":
            columns = (*left.arguments, *(value for _, value in left.keywords))
        else:
            columns = ()
        if len(columns) != 2:
            raise FormulaError(
                f"{label(left)}: the response of gfam is cbind(y, number), with the number of each "
                "row's family, or a matrix of those two columns."
            )
        self.specs = [replace(first, response=Call(MEMBER, columns)), *later]

    def check_rows(self, response: Response, frame: Table) -> None:
        _check_members(response, self.family, frame)


@dataclass(frozen=True, eq=False)
class MixedFamilies(ObservationModel):
    """One linear predictor, for rows whose responses come from different families."""

    family: GroupedFamilies

    builder = MixedFamiliesBuilder
    refusals = {Use.R_SQUARED: "R² is for one numeric response. Use deviance_explained."}
    is_one_number = False
    sums_over_chunks = False

    @property
    def _member(self) -> str:
        """The variable that numbers each row's family."""
        assert self.response is not None and self.response.member is not None
        return self.response.member

    def target(self, scale: str, parameter: str | None) -> Target:
        """μ is η itself, so by either name the response's scale has each member's mean."""
        return super().target(
            scale, None if (scale, parameter) == ("response", "mu") else parameter
        )

    def effect_target(self, terms: Sequence[Placed], parameter: str | None) -> Target:
        if terms[0].predictor != self.parameters.mu:
            return super().effect_target(terms, parameter)
        raise ModelError(
            "Each family of gfam has a response scale of its own. Use scale='link', or predict() "
            "with each row's family."
        )

    @property
    def row_variables(self) -> dict[str, str]:
        return {
            self._member: f"A row's response depends on its family, which {self._member} numbers. "
            "Add that to the data, or use scale='link'."
        }

    def row_values(self, frame: Table) -> dict[str, Array]:
        name = self._member
        numbers = as_numbers(name, frame[name], frame) if len(frame) else np.zeros(0)
        _check_numbers(name, numbers, self.family, frame)
        return {"member": numbers}

    @property
    def estimand(self) -> tuple[object, ...]:
        return tuple((family.name, family.link) for family in self.family.families)

    @property
    def discreteness(self) -> list[bool]:
        return [family.discrete for family in self.family.families]


def _check_members(response: Response, family: GroupedFamilies, frame: Table) -> None:
    """Each member must be able to produce its own rows, and to be estimated from them."""
    assert response.member is not None
    name, data = response.variable, response.observations(frame)
    _check_numbers(response.member, data.member, family, frame)
    for number, member in enumerate(family.families, 1):
        rows = (data.member == number) & (data.mass > 0)
        of_member = data.take(rows)
        if len(np.unique(of_member.y)) < (2 if member.parameters else 1):
            raise DataError(
                f"Too few different values of {name} have {response.member} = {number} to fit "
                f"their family, {member.name}. Remove it from gfam, or correct the numbers."
            )
        if member.discrete:
            advice = "In gfam, counts are whole numbers, and a binomial has a row for each trial."
            refuse_responses(of_member.y % 1 > 0, name, frame.take(rows), advice)
        check_support(response, member, frame.take(rows))
        member.check_response(name, of_member)


def _check_numbers(name: str, numbers: Array, family: GroupedFamilies, frame: Table) -> None:
    count = len(family.families)
    if (bad := ~np.isin(numbers, np.arange(1, count + 1))).any():
        raise DataError(
            f"'{name}' is {numbers[bad][0]:g} in {frame.name_rows(bad)}, but must number the row's "
            f"family, from 1 to {count}."
        )
