"""New responses with the family's noise, for `simulate` and for prediction intervals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.families.observed import Observations
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.targets import parameters_target
from bayesgam.results.evaluation.answer import Answer, with_labels
from bayesgam.results.evaluation.bands import Quantity, constant
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.new_weights import new_observations
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.predict.predictions import Prediction
from bayesgam.results.predict.ratings import as_recorded, rating_values
from bayesgam.state import Array


def response_prediction(
    fitted: Fitted, new: Any, asked: Estimand, variables: tuple[str, ...] = ()
) -> Prediction:
    """The family's parameters at some rows, under the belief that suits new responses.

    Its target is their mean, and has the response's name. It also reads any `variables`.
    """
    if (response := fitted.structure.response) is None:
        raise ModelError(
            "A Predictor has no likelihood, so it cannot give new responses or a prediction "
            "interval. Put its predict_draws through your own likelihood, or use "
            "pm.sample_posterior_predictive."
        )
    target = parameters_target(fitted.structure.parameters, response.variable)
    target = replace(target, variables=variables)
    return Prediction(Evaluator.of(fitted, target, asked, for_responses=True), new)


def independent_responses(prediction: Prediction, weights: Any) -> Answer:
    """New responses, drawn row by row. A binomial's is the share of successes."""
    fitted, belief, name = prediction.fitted, prediction.belief, prediction.evaluator.target.name
    model, family = fitted.observation_model, fitted.structure.family
    sizes = new_observations(fitted.structure, prediction.source, prediction.inputs, weights)
    model.warn_of_rough_distribution()

    def draws(rows: slice) -> Array:
        data = model.new_observations(
            sizes.take(rows), lambda v: prediction.linear_mu(rows).matrix.dot(v)
        )
        generator = belief.stream.generator("responses", rows.start)
        return family.random(generator, data, prediction.parameters(rows)).T

    if family.ordered_categories:
        return _ratings(prediction, draws)
    if not family.has_mean:
        return prediction.answer(name, Quantity(prediction.size, draws))
    centre, df = mean_of(prediction.quantity()), constant(prediction.size, fitted.residual_df)
    quantity = Quantity(prediction.size, draws, centre, _normal_sd(prediction, sizes), df=df)
    return prediction.answer(name, quantity)


def mean_of(quantity: Quantity) -> Callable[[slice], Array]:
    """What a table gives as the mean: a mode's value at its estimate, or the mean of the draws."""
    return quantity.centre or (lambda rows: quantity.draws(rows).mean(axis=1))


def _normal_sd(prediction: Prediction, sizes: Observations) -> Callable[[slice], Array] | None:
    """The sd of a new response, where a mode makes that a Student's t."""
    structure, belief = prediction.structure, prediction.belief
    is_normal = structure.family.linear_normal and list(structure.named) == ["mu"]
    if belief.root is None or not is_normal or prediction.evaluator.population:
        return None
    noise = np.exp(structure.log_sigma(belief.hyper_centre)) / np.sqrt(sizes.weights)
    return lambda rows: np.hypot(prediction.linear_mu(rows).sd(belief), noise[rows])


def _ratings(prediction: Prediction, codes: Callable[[slice], Array]) -> Answer:
    """Ordered categories as the user's numbers or, if they are text, as codes beside labels."""
    family, target = prediction.structure.family, prediction.evaluator.target
    values = as_recorded(family, np.arange(float(len(family.categories))))
    mean = prediction.quantity(
        replace(target, function=lambda at: family.probabilities(at) @ values)
    )
    quantity = Quantity(
        prediction.size, lambda rows: as_recorded(family, codes(rows)), mean_of(mean)
    )
    answer = prediction.answer(target.name, quantity)
    return with_labels(answer, family.categories) if rating_values(family) is None else answer
