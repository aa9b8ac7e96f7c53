"""What the families with a linear predictor for each category or response have in common."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.links import Link
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.outcomes import Outcomes
from bayesgam.state import Array, frozen


@frozen("family with outcomes")
class SeveralPredictors(Family):
    layout: Outcomes = Outcomes()

    def with_outcomes(self, outcomes: Outcomes) -> Self:
        return replace(self, layout=outcomes)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(name, "identity") for name in self.layout.parameters[1:])

    @property
    def transform(self) -> Link:
        return Link("identity")

    def at(self, linear: Mapping[str, Any], ops: Any = NumericOps) -> dict[str, Any]:
        """The prediction of one response may come without the first predictor."""
        return super().at({"mu": 0.0, **linear}, ops)

    def outcome_mean(self, name: str, at: Values) -> Array:
        """A category's probability, or a response's mean."""
        raise NotImplementedError

    def outcome_residuals(self, data: Observations, at: Values, kind: str) -> Array | None:
        """Rows by categories or responses, or None if this kind belongs to a whole row."""
        raise NotImplementedError
