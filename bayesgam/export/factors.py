"""The kinds of value in an expression, and the functions that make or compare factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.export import levels
from bayesgam.export.graph import (
    Node,
    NotExportable,
    Value,
    any_of,
    constant,
    equal,
    is_missing,
    patch,
    search,
    where,
)
from bayesgam.export.levels import Categories
from bayesgam.expressions import functions
from bayesgam.expressions.evaluation import days_of_text
from bayesgam.tables.columns import Clock, Factor, level_name


@dataclass(frozen=True)
class Logical:
    """A number that is 0, 1 or NaN, and whose levels are FALSE and TRUE."""

    value: Value


@dataclass(frozen=True)
class Moment:
    """A date, as days since 1970."""

    days: Value
    clock: Clock


def as_value(value: Any) -> Value:
    """The one number that a value stands for in each row."""
    if isinstance(value, list):
        if len(value) > 1:
            raise NotExportable("a function is applied to a matrix")
        return value[0]
    if isinstance(value, Categories | str | Factor):
        raise NotExportable("levels are read as numbers")
    if isinstance(value, Logical | Moment):
        return value.value if isinstance(value, Logical) else value.days
    return value if isinstance(value, Node) else constant(value)


def as_categories(value: Any) -> Categories:
    if isinstance(value, Categories):
        return value
    if isinstance(value, Logical):
        return levels.from_logical(value.value)
    if not isinstance(value, Node | Moment | list):
        return levels.from_name(
            level_name(value if isinstance(value, str | bool) else constant(value))
        )
    return levels.from_numbers(as_value(value), value.clock if isinstance(value, Moment) else None)


def compare(name: str, left: Any, right: Any) -> Logical:
    left, right = _as_date_of(left, right), _as_date_of(right, left)
    if isinstance(left, str | Categories) or isinstance(right, str | Categories):
        column, level = (right, left) if isinstance(left, str | float | bool) else (left, right)
        if not isinstance(level, str | float | bool):
            raise NotExportable("two columns of levels are compared")
        is_same = levels.is_among(as_categories(column), [level_name(level)])
        return Logical(where(is_same, name == "==", name != "=="))
    a, b = as_value(left), as_value(right)
    unless_missing = where(any_of([is_missing(a), is_missing(b)]), np.nan, 0)
    if name[0] == "&":  # as in R, one side settles it, though the other be undefined
        return Logical(where(any_of([equal(a, 0), equal(b, 0)]), 0, 1 + unless_missing))
    if name[0] == "|":
        return Logical(where(any_of([np.abs(a) > 0, np.abs(b) > 0]), 1, unless_missing))
    holds = equal(a, b) if name == "!=" else functions.COMPARISONS[name](a, b)
    return Logical(where(holds, name != "!=", name == "!=") + unless_missing)


def _as_date_of(value: Any, other: Any) -> Any:
    """Text that is compared with a date, as days. Any other value stays as it is."""
    if isinstance(value, str) and isinstance(other, Moment):
        return days_of_text(value, other.clock.zone)
    return value


def choose(test: Any, yes: Any, no: Any) -> Any:
    """R's ifelse."""
    is_false = equal(as_value(test), 0)
    if not any(isinstance(choice, str | Categories) for choice in (yes, no)):
        return where(is_false, as_value(no), as_value(yes))
    first, second = as_categories(yes), as_categories(no)
    return Categories(lambda names: where(is_false, second.locate(names), first.locate(names)))


def make_factor(name: str, values: list[Any], options: dict[str, Any], faults: list[Value]) -> Any:
    """The factor that a function makes. The rows to which it gives no level join the `faults`."""
    first, *rest = values
    if name in ("interaction", "strata"):
        faults += [is_missing(as_value(v)) for v in values if not isinstance(v, Categories)]
        return levels.joined(list(map(as_categories, values)), "." if name[0] == "i" else ", ")
    if any(isinstance(v, Node | Categories | Logical | Moment) for v in (*rest, *options.values())):
        raise NotExportable(f"a further argument of {name}() depends on the row")
    if name == "%in%":
        names = [level_name(level) for level in np.atleast_1d(rest[0])]
        return Logical(where(levels.is_among(as_categories(first), names), 1, 0))
    if not isinstance(first, Categories):
        faults.append(is_missing(as_value(first)))
    if name == "cut":
        return _cut(as_value(first), rest, options, faults)
    source = as_categories(first)
    if name == "C" and rest and isinstance(rest[0], str):
        rest = rest[1:]
    given = dict(zip(("levels", "labels"), rest, strict=False)) | options
    if name == "relevel" or given.get("levels") is None:
        return Categories(source.locate)
    old = [level_name(level) for level in np.atleast_1d(given["levels"])]
    new = old if given.get("labels") is None else list(map(level_name, given["labels"]))
    names_of = dict(zip(old, new, strict=True))
    faults.append(source.locate(tuple(names_of)) >= len(names_of))
    return levels.renamed(source, names_of)


def _cut(x: Value, rest: list[Any], options: dict[str, Any], faults: list[Value]) -> Categories:
    """The intervals of cut(), which is itself asked about each break and each gap between two."""
    breaks = np.unique(rest[0] if rest else options["breaks"])
    state = search(x, breaks) + len(breaks) - search(-x, -breaks[::-1])
    trials = np.append(-np.inf, np.column_stack([breaks, np.nextafter(breaks, np.inf)]))
    names = functions.cut(trials, *rest, **options).display()
    state = where(is_missing(x), 0, state)
    faults.append(patch([name is None for name in names], state) > 0)
    return levels.from_states(state, list(names))
