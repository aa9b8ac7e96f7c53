"""What the families with a linear predictor for each category or response have in common."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family, Parameter
from bayesgam.families.links import Link
from bayesgam.families.shared.outcomes import Outcomes
from bayesgam.state import frozen


@frozen("family with outcomes")
class SeveralPredictors(Family):
    layout: Outcomes = Outcomes()

    @property
    def outcomes(self) -> Outcomes:
        return self.layout

    def with_outcomes(self, outcomes: Outcomes) -> Family:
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
