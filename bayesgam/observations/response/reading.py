"""The response: how it is read from the data, and whether the family can produce it."""

from dataclasses import replace

import numpy as np

from bayesgam.errors import DataError, listing
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.families.base import Family
from bayesgam.families.observed import INTERVAL, LEFT, RIGHT, SEEN, Observations
from bayesgam.formula.response import ResponseSpec
from bayesgam.formula.syntax import Node, label
from bayesgam.observations.response import censoring
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Factor, Numeric, as_factor
from bayesgam.tables.table import Table, refuse_disguised_numbers
from bayesgam.terms.levels import codes_of


@frozen("response")
class Response:
    variable: str
    weights: str | None = None  # the variable that holds them
    levels: tuple[str, ...] = ()  # of a categorical response; of two, the second is success
    trials: str | None = None  # where each row's size comes from: "cbind" or "weights"
    # The variables of cens(), trunc(), se() and Surv():
    censoring: str | None = None  # each row's side or, with an `event`, its status
    event: float | None = None  # the status that marks an event
    upper: str | None = None
    lowest: str | None = None
    highest: str | None = None
    error: str | None = None
    has_entry: bool = False  # whether `lowest` is a time of entry, which new rows do not have
    is_paired: bool = False  # whether it is mgcv's two columns of censored values
    others: tuple[str, ...] = ()  # the later responses, where there are several
    member: str | None = None  # the variable that numbers each row's family
    frequencies: str | None = None  # the column by which the data's rows were repeated
    has_spans: bool = False  # whether some rows of Surv() seem to continue others
    rivals: tuple[str, ...] = ()  # the causes that compete with its own, and count as censoring

    def observations(self, frame: Table) -> Observations:
        data = self._values(frame)
        if self.others:
            columns = [as_numbers(name, frame[name], frame) for name in self.others]
            data = replace(data, responses=np.column_stack([data.y, *columns]))
        if self.censoring and self.event is not None:
            status = censoring.one_number_each(self.censoring, frame)
            data = replace(data, side=np.where(status == self.event, SEEN, RIGHT))
        elif self.censoring:
            data = replace(data, side=censoring.read_sides(self.censoring, frame))
        if self.upper:
            rows = np.flatnonzero(data.side == INTERVAL)  # the others need none
            upper = np.full(len(data), np.nan)
            upper[rows] = self._bound(self.upper, frame.take(rows), data.size[rows])
            data = censoring.settle_intervals(replace(data, upper=upper))
        return self.annotated(data, frame, self.annotations(for_new_rows=False))

    def annotations(self, for_new_rows: bool) -> dict[str, str]:
        """The variables that a response's distribution depends on, by field of `Observations`."""
        lowest = None if self.has_entry and for_new_rows else self.lowest
        named = {"lowest": lowest, "highest": self.highest, "error": self.error}
        named["member"] = self.member
        return {field: variable for field, variable in named.items() if variable}

    @property
    def is_truncated(self) -> bool:
        """Whether new responses have bounds, which a time of entry is not."""
        return bool({"lowest", "highest"} & set(self.annotations(for_new_rows=True)))

    def annotated(self, data: Observations, frame: Table, names: dict[str, str]) -> Observations:
        columns = {
            field: self._bound(name, frame, 1.0 if field == "error" else data.size)
            for field, name in names.items()
        }
        return replace(data, **columns)

    def _bound(self, name: str, frame: Table, size: Array | float) -> Array:
        """On the scale of y. Beside cbind(), it is given as a number of successes."""
        if self.levels:
            return codes_of(name, frame, self.levels).astype(float)
        values = censoring.one_number_each(name, frame)
        return values / np.where(size > 0, size, 1) if self.trials == "cbind" else values

    def _values(self, frame: Table) -> Observations:
        ones = np.ones(len(frame))
        weights = as_numbers(self.weights, frame[self.weights], frame) if self.weights else ones
        if self.levels:
            return Observations(
                codes_of(self.variable, frame, self.levels).astype(float), weights, ones
            )
        if self.is_paired:
            pairs = censoring.from_pairs(self.variable, frame)
            return Observations(weights=weights, size=ones, **pairs)
        y = as_numbers(self.variable, frame[self.variable], frame)
        if self.trials == "cbind":
            trials = y.sum(axis=1)
            return Observations(y[:, 0] / np.where(trials > 0, trials, 1), weights, trials)
        return Observations(y, ones, weights) if self.trials else Observations(y, weights, ones)


