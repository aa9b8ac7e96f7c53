"""Predictions and effects where each category or response has a linear predictor."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import ModelError, choose
from bayesgam.families.shared.outcomes import Outcomes
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects import term_effects
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.effects.response_effects import response_effect
from bayesgam.results.evaluation.answer import Answer, side_by_side, with_labels
from bayesgam.results.evaluation.bands import Quantity, constant
from bayesgam.results.evaluation.new_weights import new_observations
from bayesgam.results.evaluation.term_sums import Linear, linear_quantity, sum_of
from bayesgam.results.predict import predictions
from bayesgam.results.predict.predictions import Prediction, Request
from bayesgam.state import Array
from bayesgam.structure.structure import Structure

_SIMULATED_ROWS = 100  # that share a stream of random numbers


def _layout(structure: Structure) -> Outcomes:
    assert structure.family.outcomes is not None
    return structure.family.outcomes


def named(structure: Structure, parameter: str | None, with_reference: bool) -> list[str]:
    """The outcomes that `parameter` means, in the response's order; none, for another parameter."""
    family, layout = structure.family, _layout(structure)
    names = [n for n in family.categories or layout.names if with_reference or n in layout.names]
    if parameter is None:
        return names
    if not isinstance(parameter, str):
        raise ModelError(f"parameter must be one name, such as {names[-1]!r}, not {parameter!r}.")
    if parameter in names:
        return [parameter]
    others = tuple(p.name for p in family.parameters if p.name not in layout.parameters)
    layout.parameter_named(parameter, others)
    return []


def predictors_of(structure: Structure, name: str) -> list[str]:
    """Those that add up to an outcome's η."""
    layout = _layout(structure)
    sources = layout.sources(layout.names.index(name))
    return [k for k, predictor in structure.named.items() if k in sources]


def _eta(prediction: Prediction, name: str) -> Quantity:
    structure, request = prediction.structure, prediction.request
    own = predictors_of(structure, name)
    terms = [placed for placed in prediction.terms if placed.predictor in own]

    def linear(rows: slice) -> Linear:
        frame = prediction.inputs.frame.take(rows)
        offsets = [structure.named[k].written_offset(frame) for k in own if prediction.offsets]
        return sum_of(structure, terms, frame, sum(offsets), request.new_groups)

    return linear_quantity(prediction.size, linear, prediction.belief)


def _together(structure: Structure, answers: dict[str, Answer], label: str) -> Answer:
    return side_by_side(answers, label, "category" if structure.family.categorical else "response")


def predict(
    fitted: Fitted, new: Any, scale: str, parameter: str | None, request: Request
) -> Answer:
    """Probabilities, log odds or means: of all the outcomes, or of the one that is named."""
    choose("scale", scale, ("response", "link"))
    structure, family, layout = fitted.structure, fitted.structure.family, _layout(fitted.structure)
    as_probability = family.categorical and scale == "response"
    names = named(structure, parameter, with_reference=as_probability)
    if not names:
        assert parameter is not None
        meant = layout.parameter_named(parameter, (parameter,))
        return replace(predictions.predict(fitted, new, scale, meant, request), label=parameter)
    if as_probability and parameter is None:
        return predictions.predict(fitted, new, scale, None, request)
    if as_probability:
        prediction = Prediction(fitted, new, request)
        quantity = prediction.derived(functools.partial(family.outcome_mean, names[0]))
        return prediction.answer(f"probability of {names[0]}", quantity)
    needed = [k for k in structure.named if any(k in predictors_of(structure, n) for n in names)]
    prediction = Prediction(fitted, new, request, needed)
    label = f"log odds against {layout.reference}" if family.categorical else "mean"
    answers = {
        name: prediction.answer(f"{name}: {label}", _eta(prediction, name)) for name in names
    }
    return _together(structure, answers, label) if parameter is None else answers[parameter]


def simulate(fitted: Fitted, new: Any, weights: Any, request: Request) -> Answer:
    """New categories, as their places among the levels, or else new responses, drawn jointly."""
    family = fitted.structure.family
    if not family.categorical:
        return predict_response(fitted, new, weights, request, None)
    answer = predictions.predict_response(fitted, new, weights, request, True)
    return with_labels(answer, family.categories)


