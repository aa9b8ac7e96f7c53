"""The observation models of proportional hazards, with a smooth baseline or with a free one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.families.cox import events_of
from bayesgam.families.links import Link
from bayesgam.families.observed import Observations
from bayesgam.observations.cox.along_time import with_enough_panels
from bayesgam.observations.cox.builder import CoxBuilder, PartialCoxBuilder, varying_variables
from bayesgam.observations.cox.full_likelihood import FullLikelihood
from bayesgam.observations.cox.partial_likelihood import PartialLikelihood
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.model import ObservationModel, RowData, Use
from bayesgam.observations.targets import Target
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.table import Table


@dataclass(frozen=True, eq=False)
class CoxModel(ObservationModel):
    """Times to an event, whose log hazard is a baseline plus the linear predictor."""

    timeline: Timeline

    refusals = {
        Use.CENTILES: "The family {} has no centiles or z-scores, since it knows the hazard only "
        "until follow-up ends. Use survival(), and residuals('quantile').",
        Use.R_SQUARED: "A Cox model has no mean time, and so no R². Use deviance_explained.",
        Use.ROWS_LEFT_OUT: 'A Cox model cannot leave rows out. Use "sandwich".',
    }
    is_row_wise = False
    is_one_number = False
    sums_over_chunks = False
    absorbs_constant = True

    @property
    def saved_fields(self) -> dict[str, Any]:
        return super().saved_fields | {"timeline": self.timeline}

    @property
    def baseline(self) -> tuple[str, ...]:
        return self.timeline.baseline

    @property
    def time_variables(self) -> tuple[str, ...]:
        return self.timeline.varying

    def for_submodel(self, columns: int, lost_variables: Collection[str]) -> Self:
        varying = tuple(name for name in self.timeline.varying if name not in lost_variables)
        return replace(self, timeline=replace(self.timeline, varying=varying))

    def informative_rows(self, data: Observations) -> float:
        """Only the events count."""
        return float(np.sum(data.weights * events_of(data)))

    def partial_residual_kind(self, placed: Placed) -> str | None:
        """The martingale residual, since an early event's working residual is enormous."""
        return None if self.timeline.moves(placed.term) else "response"

    def ratio_name(self, predictor: str) -> str:
        return "hazard ratio"

    def target(self, scale: str, parameter: str | None) -> Target:
        """The hazard ratio, or its log. The baseline is no part of either."""
        self.parameters.link_of(parameter or "mu")  # which refuses any other parameter
        words = "hazard ratio" if scale == "response" else "log hazard ratio"
        return Target(
            predictors=self.predictors,
            link=Link("log" if scale == "response" else "identity"),
            left_out=self.baseline,
            name=words,
            label=words,
        )


@dataclass(frozen=True, eq=False)
class SmoothBaseline(CoxModel):
    """The full likelihood, in which the baseline is made of terms like any others."""

    builder = CoxBuilder

    def rows(self, predictors: Predictors, given: RowData) -> FullLikelihood:
        return FullLikelihood(self.parameters, self.timeline, given, predictors)

    def with_shared(
        self, predictors: Predictors, shared: Sequence[Placed], table: Table, data: Observations
    ) -> Self:
        """Shared terms that read the time are evaluated along each row's time at risk."""
        assert self.response is not None
        timeline = replace(self.timeline, varying=varying_variables(predictors, self.response))
        moving = [placed for placed in shared if timeline.moves(placed.term)]
        timeline = with_enough_panels(predictors, timeline, moving, table, data.entries, data.y)
        return replace(self, timeline=timeline)

    def effect_target(self, terms: Sequence[Placed], parameter: str | None) -> Target:
        """The hazard ratio or, along a term of the baseline, the hazard itself."""
        ratio = self.target("response", None)
        if not any(placed.label in self.baseline for placed in terms):
            return ratio
        return replace(ratio, left_out=(), level=self.timeline.log_rate, label="hazard")


@dataclass(frozen=True, eq=False)
class FreeBaseline(CoxModel):
    """The partial likelihood, from which the baseline has cancelled."""

    builder = PartialCoxBuilder
    refusals = {
        **CoxModel.refusals,
        Use.ROW_LIKELIHOODS: "In the partial likelihood of cox.ph each row is part of other rows' "
        'risk sets, so it has no likelihood of its own to leave out. Use family="cox" for LOO or '
        "cross-validation, or compare the results of fit().",
    }

    def choose_cells(self, terms: Sequence[Placed]) -> None:
        """There are none, since a risk set links all its groups."""

    def rows(self, predictors: Predictors, given: RowData) -> PartialLikelihood:
        return PartialLikelihood(self.parameters, self.timeline, given)

    def effect_target(self, terms: Sequence[Placed], parameter: str | None) -> Target:
        raise ModelError(
            "The response of cox.ph is a survival curve. Use survival(), or scale='link' for the "
            "log hazard ratio."
        )

    def conditioning_strata(self, frame: Table) -> Array:
        return self.timeline.strata_of(frame)
