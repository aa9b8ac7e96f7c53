"""Predictions of a parameter, a new response, a category's probability or a return level."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesgam.assembly.build import ROW
from bayesgam.errors import ModelError, choose, suggest, warn
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.base import Family, Values
from bayesgam.families.links import Link
from bayesgam.families.shared.series import Series
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.scalar_belief import for_new_responses, with_uncertain_scalars
from bayesgam.fitted.skewness import at_posterior_mean
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.answer import Answer, with_labels
from bayesgam.results.evaluation.bands import Quantity, constant, from_rows
from bayesgam.results.evaluation.exclusions import read_exclusions
from bayesgam.results.evaluation.extrapolation import outside_fit, warn_of_extrapolation
from bayesgam.results.evaluation.headings import truncation_caveat
from bayesgam.results.evaluation.inputs import Inputs, as_source, read_inputs
from bayesgam.results.evaluation.new_weights import member_variable, new_members, new_observations
from bayesgam.results.evaluation.term_sums import Linear, linear_quantity, sum_of
from bayesgam.results.inference.parameters import residual_df
from bayesgam.results.predict.ratings import as_recorded, rating_values
from bayesgam.state import Array
from bayesgam.structure.structure import Structure


@dataclass(frozen=True)
class Request:
    """What a prediction includes."""

    exclude: str | Sequence[str] | None = None
    new_groups: str = "error"
    unconditional: bool = False
    seed: int = 0
    forecast: bool = False  # whether it is given the residuals of ar1() errors
    at_mean: bool = False  # whether a mode's centre is moved to the posterior's mean, as a check

    def belief(self, fitted: Fitted) -> Belief:
        belief = fitted.belief(self.unconditional, self.seed)
        return at_posterior_mean(fitted, belief) if self.at_mean else belief


class Prediction:
    """The linear predictors of some parameters, at new rows or else at the training rows."""

    def __init__(
        self,
        fitted: Fitted,
        new: Any,
        request: Request,
        predictors: Sequence[str] | None = None,
        also: Sequence[str] = (),
        reads_offsets: bool = True,
    ) -> None:
        """`also` names variables to read beside those of the terms."""
        self.fitted, self.request, self.structure = fitted, request, fitted.structure
        self.belief, structure = request.belief(fitted), fitted.structure
        if predictors is None:  # all parameters are read, and so the scalars too
            self.belief = with_uncertain_scalars(fitted, self.belief)
        self.predictors = list(structure.named if predictors is None else predictors)
        excluded, self.offsets = read_exclusions(structure, request.exclude, self.predictors)
        self.offsets &= reads_offsets
        self.terms: list[Placed] = [
            p for p in structure.placed if p.predictor in self.predictors and p not in excluded
        ]
        self.source = None if new is None else as_source(structure, new)
        needed = [name for placed in self.terms for name in placed.term.variables]
        needed += also
        needed += [
            name for k in self.predictors for name in structure.named[k].offsets if self.offsets
        ]
        if predictors is None:
            needed += member_variable(structure, self.source)
        if self.source is None:
            self.inputs = Inputs(
                fitted.whole().frame, fitted.frame.index, np.ones(len(fitted.frame), dtype=bool)
            )
        else:
            self.inputs = read_inputs(structure, self.source, needed, self.terms)
            warn_of_extrapolation(outside_fit(fitted, self.terms, self.inputs.frame))
        self.size = len(self.inputs.frame)

    def linear(self, predictor: str, rows: slice) -> Linear:
        frame = self.inputs.frame.take(rows)
        terms = [placed for placed in self.terms if placed.predictor == predictor]
        offset = self.structure.named[predictor].written_offset(frame) if self.offsets else 0.0
        return sum_of(self.structure, terms, frame, offset, self.request.new_groups)

    def at(self, rows: slice, centre: bool = False) -> dict[str, Any]:
        """The family's parameters as rows by draws; at the centre, there is one draw."""
        sums = {k: self.linear(k, rows) for k in self.predictors}
        at = parameters_at(self.structure, self.belief, sums, centre)
        return at | {"member": self._members[rows, None]} if self.structure.family.members else at

    @cached_property
    def _members(self) -> Array:
        return new_members(self.structure, self.inputs.frame)

    def derived(self, function: Callable[[dict[str, Any]], Array], width: int = 1) -> Quantity:
        """A function of the family's parameters, with `width` values per row on a last axis."""

        def of_rows(rows: slice, centre: bool) -> Array:
            return function(self.at(rows, centre))

        return from_rows(self.size, width, of_rows, self.belief)

    def answer(self, label: str, quantity: Quantity, categories: tuple[str, ...] = ()) -> Answer:
        return Answer(
            label,
            quantity,
            self.belief,
            self.inputs.index,
            self.inputs.present,
            categories=categories,
        )


