"""The answers that come once for each category or response: effects, new responses and scores."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np
import scipy

from bayesgam.errors import ModelError, choose
from bayesgam.families.observed import Values
from bayesgam.families.shared.several import SeveralPredictors
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.outcomes.model import SeveralOutcomes
from bayesgam.observations.targets import parameters_target
from bayesgam.results.answerer import Answerer
from bayesgam.results.compare.scores import HeldOutRows, crps
from bayesgam.results.effects import term_effects
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.effects.response_effects import response_effect
from bayesgam.results.evaluation.answer import Answer, side_by_side, with_labels
from bayesgam.results.evaluation.bands import Quantity, constant
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.new_weights import new_observations
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.inference.goodness import deviance
from bayesgam.results.predict.new_responses import mean_of
from bayesgam.results.predict.predictions import Prediction
from bayesgam.state import Array
from bayesgam.tables.table import Table

_SIMULATED_ROWS = 100  # that share a stream of random numbers


class OutcomesAnswerer(Answerer):
    """What categories and several responses have in common."""

    mean_label: ClassVar[str]  # of an outcome on the scale of the response

    def __init__(self, fitted: Fitted, model: SeveralOutcomes) -> None:
        super().__init__(fitted)
        self.model = model

    def _together(self, answers: dict[str, Answer], label: str) -> Answer:
        return side_by_side(answers, label, str(self.model.outcomes.name))

    def effect(
        self, names: str | Sequence[str], view: View, scale: str, others: str, intercept: bool
    ) -> Answer:
        """A label that several outcomes' terms have gives a curve for each of them."""
        choose("scale", scale, ("link", "response"))
        fitted, structure = self.fitted, self.fitted.structure
        listed: list[Any] = list(names) if isinstance(names, list | tuple) and names else [names]
        if scale == "response" and (shown := self._moved_by(listed, view.parameter)):
            found = [placed for name in listed for placed in structure.find(name)]
            terms = list({placed.term.label: placed for placed in found}.values())
            term_effects.check_response_options(others, intercept)
            answers = {
                name: response_effect(fitted, terms, replace(view, parameter=name), others)
                for name in shown
            }
            return self._together(answers, self.mean_label) if shown[1:] else answers[shown[0]]
        first, *later = [{placed.predictor for placed in structure.find(name)} for name in listed]
        if view.parameter is not None or len(first) < 2 or any(each != first for each in later):
            return super().effect(names, view, scale, others, intercept)
        views = [
            replace(view, parameter=t) for name, t in structure.titles.items() if name in first
        ]
        answers = {
            str(each.parameter): term_effects.effect(fitted, names, each, scale, others, intercept)
            for each in views
        }
        reference = self.model.layout.reference
        against = f", against {reference}" if reference else ""
        return self._together(answers, " + ".join(listed) + against)

    def _moved_by(self, labels: list[str], parameter: str | None) -> list[str]:
        """The outcomes whose means are asked for, as the covariates of these terms vary."""
        model = self.model
        if parameter is not None:
            return model.outcomes_named(parameter, with_reference=True)
        moved = {placed.predictor for name in labels for placed in self.fitted.structure.find(name)}
        outcomes = model.outcomes_named(None, with_reference=False)
        return [name for name in outcomes if moved.intersection(model.predictors_of(name))]

    def deviance_explained(self) -> float:
        """The null model has a constant and the offsets for each outcome, and the fit's scalars."""
        fitted, layout = self.fitted, self.model.layout
        data, offsets, named = fitted.whole().data, fitted.rows.offsets, fitted.structure.named
        names = layout.parameters[: len(layout.names)]
        bare = {**fitted.at, **{name: offsets[name] for name in layout.parameters}}
        gaps = [np.mean(layout.eta(k, fitted.at) - layout.eta(k, bare)) for k in range(len(names))]

        def null(steps: Array) -> float:
            levels = {
                name: offsets[name] + gap + step * named[name].spread
                for name, gap, step in zip(names, gaps, steps, strict=True)
            }
            return float(self.model.family.deviance(data, bare | levels).sum())

        least = scipy.optimize.minimize(null, np.zeros(len(names))).fun
        return float(1 - deviance(fitted) / least)


