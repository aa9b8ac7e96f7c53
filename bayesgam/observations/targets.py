"""What a question asks of each row, such as the mean of the response or a log odds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesgam.errors import ModelError, warn
from bayesgam.families.base import Family
from bayesgam.families.links import Link
from bayesgam.families.observed import Values
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.response.reading import Response
from bayesgam.state import Array


@dataclass(frozen=True, kw_only=True)
class Target:
    """A quantity that depends on some predictors, and what to call it.

    It is a `function` of the family's parameters if it has one. Otherwise it is the inverse `link`
    of the sum of the predictors, which a mode knows exactly and not only by draws.
    """

    predictors: tuple[str, ...]
    function: Callable[[Values], Array] | None = None
    link: Link = Link("identity")
    # If the `function` is the inverse of this link at a non-linear η, a mode has that η's tangent.
    tangent_link: Link | None = None
    left_out: tuple[str, ...] = ()  # the labels of terms that are no part of it
    level: float = 0.0  # a constant that is added to the sum
    variables: tuple[str, ...] = ()  # what it reads of a row, beside the terms' variables

    # Where a row has several values, their names and what they are. A `function` gives them along
    # a last axis. Without one, each is the sum of some of the predictors.
    value_labels: Sequence[object] = ()
    dimension: str = "category"
    sums: tuple[tuple[str, ...], ...] = ()
    causes: tuple[str, ...] = ()  # competing risks, each of which has all those values

    name: str = ""  # of a prediction, such as "mu"
    label: str = ""  # in the heading of an average, such as "weight" in "mean weight"
    axis_label: str = ""  # of an effect, where that differs from `label`
    caveat: str | None = None  # what the heading of an average must add to `label`
    is_survival: bool = False  # whether it builds up over a patient's whole time at risk
    is_of_response: bool = False  # whether it is on the scale of the response, or its probability

    @property
    def width(self) -> int:
        """How many values a row has."""
        return max(len(self.value_labels), 1) * max(len(self.causes), 1)


def mean_of(family: Family, at: Values) -> Array:
    """The family's `expectation`, with a warning where that is infinite."""
    means = family.expectation(at)
    if np.isinf(means).any():
        warn(
            f"The {family.prediction_name} of this {family.name} response may be infinite, since "
            "its tail is heavy. Ask for parameter='mu', or for a prediction interval."
        )
    return means


def parameters_target(parameters: Parameters, name: str = "") -> Target:
    """The target of an answer that reads all the family's parameters. Its value is the mean."""
    return Target(
        predictors=parameters.predictors, function=parameters.family.expectation, name=name
    )


def response_target(parameters: Parameters, response: Response | None) -> Target:
    """The mean of the whole response, in a family whose μ is something else."""
    family, variable = parameters.family, response_name(response)
    target = Target(
        predictors=parameters.predictors,
        function=partial(mean_of, family),
        name=family.prediction_name,
        label=variable,
        caveat=truncation_caveat(response),
        is_of_response=True,
    )
    if family.prediction_name == "mean":
        return target
    described = f"{family.prediction_name} of {variable}"
    return replace(target, axis_label=described, caveat=f"the {described}, and not its mean")


def probabilities_target(parameters: Parameters) -> Target:
    """The probability of each category of the response."""
    return Target(
        predictors=parameters.predictors,
        function=parameters.family.probabilities,
        value_labels=parameters.family.categories,
        name="probability",
        label="probability",
        is_of_response=True,
    )


def parameter_target(parameters: Parameters, name: str, scale: str, title: str) -> Target:
    """One of the family's parameters, which an average calls by this `title`."""
    link = parameters.link_of(name)
    is_linked = scale == "link" and link.name != "identity"
    target = Target(
        predictors=(name,), name=name, label=f"{link.name} {title}" if is_linked else title
    )
    if name in parameters.predictors:
        return replace(target, link=link) if scale == "response" else target
    if not parameters.family.joint_uncertainty:
        raise ModelError(
            f"No formula models {name}, so it is the same in every row. Read it from "
            f"variance_components(), or add the formula '{name} ~ ...'."
        )

    def in_each_row(at: Values) -> Array:
        values = np.broadcast_to(at[name], np.shape(at["eta"]))
        return values if scale == "response" else link(values)

    return replace(target, predictors=parameters.predictors, function=in_each_row)


def mu_target(
    parameters: Parameters, response: Response | None, scale: str, is_named: bool
) -> Target:
    """μ, which takes the response's name if it is its mean and the user did not name it."""
    family, variable = parameters.family, response_name(response)
    title = variable if family.mu_is_mean and not is_named else "mu"
    target = parameter_target(parameters, parameters.mu, scale, title)
    if scale == "link":
        return target
    caveat = truncation_caveat(response)
    if not (is_named or family.mu_is_mean):
        caveat = f"mu, which is not the mean of {variable}"
    axis_label = variable if family.mu_is_mean else f"mu of {variable}, not its mean"
    if response is None or family.predicts_expectation:
        axis_label = "mu"
    return replace(target, axis_label=axis_label, caveat=caveat, is_of_response=True)


def response_name(response: Response | None) -> str:
    """What to call the response in a mean, which is that before any truncation."""
    if response is None:
        return "predictor"
    return "untruncated " * response.is_truncated + response.variable


def truncation_caveat(response: Response | None) -> str | None:
    """What a mean must say if the response is truncated, since it then differs from the data's."""
    if response is None or not response.is_truncated:
        return None
    return f"{response.variable} before truncation"
