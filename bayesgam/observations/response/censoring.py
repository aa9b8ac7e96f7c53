"""Read cens(), trunc(), se() and Surv() from the data, and refuse what contradicts itself."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import DataError, ModelError, warn
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.families.base import Family
from bayesgam.families.observed import INTERVAL, LEFT, RIGHT, SEEN, Observations
from bayesgam.families.wrappers.censored import Censored
from bayesgam.families.wrappers.known_errors import KnownErrors
from bayesgam.formula.response import ResponseSpec
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric
from bayesgam.tables.table import Table

_SIDES = {"left": LEFT, "none": SEEN, "right": RIGHT, "interval": INTERVAL}


def one_number_each(name: str, frame: Table) -> Array:
    values = as_numbers(name, frame[name], frame)
    if values.ndim > 1:
        raise DataError(f"'{name}' is a matrix, where one value for each row is needed.")
    return values


def read_sides(name: str, frame: Table) -> Array:
    """Each row's side of censoring, from words, brms's numbers, or TRUE for the right."""
    column = frame[name]
    if isinstance(column, Factor) and column.origin != "logical":
        words = _SIDES | {str(code): code for code in _SIDES.values()}
        codes = [words.get(level.strip().lower(), np.nan) for level in column.levels]
        sides = np.array([*codes, np.nan])[column.codes]
    else:
        sides = one_number_each(name, frame)
    if (unknown := ~np.isin(sides, list(_SIDES.values()))).any():
        raise DataError(
            f"cens(): '{name}' is {column.display()[unknown][0]} in {frame.name_rows(unknown)}. "
            'Each side must be "left", "none", "right" or "interval", or else -1, 0, 1 or 2.'
        )
    return sides.astype(int)


def event_code(name: str, frame: Table) -> float:
    """The value that marks an event: 1 beside 0 or, as in R, 2 beside 1."""
    column = frame[name]
    if isinstance(column, Factor) and column.origin != "logical":
        raise DataError(
            f"Surv(): '{name}' has levels, and an event is 1 or TRUE. Say which level is one, as "
            f"in {name} == '{column.levels[-1]}'. Competing risks need three levels or more, in a "
            "GAM of rows in memory."
        )
    values = one_number_each(name, frame)
    code = 2.0 if set(np.unique(values)) == {1, 2} else 1.0
    if (other := ~np.isin(values, (code - 1, code))).any():
        raise DataError(
            f"Surv(): '{name}' is {values[other][0]:g} in {frame.name_rows(other)}, but must be 1 "
            f"at an event and 0 where censored. For competing risks, write factor({name}), whose "
            "first level is censoring."
        )
    return code


def from_pairs(name: str, frame: Table) -> dict[str, Array]:
    """mgcv's two columns: equal if seen, ±Inf in the second if censored, or else an interval."""
    first, second = as_numbers(name, frame[name], frame).T
    if (bad := ~np.isfinite(first) | np.isnan(second)).any():
        raise DataError(
            f"The response {name} is undefined in {frame.name_rows(bad)}. Its first column must be "
            "finite, and only its second may be -Inf or Inf."
        )
    cases = [second == first, second == -np.inf, second == np.inf]
    sides = np.select(cases, [SEEN, LEFT, RIGHT], INTERVAL)
    least = np.where(sides == INTERVAL, np.minimum(first, second), first)
    return {"y": least, "side": sides, "upper": np.maximum(first, second)}


def settle_intervals(data: Observations) -> Observations:
    """An interval with no width is a value that was seen, and one with no end is open."""
    is_interval = np.equal(data.side, INTERVAL)
    cases = [is_interval & (data.upper == data.y), is_interval & np.isposinf(data.upper)]
    return replace(data, side=np.select(cases, [SEEN, RIGHT], data.side))


def is_truncated(spec: ResponseSpec) -> bool:
    """Whether the left side has trunc(), and not merely a time of entry."""
    return spec.highest is not None or (spec.lowest is not None and not spec.has_entry)


def wrap(family: Family, spec: ResponseSpec, is_paired: bool) -> Family:
    """The family of what was recorded, from that of the latent response."""
    if spec.error is not None:
        family = _with_known_errors(family, spec.residual_sd)
    truncated = is_truncated(spec)
    if not (truncated or is_paired or spec.side or spec.event):
        return family
    if type(family.underlying).log_tails is Family.log_tails or not family.generative:
        mend = "Use another family." if family.built_in else "Give its class a log_tails method."
        raise ModelError(
            f"The family {family.name} has no distribution function, so its response cannot be "
            f"censored or truncated. {mend}"
        )
    return Censored.around(family, truncated=truncated)


