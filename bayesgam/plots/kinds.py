"""Which plots check a fit, by its observation model."""

from typing import Any

from bayesgam.errors import warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.cox.model import CoxModel
from bayesgam.observations.outcomes.model import SeveralOutcomes
from bayesgam.plots import checks
from bayesgam.plots.outcome_checks import plot_outcome_checks
from bayesgam.plots.survival import plot_cox_checks


def plot_checks(fitted: Fitted, kind: str | None, seed: int, axis: str | None) -> Any:
    """Residuals of a `kind`, and checks of what the observation model assumes."""
    family, model = fitted.structure.family, fitted.observation_model
    if axis is not None and (isinstance(model, CoxModel | SeveralOutcomes) or family.discrete):
        warn(f"axis has no effect on the checks of the family {family.name}.")
    match model:
        case CoxModel():
            return plot_cox_checks(fitted, kind, seed)
        case SeveralOutcomes():
            return plot_outcome_checks(fitted.whole(), model.family, kind, seed)
    return checks.plot_checks(fitted.whole(), kind, seed, axis)
