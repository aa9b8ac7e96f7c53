"""Which observation model a family has. No other module tells them apart by the family."""

from collections.abc import Sequence

from bayesgam.errors import ModelError
from bayesgam.families.base import Family
from bayesgam.families.categorical import Categorical
from bayesgam.families.cox import Cox, PartialCox
from bayesgam.families.m_estimators import Expectile, MEstimator
from bayesgam.families.mgcv.gfam import GroupedFamilies
from bayesgam.families.multivariate_normal import MultivariateNormal
from bayesgam.families.quantile import Quantile
from bayesgam.families.serial import SerialGaussian
from bayesgam.formula.nonlinear import read_nonlinear
from bayesgam.formula.specs import FormulaSpec
from bayesgam.observations.builder import Builder
from bayesgam.observations.cox.model import CoxModel, FreeBaseline, SmoothBaseline
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.losses.model import ExpectileLoss, PooledLoss, QuantileLoss
from bayesgam.observations.mixed_families import MixedFamilies
from bayesgam.observations.model import ObservationModel
from bayesgam.observations.nonlinear.builder import NonlinearBuilder, NonlinearRequest
from bayesgam.observations.nonlinear.mean import NonlinearMean
from bayesgam.observations.nonlinear.model import NONLINEAR_KINDS
from bayesgam.observations.outcomes.categories import UnorderedCategories
from bayesgam.observations.outcomes.responses import SeveralResponses
from bayesgam.observations.response.reading import Response
from bayesgam.observations.serial.model import SerialErrors
from bayesgam.predictors.linear import LinearPredictor
from bayesgam.terms.parametric import INTERCEPT

# The first entry whose class the family has applies. Any other family has independent rows.
KINDS: dict[type[Family], type[ObservationModel]] = {
    SerialGaussian: SerialErrors,
    Cox: SmoothBaseline,
    PartialCox: FreeBaseline,
    Quantile: QuantileLoss,
    Expectile: ExpectileLoss,
    MEstimator: PooledLoss,
    Categorical: UnorderedCategories,
    MultivariateNormal: SeveralResponses,
    GroupedFamilies: MixedFamilies,
}


def kind_of(family: Family) -> type[ObservationModel]:
    """The class of a family's observation model."""
    found = (kind for described, kind in KINDS.items() if isinstance(family, described))
    return next(found, ObservationModel)


def builder_of(family: Family, specs: Sequence[FormulaSpec]) -> type[Builder]:
    """The builder of a family as the user named it. ar1() in a formula adds serial errors."""
    return (SerialErrors if any(spec.serial for spec in specs) else kind_of(family)).builder


def nonlinear_builder(
    family: Family, texts: Sequence[str], weights: str | None, request: NonlinearRequest
) -> Builder:
    """The builder of a model whose first formula is an expression."""
    if kind_of(family) not in NONLINEAR_KINDS:
        raise ModelError(
            f"nonlinear=True needs a distribution for one response in each row, unlike "
            f"{family.name}. Use one such as student_t for outliers, weibull for times, or ordinal."
        )
    written = read_nonlinear(texts, [parameter.name for parameter in family.parameters])
    specs = [written.first, *(spec for name, spec in written.later if name is None)]
    return NonlinearBuilder(builder_of(family, specs)(family, specs, weights), written, request)


def observation_model(
    family: Family,
    response: Response | None,
    predictors: Sequence[LinearPredictor],
    timeline: Timeline | None,
    mean: NonlinearMean | None,
) -> ObservationModel:
    """The model that the saved fields of a `Structure` describe."""
    kind, names = kind_of(family), tuple(predictor.name for predictor in predictors)
    if mean is not None:
        with_level = tuple(
            predictor.name
            for predictor in predictors
            if predictor.name in mean.terms and predictor.terms[0].label == INTERCEPT
        )
        return NONLINEAR_KINDS[kind](family, response, names, mean=mean, with_level=with_level)
    if issubclass(kind, CoxModel):
        assert timeline is not None
        return kind(family, response, names, timeline)
    return kind(family, response, names)
