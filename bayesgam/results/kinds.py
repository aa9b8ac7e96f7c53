"""Which `Answerer` a fit has, by its observation model."""

from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.cox.model import FreeBaseline, SmoothBaseline
from bayesgam.observations.outcomes.categories import UnorderedCategories
from bayesgam.observations.outcomes.responses import SeveralResponses
from bayesgam.observations.serial.model import SerialErrors
from bayesgam.results.answerer import Answerer
from bayesgam.results.outcomes.answerer import CategoriesAnswerer, ResponsesAnswerer
from bayesgam.results.serial.answerer import SerialAnswerer
from bayesgam.results.survival.cox_answerer import FreeBaselineAnswerer, SmoothBaselineAnswerer


def answerer_of(fitted: Fitted) -> Answerer:
    match model := fitted.observation_model:
        case SerialErrors():
            return SerialAnswerer(fitted, model)
        case SmoothBaseline():
            return SmoothBaselineAnswerer(fitted, model)
        case FreeBaseline():
            return FreeBaselineAnswerer(fitted, model)
        case UnorderedCategories():
            return CategoriesAnswerer(fitted, model)
        case SeveralResponses():
            return ResponsesAnswerer(fitted, model)
    return Answerer(fitted)
