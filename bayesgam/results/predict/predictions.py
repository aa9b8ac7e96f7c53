"""An evaluator at the user's rows, and the answers that need nothing more."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import DataError, ModelError
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.targets import Target, truncation_caveat
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Quantity
from bayesgam.results.evaluation.evaluator import Evaluator, RowValues
from bayesgam.results.evaluation.extrapolation import outside_fit, warn_of_extrapolation
from bayesgam.results.evaluation.inputs import Inputs, as_source, available, read_inputs
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.evaluation.term_sums import Linear


class Prediction:
    """An evaluator at new rows, or else at the training rows. Incomplete rows are left blank."""

    def __init__(self, evaluator: Evaluator, new: Any) -> None:
        self.evaluator = evaluator
        self.fitted = fitted = evaluator.fitted
        self.structure = structure = fitted.structure
        self.belief = evaluator.belief
        self.source = None if new is None else as_source(structure, new)
        if self.source is None:
            frame = fitted.whole().frame
            self.inputs = Inputs(frame, frame.index, np.ones(len(frame), dtype=bool))
            return
        for name, message in evaluator.row_variables.items():
            if not available(structure, self.source, name):
                raise DataError(message)
        self.inputs = read_inputs(structure, self.source, evaluator.variables, evaluator.terms)
        excesses = outside_fit(fitted, evaluator.terms, self.inputs.frame)
        is_by_choice = evaluator.request.new_groups != "error"
        warn_of_extrapolation(e for e in excesses if not (e.is_new_group and is_by_choice))

    @property
    def size(self) -> int:
        """The number of complete rows."""
        return len(self.inputs.frame)

    def linear_mu(self, rows: slice) -> Linear:
        """The predictor of μ."""
        return self.evaluator.linear(self.inputs.frame.take(rows), self.structure.parameters.mu)

    def parameters(self, rows: slice, centre: bool = False) -> dict[str, Any]:
        """The family's parameters as draws by rows, which is how a family takes them.

        In a population, each draw of each row belongs to a new group.
        """
        evaluator, frame = self.evaluator, self.inputs.frame.take(rows)
        etas = evaluator.etas(frame, centre)
        if evaluator.population and not centre:
            generator = self.belief.stream.generator("population", rows.start or 0)
            effects = evaluator.population.draws(frame, generator)
            etas |= {name: etas[name] + values for name, values in effects.items()}
        at = evaluator.parameters(etas, frame, centre)
        return {name: v[:, None] if np.ndim(v) == 1 else np.transpose(v) for name, v in at.items()}

    def quantity(self, target: Target | None = None) -> Quantity:
        """The evaluator's target, or another that reads no more of the rows."""
        evaluator = self.evaluator if target is None else replace(self.evaluator, target=target)
        return evaluator.quantity(self.size, self.inputs.frame.take)

    def answer(self, label: str, quantity: Quantity, value_labels: Sequence[object] = ()) -> Answer:
        index, present = self.inputs.index, self.inputs.present
        names = tuple(map(str, value_labels))
        dimension = self.evaluator.target.dimension
        return Answer(
            label, quantity, self.belief, index, present, value_labels=names, dimension=dimension
        )


def predict(evaluator: Evaluator, new: Any) -> Answer:
    """The evaluator's target in each row."""
    prediction, target = Prediction(evaluator, new), evaluator.target
    frame = prediction.inputs.frame

    def values_of(which: Evaluator) -> RowValues:
        return lambda rows, centre: which.at_frame(frame.take(rows), centre)

    evaluator.warn_of_biased_population(prediction.size, values_of)
    answer = prediction.answer(target.name, prediction.quantity(), target.value_labels)
    caveat = truncation_caveat(evaluator.fitted.structure.response)
    return replace(answer, notes={"scope": caveat}) if caveat and target.is_of_response else answer


def linear_predictors(fitted: Fitted, new: Any, asked: Estimand) -> Answer:
    """All the predictors, side by side. A new response or a centile depends on nothing else."""
    names = tuple(fitted.structure.named)
    target = Target(predictors=names, sums=tuple((name,) for name in names), value_labels=names)
    return predict(Evaluator.of(fitted, target, asked), new)


def return_level(fitted: Fitted, period: float, new: Any, request: Request) -> Answer:
    """The level that the maximum of one block in `period` exceeds."""
    family = fitted.structure.family
    if not family.block_maxima:
        raise ModelError(f"Return levels are for the family gev, not {family.name}.")
    if not period > 1:
        raise ModelError("A return period is a number of blocks above 1, such as 100.")
    target = Target(
        predictors=fitted.observation_model.predictors,
        function=lambda at: family.return_level(at, period),
        name=f"{period:g}-block return level",
    )
    return predict(Evaluator.of(fitted, target, Estimand(request=request)), new)
