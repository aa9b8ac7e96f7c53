"""The observation model of several responses in each row, with correlated normal errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesgam.families.base import Family
from bayesgam.families.multivariate_normal import MultivariateNormal
from bayesgam.families.observed import Observations
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import Node
from bayesgam.observations.model import Use
from bayesgam.observations.outcomes import formulas
from bayesgam.observations.outcomes.model import OutcomesBuilder, SeveralOutcomes
from bayesgam.observations.response.reading import Response
from bayesgam.observations.targets import Target
from bayesgam.tables.columns import Column
from bayesgam.tables.table import Table


class ResponsesBuilder(OutcomesBuilder):
    """Each formula's left side is a response, a sum of those that share it, or a parameter."""

    family: MultivariateNormal

    @classmethod
    def later_responses(cls, specs: list[FormulaSpec], family: Family) -> list[Node]:
        return formulas.later_responses(specs)

    def read_response(self, left: Node, frame: Table, unfiltered: Callable[[], Column]) -> Response:
        first = super().read_response(left, frame, unfiltered)
        response, self.family = formulas.with_responses(first, self.family, self.specs, frame)
        return response

    def assign_parameters(self, frame: Table) -> list[str]:
        return self._assign(formulas.response_left_sides(self.specs, self.family))


@dataclass(frozen=True, eq=False)
class SeveralResponses(SeveralOutcomes):
    builder = ResponsesBuilder
    refusals = {
        **SeveralOutcomes.refusals,
        Use.CENTILES: "Centiles and z-scores are for one response. Fit each on its own.",
    }

    @property
    def outcomes(self) -> pd.Index:
        return pd.Index(self.layout.names, name="response")

    @property
    def responses(self) -> tuple[str, ...]:
        return self.layout.names

    def response_spread(self, predictor: str, data: Observations) -> float | None:
        if (title := self.title(predictor)) not in self.responses:
            return None
        return float(np.std(data.responses[:, self.responses.index(title)]))

    def target(self, scale: str, parameter: str | None) -> Target:
        """The responses' means, which are the same on both scales."""
        return self._eta_target(parameter, scale, "mean", parameter or "response")