def _with_known_errors(family: Family, residual_sd: bool) -> Family:
    if not family.takes_known_errors:
        raise ModelError(
            f"se() is for the gaussian and student_t families, not {family.name}. Give the "
            "estimates and their errors on a scale where they are nearly normal."
        )
    if residual_sd:
        return KnownErrors.around(family)
    if "sigma" in family.fixed:
        raise ModelError("With se(), a model has no sigma to fix. Write se(error, sigma=TRUE).")
    return KnownErrors.around(replace(family, fixed=family.fixed | {"sigma": 0.0}))


def check_times(name: str, entry: str | None, data: Observations, frame: Table) -> None:
    for variable in filter(None, (name, entry)):
        column = frame[variable]
        if isinstance(column, Numeric) and column.clock and column.clock.kind == "date":
            raise DataError(
                f"Surv(): '{variable}' holds dates. Give the time since each row's start, as in "
                f"I({variable} - start)."
            )
        values = one_number_each(variable, frame)
        _refuse(values < 0, frame, f"Surv(): the time '{variable}' is negative", "Correct it.")
    mend = "Correct the times, or remove rows that spend no time at risk."
    problem = f"Surv(): the exit '{name}' is not after the entry '{entry}'"
    _refuse(data.y <= data.lowest, frame, problem, mend)


def check_bounds(name: str, data: Observations, frame: Table, discrete: bool) -> None:
    """Each row's value, or some part of its range, must lie within its truncation."""
    is_interval = np.equal(data.side, INTERVAL)
    mend = "Give each interval its upper end, as in cens(side, upper)."
    _refuse(is_interval & np.isnan(data.upper), frame, f"An interval of {name} has no end", mend)
    mend = f"Give the lower end as {name}, and the upper one in cens()."
    problem = f"An interval of {name} ends before it starts"
    _refuse(is_interval & (data.upper < data.y), frame, problem, mend)
    problem = f"The lower bound of {name} is not below its upper bound"
    _refuse(~np.less(data.lowest, data.highest), frame, problem, "Correct trunc().")

    least = np.where(np.equal(data.side, LEFT), -np.inf, data.y)
    most = np.where(np.equal(data.side, RIGHT), np.inf, np.where(is_interval, data.upper, data.y))
    least, most = np.maximum(least, data.lowest), np.minimum(most, data.highest)
    is_point = np.not_equal(data.side, SEEN) & (least == most) & (not discrete)
    mend = "Only values within the bounds can have been recorded. Correct the values or trunc()."
    problem = f"The response {name} lies outside its truncation"
    _refuse((least > most) | is_point, frame, problem, mend)
    if discrete:
        is_empty = np.ceil(least * data.size - 1e-6) > np.floor(most * data.size + 1e-6)
        problem = f"An interval of {name} holds no whole number"
        _refuse(is_interval & is_empty, frame, problem, "Correct its ends.")


def check_errors(name: str, errors: Array, frame: Table, may_be_zero: bool) -> None:
    bad = ~np.isfinite(errors) | (errors < 0) | ((errors == 0) & (not may_be_zero))
    problem = f"se(): '{name}' is not a positive number"
    _refuse(bad, frame, problem, "Give each row its standard error.")


def check_information(name: str, data: Observations, discrete: bool) -> None:
    """Refuse rows with weight that all lie beyond their bounds, and so cannot limit a fit."""
    sides = np.broadcast_to(data.side, len(data))
    for word in ("left", "right"):
        if (sides == _SIDES[word]).all():
            raise DataError(
                f"All rows of {name} are censored to the {word}, so there is nothing to fit. Check "
                "the coding: in Surv() a 1 marks an event, but in cens() a censored row."
            )
    if discrete:
        _warn_of_open_bound(name, data, sides, RIGHT)
        _warn_of_open_bound(name, data, sides, LEFT)


def _warn_of_open_bound(name: str, data: Observations, sides: Array, side: int) -> None:
    """Under one limit, rows that were seen at it show that the censored ones lie beyond it."""
    limits, seen = np.unique(data.y[sides == side]), data.y[sides == SEEN]
    if len(limits) != 1 or not len(seen) or (side * seen).max() != side * limits[0]:
        return
    included, strict = ("or more", "more") if side == RIGHT else ("or less", "less")
    warn(
        f"A row of {name} that is censored at {limits[0]:g} is taken to be {limits[0]:g} "
        f"{included}, yet some rows were seen at that value. If it means {strict} than "
        f"{limits[0]:g}, give the censored rows the next value beyond it."
    )


def _refuse(bad: Any, frame: Table, problem: str, mend: str) -> None:
    if np.any(bad):
        raise DataError(f"{problem} in {frame.name_rows(np.broadcast_to(bad, len(frame)))}. {mend}")