def parameters_at(
    structure: Structure, belief: Belief, sums: Mapping[str, Linear], centre: bool
) -> dict[str, Any]:
    """The family's parameters as rows by draws, from some linear predictors by their numbers."""
    etas = {k: linear.values(belief, centre) for k, linear in sums.items()}
    return parameters_from(structure, belief, etas, centre)


def parameters_from(
    structure: Structure, belief: Belief, etas: Mapping[str, Array], centre: bool
) -> dict[str, Any]:
    hyper = belief.hyper_centre[None] if centre else belief.hyper
    return structure.parameters.at(etas, hyper.T[structure.first_scalar :])


def parameter_link(fitted: Fitted, parameter: str) -> Link:
    family = fitted.structure.family
    links = {"mu": family.transform} | {p.name: p.transform for p in family.parameters}
    if parameter not in links:
        raise ModelError(
            f"The family {family.name} has no parameter '{parameter}'. {suggest(parameter, links)}"
        )
    return links[parameter]


def modelling_predictor(structure: Structure, parameter: str) -> str:
    """The number of the formula that models one of the family's parameters."""
    modelled = [predictor.parameter for predictor in structure.predictors]
    if parameter not in modelled:
        raise ModelError(
            f"No formula models {parameter}, so it is the same in every row. Read it from "
            f"variance_components(), or add the formula '{parameter} ~ ...'."
        )
    return parameter


def predict(
    fitted: Fitted, new: Any, scale: str, parameter: str | None, request: Request
) -> Answer:
    """Without a `parameter`, the mean of the whole response, or else μ's linear predictor."""
    choose("scale", scale, ("response", "link"))
    if not isinstance(parameter, str | None):
        raise ModelError(f"parameter must be one name, such as 'mu', not {parameter!r}.")
    structure, family = fitted.structure, fitted.structure.family
    is_mean = parameter is None or (parameter == "mu" and bool(family.members))
    if is_mean and scale == "response" and family.predicts_expectation:
        prediction = Prediction(fitted, new, request)
        quantity = prediction.derived(partial(expectation, family))
        return _with_caveat(structure, prediction.answer(family.prediction_name, quantity))
    parameter = "mu" if parameter is None else parameter
    link = parameter_link(fitted, parameter)
    modelled = [predictor.parameter for predictor in structure.predictors]
    if family.categorical and (scale, parameter) == ("response", "mu"):
        prediction = Prediction(fitted, new, request)
        quantity = prediction.derived(family.probabilities, len(family.categories))
        return prediction.answer("probability", quantity, family.categories)
    if parameter not in modelled and family.joint_uncertainty:
        return _constant(Prediction(fitted, new, request), parameter, link, scale)
    k = modelling_predictor(structure, parameter)
    prediction = Prediction(fitted, new, request, [k])
    shown = link if scale == "response" else None
    quantity = linear_quantity(
        prediction.size,
        lambda rows: prediction.linear(k, rows),
        prediction.belief,
        shown,
    )
    answer = prediction.answer(parameter, quantity)
    return _with_caveat(structure, answer) if (scale, parameter) == ("response", "mu") else answer


def _with_caveat(structure: Structure, answer: Answer) -> Answer:
    caveat = truncation_caveat(structure)
    return replace(answer, notes={"scope": caveat}) if caveat else answer


def linear_predictors(fitted: Fitted, new: Any, request: Request) -> Answer:
    """All of them, side by side. A new response or a centile depends on nothing else."""
    prediction = Prediction(fitted, new, request)

    def of_rows(rows: slice, centre: bool) -> Array:
        sums = [prediction.linear(k, rows) for k in prediction.predictors]
        return np.stack([linear.values(prediction.belief, centre) for linear in sums], axis=-1)

    quantity = from_rows(prediction.size, len(prediction.predictors), of_rows, prediction.belief)
    return prediction.answer("linear predictor", quantity, tuple(fitted.structure.titles.values()))


