"""What the observation models share in which each category or response has a linear predictor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError
from bayesgam.families.observed import Observations, Values
from bayesgam.families.shared.outcomes import Outcomes
from bayesgam.families.shared.several import SeveralPredictors
from bayesgam.observations.builder import Builder
from bayesgam.observations.model import ObservationModel, Use
from bayesgam.observations.outcomes import formulas
from bayesgam.observations.targets import Target, parameter_target
from bayesgam.predictors.labels import Tag
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed, matching
from bayesgam.state import Array
from bayesgam.tables.table import Table


class OutcomesBuilder(Builder):
    family: SeveralPredictors

    def allow_lone_predictor(self) -> None:
        name = self.family.name
        raise ModelError(f"A Predictor is one linear predictor, but {name} has several.")

    def rewrite_formulas(self) -> None:
        super().rewrite_formulas()
        formulas.refuse_annotations(self.specs, self.family)

    def _assign(self, left_sides: list[str | tuple[str, ...]]) -> list[str]:
        parameters, layout = formulas.assign_outcomes(self.family.layout, left_sides)
        self.family = self.family.with_outcomes(layout)
        return parameters

    def prior_tag(self, parameter: str, place: int) -> Tag:
        return self.family.layout.prior_tag(parameter, place)

    def check(self, predictors: Predictors, frame: Table) -> None:
        formulas.check_shared_terms(self.family.layout, predictors, frame)


@dataclass(frozen=True, eq=False)
class SeveralOutcomes(ObservationModel):
    """An outcome is a category or a response. Its η is the sum of one or more predictors."""

    family: SeveralPredictors

    refusals = {Use.R_SQUARED: "R² is for one numeric response. Use deviance_explained."}
    is_one_number = False
    sums_over_chunks = False

    @property
    def layout(self) -> Outcomes:
        return self.family.layout

    @property
    def outcomes(self) -> pd.Index:
        raise NotImplementedError

    def title(self, predictor: str) -> str:
        return self.layout.titles.get(predictor, predictor)

    def predictor_titled(self, title: str) -> str:
        titles = tuple(map(self.title, self.predictors))
        return super().predictor_titled(self.layout.parameter_named(title, titles))

    def tag(self, predictor: str) -> Tag:
        return self.layout.tag(predictor, self.predictors.index(predictor))

    def prior_tag(self, predictor: str) -> Tag:
        return self.layout.prior_tag(predictor, self.predictors.index(predictor))

    def find_unmarked(self, name: str, terms: Sequence[Placed]) -> list[Placed]:
        return matching(name, [(placed.term.label, placed) for placed in terms])

    def outcome_residuals(self, kind: str, data: Observations, at: Values) -> Array | None:
        return self.family.outcome_residuals(data, at, kind)

    def score_residuals(self, data: Observations, at: Values) -> Array:
        return np.asarray(self.family.outcome_residuals(data, at, "pearson"))

    def partial_residual_kind(self, placed: Placed) -> str | None:
        return "working" if self.title(placed.predictor) in self.layout.names else None

    def predictors_of(self, outcome: str) -> tuple[str, ...]:
        """The predictors that add up to an outcome's η."""
        sources = self.layout.sources(self.layout.names.index(outcome))
        return tuple(name for name in self.predictors if name in sources)

    def outcomes_named(self, parameter: str | None, with_reference: bool) -> list[str]:
        """The outcomes that a user means: all, one, or none where it is another parameter."""
        names = [name for name in self.outcomes if with_reference or name in self.layout.names]
        if parameter is None:
            return names
        if not isinstance(parameter, str):
            raise ModelError(
                f"parameter must be one name, such as {names[-1]!r}, not {parameter!r}."
            )
        if parameter in names:
            return [parameter]
        others = [p.name for p in self.family.parameters if p.name not in self.layout.parameters]
        self.layout.parameter_named(parameter, tuple(others))  # which refuses any other name
        return []

    def effect_target(self, terms: Sequence[Placed], parameter: str | None) -> Target:
        return self.target("response", parameter or self.title(terms[0].predictor))

    def _eta_target(self, parameter: str | None, scale: str, name: str, label: str) -> Target:
        """The η of one outcome or of all, which a prediction and an average call by these words."""
        outcomes = self.outcomes_named(parameter, with_reference=False)
        if parameter is not None and not outcomes:
            meant = self.layout.parameter_named(parameter, (parameter,))
            return replace(
                parameter_target(self.parameters, meant, scale, parameter), name=parameter
            )
        sums = tuple(map(self.predictors_of, outcomes))
        predictors = tuple(p for p in self.predictors if any(p in each for each in sums))
        if parameter is not None:
            return Target(predictors=predictors, name=f"{parameter}: {name}", label=label)
        return Target(
            predictors=predictors,
            sums=sums,
            value_labels=tuple(outcomes),
            dimension=str(self.outcomes.name),
            name=name,
            label=label,
        )