def _named(spec: ResponseSpec, weights: str | None, frame: Table) -> Response:
    def name(node: Node | None) -> str | None:
        return None if node is None else label(node)

    return Response(
        variable=label(spec.value),
        weights=weights,
        censoring=name(spec.side or spec.event),
        event=censoring.event_code(label(spec.event), frame) if spec.event else None,
        upper=name(spec.upper),
        lowest=name(spec.lowest),
        highest=name(spec.highest),
        error=name(spec.error),
        member=name(spec.member),
        has_entry=spec.has_entry,
    )


def read_response(
    spec: ResponseSpec, weights: str | None, family: Family, frame: Table
) -> Response:
    """Settle how the response is coded: its levels, and the source of any trials."""
    return _coded(_named(spec, weights, frame), family, frame)


def check_values(response: Response, spec: ResponseSpec, family: Family, frame: Table) -> None:
    """Refuse rows that contradict themselves, or that the family cannot produce."""
    name, data = response.variable, response.observations(frame)
    if spec.is_time:
        censoring.check_times(name, response.lowest if spec.has_entry else None, data, frame)
    if response.error:
        censoring.check_errors(response.error, data.error, frame, spec.residual_sd)
    censoring.check_bounds(name, data, frame, family.discrete)
    check_support(response, family, frame)


def check_information(name: str, family: Family, used: Observations) -> None:
    """Refuse rows with weight that together cannot inform the parameters."""
    if len(used):
        censoring.check_information(name, used, family.discrete)
        family.check_response(name, used)
    if not len(used) or np.ptp(used.y) == np.ptp(used.side) == 0:
        raise DataError(
            f"The response {name} is constant, so there is nothing to fit. Check the data."
        )


def _coded(response: Response, family: Family, frame: Table) -> Response:
    """The response with its levels, and the source of its trials or exposures."""
    name, weights, column = response.variable, response.weights, frame[response.variable]
    if weights:
        values = as_numbers(weights, frame[weights], frame)
        if values.ndim > 1 or not values.any():
            raise DataError("The weights must be one number per row, and not all zero.")
    elif family.has_exposure:
        raise DataError("exposure=TRUE needs the exposures. Pass their column as weights=.")

    if isinstance(column, Numeric) and column.values.shape[1:] == (2,) and family.paired_bounds:
        if response.censoring:
            raise DataError(f"The two columns of {name} say how it is censored. Remove cens().")
        return replace(response, is_paired=True)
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
                f"'{column.levels[-1]}', or use ordinal or categorical."
            )
        response = replace(response, levels=column.levels)
    data = response.observations(frame)
    if weights and not response.trials and family.weights_are_sizes(data.y):
        response = replace(response, trials="weights")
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
        refuse_responses(
            bad.any(axis=1), name, frame, "Successes and failures are counts 0, 1, 2, ..."
        )
    needs = f"The family {family.name} needs {family.support}."
    if whole and family.takes_exposure and response.trials:
        bad = (data.y < 0) | _fractional(data.y * weights)
        refuse_responses(bad, name, frame, f"{needs} Here a rate times its weight is not a count.")
        return
    refuse_responses(~_is_possible(family, data), name, frame, needs)
    if whole and family.has_trials and response.trials != "cbind" and (data.y % 1).any():
        bad = _fractional(data.y * weights) | _fractional(weights)
        refuse_responses(bad, name, frame, f"{needs} For other shares, use quasibinomial or beta.")


def _is_possible(family: Family, data: Observations) -> Array:
    """A bound may lie between two counts, and a lower one on the edge of the support."""
    if np.all(data.side == SEEN):
        return family.allows(data.y) & np.isfinite(data.y)
    if family.discrete and not family.has_trials:
        bound = np.where(data.side == LEFT, np.floor(data.y), np.ceil(data.y))
        return family.allows(np.where(data.side == SEEN, data.y, bound))
    is_lower_end = np.isin(data.side, (RIGHT, INTERVAL))
    return family.allows(data.y) | (is_lower_end & family.allows(np.nextafter(data.y, np.inf)))


def _fractional(values: Array) -> Array:
    """Which values are not whole, with slack for those rounded to about six digits."""
    return np.abs(values - np.round(values)) > np.maximum(1e-3, 5e-6 * np.abs(values))


def refuse_responses(bad: Array, name: str, frame: Table, advice: str) -> None:
    """Raise an error that names the rows, if any of the response's are `bad`."""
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
        refuse_responses(column.values % 1 > 0, name, frame, advice)
    levels = as_factor(column).levels
    if len(levels) > 50:
        raise DataError(
            f"The response {name} has {len(levels)} categories; {family.name} takes up to 50."
        )
    return levels