class CategoriesAnswerer(OutcomesAnswerer):
    mean_label = "probability"

    def _moved_by(self, labels: list[str], parameter: str | None) -> list[str]:
        """A term moves all probabilities, so all are shown unless its label names a category."""
        if parameter is None:
            found = {placed.label for name in labels for placed in self.fitted.structure.find(name)}
            if not found <= set(labels):
                return list(self.model.outcomes)
        return super()._moved_by(labels, parameter)

    def prediction_interval(self, new: Any, asked: Estimand, weights: Any, jointly: bool) -> Answer:
        raise ModelError(
            "Categories without an order have no prediction interval. predict() gives their "
            "probabilities, and simulate() draws them."
        )

    def simulate(self, new: Any, asked: Estimand, weights: Any, jointly: bool = True) -> Answer:
        """New categories, as their places among the levels."""
        return with_labels(super().simulate(new, asked, weights), self.model.family.categories)


class ResponsesAnswerer(OutcomesAnswerer):
    mean_label = "mean"

    def prediction_interval(self, new: Any, asked: Estimand, weights: Any, jointly: bool) -> Answer:
        if asked.scale != "response":
            return super().prediction_interval(new, asked, weights, jointly)  # which refuses
        return self.simulate(new, asked, weights)

    def simulate(self, new: Any, asked: Estimand, weights: Any, jointly: bool = True) -> Answer:
        """New values of all the responses, drawn jointly, or of the one that is named."""
        self.refuse_forecast(asked)
        fitted, model, family = self.fitted, self.model, self.model.family
        if not (names := model.outcomes_named(asked.parameter, with_reference=False)):
            raise ModelError(
                f"A prediction interval is for a response, which {asked.parameter} is not."
            )
        target = parameters_target(model.parameters)
        prediction = Prediction(Evaluator.of(fitted, target, asked), new)
        sizes = new_observations(fitted.structure, prediction.source, prediction.inputs, weights)

        # Fixed blocks of rows, so that each response of a row comes from the same joint draw.
        @lru_cache(maxsize=8)
        def block(number: int) -> Array:
            rows = slice(number * _SIMULATED_ROWS, (number + 1) * _SIMULATED_ROWS)
            generator = prediction.belief.stream.generator("responses", number)
            return family.random(generator, sizes.take(rows), prediction.parameters(rows)).T

        def answer(name: str) -> Answer:
            k, mean = (
                model.responses.index(name),
                prediction.quantity(model.target("response", name)),
            )

            def draws(rows: slice) -> Array:
                start, stop, _ = rows.indices(prediction.size)
                first, skipped = divmod(start, _SIMULATED_ROWS)
                blocks = [block(b)[k] for b in range(first, (stop - 1) // _SIMULATED_ROWS + 1)]
                return np.vstack(blocks)[skipped : skipped + stop - start]

            def sd(rows: slice) -> Array:
                assert mean.sd is not None
                noise = family.variance(sizes.take(rows), prediction.parameters(rows, True))
                return np.sqrt(mean.sd(rows) ** 2 + noise[0, :, k])

            is_normal = mean.sd is not None and len(model.predictors) == len(
                model.layout.parameters
            )
            df = constant(prediction.size, self._residual_df(name))
            quantity = Quantity(
                prediction.size, draws, mean_of(mean), sd if is_normal else None, df=df
            )
            return prediction.answer(name, quantity)

        answers = {name: answer(name) for name in names}
        return answers[asked.parameter] if asked.parameter else self._together(answers, "response")

    def _residual_df(self, response: str) -> float:
        terms = self.fitted.structure.terms_of(*self.model.predictors_of(response))
        return max(self.fitted.count - sum(self.fitted.edf[placed] for placed in terms), 1.0)

    def held_out_rows(self, evaluator: Evaluator, table: Table) -> HeldOutRows:
        return _HeldOutResponses(evaluator, table)


class _HeldOutResponses(HeldOutRows):
    family: SeveralPredictors

    def other_scores(self, at: Values, generator: np.random.Generator) -> dict[str, Array]:
        """Each response has its own CRPS and error."""
        replicates, scores = self.family.random(generator, self.data, at), {}
        for k, name in enumerate(self.model.responses):
            y = self.data.responses[:, k]
            scores[f"crps {name}"] = crps(replicates[..., k], y)
            scores[f"error {name}"] = self.error(y, partial(self.family.outcome_mean, name), at)
        return scores
