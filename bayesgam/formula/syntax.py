"""The syntax tree of R's expressions, and its spelling as R would print it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Literal:
    value: float | str | bool | None  # None is NULL, and NaN is NA


@dataclass(frozen=True)
class Call:
    """A function call. Operators and parentheses are calls of "+", "(" and so on."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()
    operator: bool = field(default=False, compare=False)


Node: TypeAlias = Name | Literal | Call

INDEXING = ("[", "[[")  # calls whose arguments are an object, and then its indices
EMPTY = Call("", (), operator=True)  # an index that is left out, as in x[, 2]


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def summands(node: Node) -> list[Node]:
    """The parts of a sum such as a + b."""
    if isinstance(node, Call) and node.function == "+":
        return [part for argument in node.arguments for part in summands(argument)]
    return [node]


def spell(node: Node, quote: bool = True) -> str:
    """The expression as text. With `quote`, odd names get backticks, so that it parses again."""
    if isinstance(node, Name):
        plain = re.fullmatch(NAME, node.name) and node.name not in KEYWORDS
        return node.name if plain or not quote else "`" + _escape(node.name, "`") + "`"
    if isinstance(node, Literal):
        return _spell_literal(node.value)
    parts = [spell(argument, quote) for argument in node.arguments]
    if not node.operator:
        parts += [f"{spell(Name(k), quote)} = {spell(v, quote)}" for k, v in node.keywords]
        return f"{spell(Name(node.function), quote)}({', '.join(parts)})"
    if node.function == "(":
        return f"({parts[0]})"
    if node.function in INDEXING:
        return f"{parts[0]}{node.function}{', '.join(parts[1:])}{']' * len(node.function)}"
    if len(parts) == 1:
        return node.function + parts[0]
    tight = node.function in ("^", ":", "/", "%%", "%/%", "$")
    return (node.function if tight else f" {node.function} ").join(parts)


def label(node: Node) -> str:
    """The expression as it stands in a term's label."""
    return spell(node, quote=False)


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, left to right."""
    stack = [node]
    while stack:
        yield (current := stack.pop())
        if isinstance(current, Call):
            stack += reversed([*current.arguments, *(value for _, value in current.keywords)])


def names_in(node: Node) -> list[str]:
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


KEYWORDS: dict[str, float | bool | None] = {
    "TRUE": True,
    "True": True,
    "FALSE": False,
    "False": False,
    "NULL": None,
    "None": None,
    "NA": float("nan"),
    "Inf": float("inf"),
}


def _escape(text: str, mark: str) -> str:
    return text.replace("\\", "\\\\").replace(mark, "\\" + mark)


def _spell_literal(value: float | str | bool | None) -> str:
    if isinstance(value, str):
        return '"' + _escape(value, '"') + '"'
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    return {"nan": "NA", "inf": "Inf"}.get(repr(value), repr(value).removesuffix(".0"))
