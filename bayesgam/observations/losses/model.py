"""The observation models whose log density is a loss, which pilot fits tune to the data."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import warn
from bayesgam.families.m_estimators import Expectile, MEstimator
from bayesgam.families.observed import Observations, TimesMatrix
from bayesgam.families.quantile import Quantile
from bayesgam.families.shared.loss import Loss
from bayesgam.observations.likelihood import Likelihood
from bayesgam.observations.losses.likelihood import LossLikelihood, PinballLikelihood
from bayesgam.observations.model import ObservationModel
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array
from bayesgam.tables.table import Table


@dataclass(frozen=True, eq=False)
class TunedLoss(ObservationModel):
    """A loss does not describe the noise, so the pilot's pooled residuals stand in for that."""

    family: Loss

    sums_over_chunks = False
    is_tuned = True

    @property
    def noise_is_as_modelled(self) -> bool:
        return self.family.noise_is_pooled

    def warn_of_rough_distribution(self) -> None:
        if not self.family.noise_is_pooled:
            warn(
                "This takes the noise of each row from the pooled residuals, but here it has ties "
                "or changes its shape or size. Fit a quantile for each limit that you need, or use "
                "a family for the whole distribution."
            )


@dataclass(frozen=True, eq=False)
class QuantileLoss(TunedLoss):
    """The pinball loss, which has another weight and another corner in each row."""

    family: Quantile

    def _retuned(self, **changes: Any) -> Self:
        tuning = replace(self.family.tuned, **changes)
        return replace(self, family=replace(self.family, tuning=tuning))

    def for_other_rows(self) -> Self:
        return self._retuned(sparsities=None, corners=None)

    def for_submodel(self, columns: int, lost_variables: Collection[str]) -> Self:
        """The training rows keep their loss, but the noise of new rows is no longer known."""
        return self._retuned(log_scale=np.zeros(columns))

    def observations(self, predictors: Predictors, frame: Table) -> Observations:
        scale = self.family.scale_at(predictors.matrix(self.parameters.mu, frame).dot)
        return self.family.with_loss(super().observations(predictors, frame), scale)

    def new_observations(self, data: Observations, times_matrix: TimesMatrix) -> Observations:
        return replace(data, scale=self.family.scale_at(times_matrix))

    def search_likelihood(self, predictors: Predictors, rows: RowLikelihood) -> Likelihood:
        return PinballLikelihood(self.family, rows.data, rows.mu_matrix, rows.mu_offset)


@dataclass(frozen=True, eq=False)
class PooledLoss(TunedLoss):
    """Huber's loss or the expectile's, which have one weight for all rows."""

    family: MEstimator

    pools_scores = True

    def search_likelihood(self, predictors: Predictors, rows: RowLikelihood) -> Likelihood:
        return LossLikelihood(self.family, rows.data, rows.mu_matrix, rows.mu_offset)


@dataclass(frozen=True, eq=False)
class ExpectileLoss(PooledLoss):
    """Held-out rows are scored by the loss itself, since a plain error would favour the mean."""

    family: Expectile

    @property
    def estimand(self) -> tuple[object, ...]:
        return self.family.name, self.family.link, self.family.probability

    def losses(self, errors: Array) -> dict[str, Array]:
        return {"asymmetric_square": self.family.loss(NumericOps, errors)}
