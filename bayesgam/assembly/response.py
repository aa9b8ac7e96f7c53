"""The response: how it is read from the data, and whether the family can produce it."""

from dataclasses import replace

import numpy as np

from bayesgam.errors import DataError, listing
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.families.base import Family, Observations
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Factor, Numeric, as_factor
from bayesgam.tables.table import Table, refuse_disguised_numbers
from bayesgam.terms.base import codes_of


@frozen("response")
class Response:
    variable: str
    weights: str | None = None  # the variable that holds them
    levels: tuple[str, ...] = ()  # of a categorical response; of two, the second is success
    trials: str | None = None  # where each row's size comes from: "cbind" or "weights"

    def observations(self, frame: Table) -> Observations:
        ones = np.ones(len(frame))
        weights = as_numbers(self.weights, frame[self.weights], frame) if self.weights else ones
        if self.levels:
            return Observations(
                codes_of(self.variable, frame, self.levels).astype(float), weights, ones
            )
        y = as_numbers(self.variable, frame[self.variable], frame)
        if self.trials == "cbind":
            trials = y.sum(axis=1)
            return Observations(y[:, 0] / np.where(trials > 0, trials, 1), weights, trials)
        return Observations(y, ones, weights) if self.trials else Observations(y, weights, ones)


def read_response(name: str, weights: str | None, family: Family, frame: Table) -> Response:
    """Settle how the response is coded, and refuse what the family cannot produce."""
    response, column = Response(name, weights), frame[name]
    if weights:
        values = as_numbers(weights, frame[weights], frame)
        if values.ndim > 1 or not values.any():
            raise DataError("The weights must be one number per row, and not all zero.")
    elif family.has_exposure:
        raise DataError("exposure=TRUE needs the exposures. Pass their column as weights=.")

    if isinstance(column, Numeric) and column.values.ndim > 1:
        if not family.has_trials or column.values.shape[1] != 2:
            raise DataError(
                f"The response {name} is a matrix. Only cbind(successes, failures) can be one, "
                'with family="binomial".'
            )

        response = replace(response, trials="cbind")
    elif family.categorical:
        response = replace(response, levels=_categories(name, family, frame))
    elif family.has_trials and isinstance(column, Factor):
        if len(column.levels) > 2:
            refuse_disguised_numbers(name, column, frame)
            raise DataError(
                f"The response {name} has {len(column.levels)} levels "
                f"({listing(column.levels, 5)}), and {family.name} needs two. Write {name} == "
                f"'{column.levels[-1]}', or use ordinal."
            )
        response = replace(response, levels=column.levels)
    data = response.observations(frame)
    if weights and not response.trials and family.weights_are_sizes(data.y):
        response = replace(response, trials="weights")
    check_support(response, family, frame)
    used = data.y[data.mass > 0]
    if not len(used) or np.ptp(used) == 0:
        raise DataError(
            f"The response {name} is constant, so there is nothing to fit. Check the data."
        )
    return response


def check_support(response: Response, family: Family, frame: Table) -> None:
    """Refuse negative weights, and responses that the family cannot produce."""
    name, data = response.variable, response.observations(frame)
    whole = family.discrete and family.has_likelihood  # whether y times its size is a count
    weights = data.size if response.trials == "weights" else data.weights
    if (weights < 0).any():
        raise DataError(
            f"The weights ({response.weights}) are negative in {frame.name_rows(weights < 0)}. "
            "Make them zero or more."
        )
    if response.trials == "cbind":
        values = as_numbers(name, frame[name], frame)
        bad = (values < 0) | (_fractional(values) & whole)
        _refuse(bad.any(axis=1), name, frame, "Successes and failures are counts 0, 1, 2, ...")
    needs = f"The family {family.name} needs {family.support}."
    if whole and family.takes_exposure and response.trials:
        bad = (data.y < 0) | _fractional(data.y * weights)
        _refuse(bad, name, frame, f"{needs} Here a rate times its weight is not a count.")
        return
    _refuse(~family.allows(data.y), name, frame, needs)
    if whole and family.has_trials and response.trials != "cbind" and (data.y % 1).any():
        bad = _fractional(data.y * weights) | _fractional(weights)
        _refuse(bad, name, frame, f"{needs} For other shares, use quasibinomial or beta.")


def _fractional(values: Array) -> Array:
    """With slack for shares and rates that were rounded to about six digits."""
    return np.abs(values - np.round(values)) > np.maximum(1e-3, 5e-6 * np.abs(values))


def _refuse(bad: Array, name: str, frame: Table, advice: str) -> None:
    if bad.any():
        first = frame[name].display()[bad][0]
        raise DataError(
            f"The response {name} is outside the family's support in {frame.name_rows(bad)} (such "
            f"as {first}). {advice}"
        )


def _categories(name: str, family: Family, frame: Table) -> tuple[str, ...]:
    column = frame[name]
    unordered = isinstance(column, Factor) and not column.ordered and column.origin != "enum"
    if family.ordered_categories and unordered and len(as_factor(column).levels) > 2:
        raise DataError(
            f"The levels of {name} have no order. Make it an ordered categorical, or write "
            f"ordered({name}, levels=c(...)) from lowest to highest."
        )
    if isinstance(column, Numeric):
        advice = f"The family {family.name} needs whole numbers or levels."
        _refuse(column.values % 1 > 0, name, frame, advice)
    levels = as_factor(column).levels
    if len(levels) > 50:
        raise DataError(
            f"The response {name} has {len(levels)} categories; {family.name} takes up to 50."
        )
    return levels
