"""Each operation of a graph in SQL, where NULL stands for NaN and nothing may raise an error."""

import re
from typing import TypeAlias

import numpy as np

from bayesgam.bases.forms import Kernel
from bayesgam.export.graph import Step
from bayesgam.export.sql.dialect import MARK, Dialect
from bayesgam.state import Array

Template: TypeAlias = list[str | int]  # text, and the places of the step's arguments within it

_GROUP = 40  # terms of a sum in one pair of brackets, since databases limit an expression's depth
_REACH = 1e18  # of a coordinate and its inverse, so that its 12th power is far from overflowing
_NEGLIGIBLE = 1e-90  # a coefficient, whose product with such a power might underflow


def template_of(step: Step, steps: list[Step], dialect: Dialect) -> Template:
    """The text of a step, with gaps for its arguments."""
    slots = [f"{MARK}{place}{MARK}" for place in range(len(step.arguments))]
    constants = [
        steps[place].settings[0] if steps[place].operation == "constant" else None
        for place in step.arguments
    ]
    parts = re.split(f"{MARK}(\\d+){MARK}", _text(step, slots, constants, dialect))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _text(step: Step, slots: list[str], constants: list[float | None], dialect: Dialect) -> str:
    number, settings = dialect.number, step.settings
    a, b, c = (*slots, "", "", "")[:3]
    infinity = number(np.inf)
    match step.operation:
        case "constant":
            return number(settings[0])
        case "number" | "text":
            return dialect.read(settings[0])
        case "match":
            return dialect.match(a, settings[0])
        case "add":
            return dialect.without_nan(_grouped(" + ", slots))
        case "any":
            return _grouped(" OR ", slots)
        case "negate":
            return f"(-{a})"
        case "multiply":
            return dialect.multiply(a, b, constants[1])
        case "divide":
            quotient = dialect.divide(a, b, constants[1])
            if constants[1]:
                return quotient
            by_zero = dialect.without_nan(f"({a} * {infinity})")
            return f"CASE WHEN {b} = 0 THEN {by_zero} ELSE {quotient} END"
        case "exp":
            return dialect.exp(a)
        case "log":
            return f"CASE WHEN {a} = 0 THEN -{infinity} ELSE ln(CASE WHEN {a} > 0 THEN {a} END) END"
        case "sqrt":
            return f"sqrt(CASE WHEN {a} >= 0 THEN {a} END)"
        case "sin":
            return f"sin(CASE WHEN abs({a}) < {infinity} THEN {a} END)"
        case "abs" | "floor":
            return f"{step.operation}({a})"
        case "less" | "at_most" | "equal":
            return f"({a} {({'less': '<', 'at_most': '<=', 'equal': '='})[step.operation]} {b})"
        case "is_missing":
            return f"({a} IS NULL)"
        case "outside":
            return f"(({a} BETWEEN {number(settings[0])} AND {number(settings[1])}) IS NOT TRUE)"
        case "where":
            return f"CASE WHEN {a} THEN {b} ELSE {c} END"
        case "search" | "short_search":
            return dialect.search(a, settings[0])
        case "scaled":
            least, most = (number(size / settings[0]) for size in (1 / _REACH, _REACH))
            return (
                f"CASE WHEN abs({a}) < {least} THEN {number(0)} "
                f"WHEN abs({a}) < {most} THEN {a} * {number(settings[0])} END"
            )
        case "patch":
            return _polynomial(settings[0], a, slots[1:], dialect)
    kernel, knots, weights = settings
    return _radial(kernel, knots, weights, slots, dialect)


def _grouped(operator: str, parts: list[str]) -> str:
    if len(parts) > _GROUP:
        starts = range(0, len(parts), _GROUP)
        return _grouped(operator, [_grouped(operator, parts[at : at + _GROUP]) for at in starts])
    return f"({operator.join(parts)})"


def _polynomial(table: Array, cell: str, coordinates: list[str], dialect: Dialect) -> str:
    """Horner's rule, with an array of the cells' values for each coefficient."""
    if not coordinates:
        is_constant = (table == table[0]).all()
        return dialect.number(table[0]) if is_constant else dialect.element(table, cell)
    table = np.where(np.abs(table) < _NEGLIGIBLE, 0.0, table)
    parts = [_polynomial(part, cell, coordinates[1:], dialect) for part in table.swapaxes(0, 1)]
    text = parts.pop()
    while parts:
        text = f"({text} * {coordinates[0]} + {parts.pop()})"
    return text


def _radial(
    kernel: Kernel, knots: Array, weights: Array, slots: list[str], dialect: Dialect
) -> str:
    number = dialect.number

    def distance(places: list[str]) -> str:
        squares = [f"({x} - {k}) * ({x} - {k})" for x, k in zip(slots, places, strict=True)]
        return f"sqrt({' + '.join(squares)}) / {number(kernel.reach)} + {number(1 / _REACH)}"

    def weighted(r: str, weight: str) -> str:
        if kernel.cap:
            r = f"(CASE WHEN {r} > {number(kernel.cap)} THEN {number(kernel.cap)} ELSE {r} END)"
        monomials = [
            " * ".join([number(factor), *[r] * power])
            for power, factor in enumerate(kernel.polynomial)
            if factor
        ]
        text = f"{weight} * ({' + '.join(monomials)})"
        if kernel.decay:
            rate = r if kernel.decay == 1 else f"power({r}, {number(kernel.decay)})"
            return f"{text} * exp(CASE WHEN {rate} > 300 THEN {number(-300)} ELSE -{rate} END)"
        return f"{text} * ln({r})" if kernel.has_log else text

    rows = np.column_stack([knots, weights])
    return dialect.sum_over(np.where(np.abs(rows) < _NEGLIGIBLE, 0.0, rows), distance, weighted)