def expectation(family: Family, at: Values) -> Array:
    means = family.expectation(at)
    if np.isinf(means).any():
        warn(
            f"The {family.prediction_name} of this {family.name} response may be infinite, since "
            "its tail is heavy. Ask for parameter='mu', or for a prediction interval."
        )
    return means


def _constant(prediction: Prediction, parameter: str, link: Link, scale: str) -> Answer:
    """A parameter that has no formula, in every row."""

    def values(at: Values) -> Array:
        each = np.broadcast_to(at[parameter], np.shape(at["eta"]))
        return each if scale == "response" else link(each)

    return prediction.answer(parameter, prediction.derived(values))


def predict_response(
    fitted: Fitted, new: Any, weights: Any, request: Request, jointly: bool = False
) -> Answer:
    """New responses, with the family's noise. A binomial's is the share of successes.

    Correlated errors matter only where the rows are looked at `jointly`.
    """
    prediction, family = Prediction(fitted, new, request), fitted.structure.family
    belief = prediction.belief = for_new_responses(fitted, request.belief(fitted))
    sizes = new_observations(fitted.structure, prediction.source, prediction.inputs, weights)

    assert fitted.structure.response is not None
    label = fitted.structure.response.variable

    def at(rows: slice) -> dict[str, Any]:
        values = prediction.at(rows).items()
        return {name: np.transpose(v) if np.ndim(v) != 1 else v[:, None] for name, v in values}

    def draws(rows: slice) -> Array:
        data = family.for_new_rows(
            sizes.take(rows), lambda vector: prediction.linear("mu", rows).matrix.dot(vector)
        )
        return family.random(belief.stream.generator("responses", rows.start), data, at(rows)).T

    family.warn_of_rough_distribution()
    if family.ordered_categories:
        return _ratings(prediction, label, draws)
    if jointly and family.series_variables and prediction.size:
        generator = belief.stream.generator("responses")
        series = _new_series(prediction)
        whole = family.replicate_response(generator, sizes, at(slice(None)), series).T
        return prediction.answer(label, Quantity(prediction.size, whole.__getitem__))
    if not family.has_mean:
        return prediction.answer(label, Quantity(prediction.size, draws))
    expected = prediction.derived(family.expectation)
    centre = expected.centre or (lambda rows: expected.draws(rows).mean(axis=1))
    sd = None
    if belief.root is not None and family.linear_normal and prediction.predictors == ["mu"]:
        noise = np.exp(fitted.structure.log_sigma(belief.hyper_centre)) / np.sqrt(sizes.weights)
        sd = lambda rows: np.hypot(prediction.linear("mu", rows).sd(belief), noise[rows])  # noqa: E731
    return prediction.answer(
        label,
        Quantity(
            prediction.size, draws, centre, sd, df=constant(prediction.size, residual_df(fitted))
        ),
    )


def _ratings(prediction: Prediction, label: str, codes: Callable[[slice], Array]) -> Answer:
    """Ordered categories as the user's numbers or, if they are text, as codes beside labels."""
    family = prediction.structure.family
    values = as_recorded(family, np.arange(float(len(family.categories))))
    expected = prediction.derived(lambda at: family.probabilities(at) @ values)
    centre = expected.centre or (lambda rows: expected.draws(rows).mean(axis=1))
    quantity = Quantity(prediction.size, lambda rows: as_recorded(family, codes(rows)), centre)
    answer = prediction.answer(label, quantity)
    return with_labels(answer, family.categories) if rating_values(family) is None else answer


def _new_series(prediction: Prediction) -> Series | None:
    family = prediction.structure.family
    source, inputs = prediction.source, prediction.inputs
    if source is None:
        return family.error_series(inputs.frame)
    variables = {n: prediction.structure.variables[n] for n in family.series_variables}
    names = [name for variable in variables.values() for name in variable.inputs]
    table = source.table(names, {ROW: np.arange(len(source.index))}).take(inputs.present)
    return family.error_series(evaluate_all(variables.values(), table))


def return_level(fitted: Fitted, period: float, new: Any, request: Request) -> Answer:
    family = fitted.structure.family
    if not family.block_maxima:
        raise ModelError(f"Return levels are for the family gev, not {family.name}.")
    if not period > 1:
        raise ModelError("A return period is a number of blocks above 1, such as 100.")
    prediction = Prediction(fitted, new, request)
    return prediction.answer(
        f"{period:g}-block return level",
        prediction.derived(lambda at: family.return_level(at, period)),
    )