def predict_response(
    fitted: Fitted, new: Any, weights: Any, request: Request, parameter: str | None
) -> Answer:
    """New values of all the responses, or of the one that is named."""
    structure, family, layout = fitted.structure, fitted.structure.family, _layout(fitted.structure)
    if family.categorical:
        raise ModelError(
            "Categories without an order have no prediction interval. predict() gives their "
            "probabilities, and simulate() draws them."
        )
    if not (names := named(structure, parameter, with_reference=False)):
        raise ModelError(f"A prediction interval is for a response, which {parameter} is not.")
    prediction = Prediction(fitted, new, request)
    sizes = new_observations(structure, prediction.source, prediction.inputs, weights)

    def at(rows: slice, centre: bool) -> dict[str, Any]:
        values = prediction.at(rows, centre).items()
        return {name: np.transpose(v) if np.ndim(v) != 1 else v[:, None] for name, v in values}

    # Fixed blocks of rows, so that each response of a row comes from the same joint draw.
    @functools.lru_cache(maxsize=8)
    def block(number: int) -> Array:
        rows = slice(number * _SIMULATED_ROWS, (number + 1) * _SIMULATED_ROWS)
        generator = prediction.belief.stream.generator("responses", number)
        return family.random(generator, sizes.take(rows), at(rows, False)).T

    def answer(name: str) -> Answer:
        k, mean = layout.names.index(name), _eta(prediction, name)

        def draws(rows: slice) -> Array:
            start, stop, _ = rows.indices(prediction.size)
            first, skipped = divmod(start, _SIMULATED_ROWS)
            blocks = [block(b)[k] for b in range(first, (stop - 1) // _SIMULATED_ROWS + 1)]
            return np.vstack(blocks)[skipped : skipped + stop - start]

        def sd(rows: slice) -> Array:
            assert mean.sd is not None
            noise = family.variance(sizes.take(rows), at(rows, True))[0, :, k]
            return np.sqrt(mean.sd(rows) ** 2 + noise)

        is_normal = mean.sd is not None and len(structure.predictors) == len(layout.parameters)
        centre = mean.centre or (lambda rows: mean.draws(rows).mean(axis=1))
        quantity = Quantity(
            prediction.size,
            draws,
            centre,
            sd if is_normal else None,
            df=constant(prediction.size, _df(fitted, name)),
        )
        return prediction.answer(name, quantity)

    answers = {name: answer(name) for name in names}
    return _together(structure, answers, "response") if parameter is None else answers[parameter]


def _df(fitted: Fitted, name: str) -> float:
    """The residual degrees of freedom of one response."""
    own = predictors_of(fitted.structure, name)
    return max(fitted.count - sum(edf for p, edf in fitted.edf.items() if p.predictor in own), 1.0)


def effect(
    fitted: Fitted, names: str | Sequence[str], view: View, scale: str, others: str, intercept: bool
) -> Answer:
    """A label that several outcomes' terms have gives a curve for each, as `parameter` would."""
    choose("scale", scale, ("link", "response"))
    structure, layout = fitted.structure, _layout(fitted.structure)
    listed: list[Any] = list(names) if isinstance(names, list | tuple) and names else [names]
    if scale == "response" and (shown := _moved_by(structure, listed, view.parameter)):
        found = [placed for name in listed for placed in structure.find(name)]
        terms = list({placed.term.label: placed for placed in found}.values())
        term_effects.check_response_options(others, intercept)
        answers = {
            name: response_effect(fitted, terms, replace(view, parameter=name), others)
            for name in shown
        }
        label = "probability" if structure.family.categorical else "mean"
        return _together(structure, answers, label) if shown[1:] else answers[shown[0]]
    holders = [{placed.predictor for placed in structure.find(name)} for name in listed]
    if view.parameter is not None or len(holders[0]) < 2 or any(h != holders[0] for h in holders):
        return term_effects.effect(fitted, names, view, scale, others, intercept)
    titles = [structure.titles[k] for k in structure.named if k in holders[0]]
    answers = {
        title: term_effects.effect(
            fitted, names, replace(view, parameter=title), scale, others, intercept
        )
        for title in titles
    }
    against = f", against {layout.reference}" if layout.reference else ""
    return _together(structure, answers, " + ".join(listed) + against)


def _moved_by(structure: Structure, listed: list[str], parameter: str | None) -> list[str]:
    """The outcomes whose means are asked for, as the covariates of these terms vary."""
    if parameter is not None:
        return named(structure, parameter, with_reference=True)
    terms: list[Placed] = [placed for name in listed for placed in structure.find(name)]
    if structure.family.categorical and not {placed.label for placed in terms} <= set(listed):
        return list(structure.family.categories)
    holders = {placed.predictor for placed in terms}
    names = named(structure, None, with_reference=False)
    return [name for name in names if holders.intersection(predictors_of(structure, name))]
