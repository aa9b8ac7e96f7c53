"""The whole graph of a fit's prediction, from the data's columns to the mean response."""

from dataclasses import dataclass

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.export.graph import Input, NotExportable, Value, any_of, total, where
from bayesgam.export.terms import product_node
from bayesgam.export.variables import Variables
from bayesgam.families.observed import Observations
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.kinds import answerer_of
from bayesgam.state import Array

_MEND = "Score with predict(), from a file that save() wrote."


@dataclass(frozen=True)
class Scoring:
    """What `predict` gives as its mean, with the fit's coefficients at their centre."""

    evaluator: Evaluator
    variables: Variables
    means: list[Value]  # one, or one for each category or response

    @property
    def inputs(self) -> list[Input]:
        return list(self.variables.inputs.values())

    @property
    def labels(self) -> list[str]:
        """The categories or responses, if the prediction has several values."""
        return [str(label) for label in self.evaluator.target.value_labels]

    @property
    def outputs(self) -> list[Value]:
        """The means, with NaN for a row to which `predict` gives no number."""
        is_faulty = any_of(self.variables.faults)
        return [where(is_faulty, np.nan, mean) for mean in self.means]

    @property
    def is_exact(self) -> bool:
        """Whether it is `predict`'s mean. A posterior's is averaged after any inverse link."""
        target = self.evaluator.target
        is_linear = target.function is None and target.link.name == "identity"
        return is_linear or self.evaluator.fitted.belief().root is not None


def evaluator_of(fitted: Fitted) -> Evaluator:
    """The evaluator of `predict`, if its target depends on a row only through the predictors."""
    name = fitted.structure.family.name
    if fitted.completion is not None:
        raise NotExportable(
            f"A model with mi() cannot be exported, since it integrates over each gap. {_MEND}"
        )
    evaluator = answerer_of(fitted).evaluator(Estimand())
    target = evaluator.target
    if fitted.structure.mean is not None:
        raise NotExportable(f"A non-linear mean cannot be exported. {_MEND}")
    if target.is_survival or target.variables or evaluator.row_variables:
        raise NotExportable(
            f"The prediction of the family {name} cannot be exported, since it needs more of a "
            f"row than the linear predictors. {_MEND}"
        )
    return evaluator


def scoring_of(fitted: Fitted) -> Scoring:
    """The graph of a fit. Whatever has no such form is refused by name."""
    evaluator, structure = evaluator_of(fitted), fitted.structure
    variables = Variables(structure.variables, structure.fills)
    centre = fitted.belief().centre
    predictors = {}
    for name in evaluator.target.predictors:
        terms = [placed for placed in evaluator.terms if placed.predictor == name]
        parts = [part for placed in terms for part in _term(placed, centre, variables)]
        offsets = [_offset(label, variables) for label in evaluator.offsets_of(name)]
        predictors[name] = total([*parts, *offsets, evaluator.target.level])
    return Scoring(evaluator, variables, means_of(evaluator, predictors))


def _term(placed: Placed, centre: Array, variables: Variables) -> list[Value]:
    try:
        if (products := placed.term.products(centre[placed.places])) is None:
            raise NotExportable("it is a latent process, has a boundary, or changes over time")
        return [product_node(product, variables) for product in products]
    except NotExportable as reason:
        raise NotExportable(
            f"{placed.label} cannot be exported: {reason}. Write the term in another way, or "
            "score with predict()."
        ) from None


def _offset(label: str, variables: Variables) -> Value:
    try:
        return variables.numbers(label)[0]
    except NotExportable as reason:
        raise NotExportable(
            f"offset({label}) cannot be exported: {reason}. Compute it as a column beforehand."
        ) from None


def means_of(evaluator: Evaluator, predictors: dict[str, Value]) -> list[Value]:
    """The prediction from the linear predictors, by the formulas of the link and the family."""
    fitted, target = evaluator.fitted, evaluator.target
    family = fitted.structure.family
    try:
        with np.errstate(all="ignore"):
            if target.function is None:
                sums = target.sums or [target.predictors]
                return [target.link.inverse(total([predictors[n] for n in each])) for each in sums]
            at = fitted.observation_model.parameters.at(predictors, fitted.theta)
            if not target.value_labels:
                return [total([family.expectation(at)])]
            one = np.ones(1)
            categories = [Observations(k * one, one, one) for k in range(len(target.value_labels))]
            return [total([np.exp(family.log_density(NumericOps, y, at))]) for y in categories]
    except (NotExportable, TypeError, AttributeError) as error:
        reason = error if isinstance(error, NotExportable) else "it has no closed form"
        raise NotExportable(
            f"The {target.name} of the family {family.name} cannot be exported: {reason}. {_MEND}"
        ) from error
