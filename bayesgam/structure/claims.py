"""Read equations in the coefficients, as `hypothesis` and `constraints` take them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from bayesgam.errors import FormulaError, ModelError, suggest
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Literal, Name, Node, label, walk
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.terms.parametric import INTERCEPT


def spellings_of(structure: Structure) -> dict[str, str]:
    """What each name in an equation stands for, with `#k` for the k-th coefficient."""
    found = {name: f"`#{place}`" for place, name in enumerate(structure.coefficient_names)}
    if INTERCEPT in found:
        found.setdefault("Intercept", found[INTERCEPT])
    return structure.observation_model.aliases(structure) | found


def name_pattern(names: Sequence[str]) -> str:
    """A regular expression for any of these names, where it stands alone in an equation."""
    either = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    return rf"`({either})`|(?<![\w.`:])({either})(?![\w.`:(])"


def read_equation(structure: Structure, text: str, kind: str) -> Node:
    """Its left side less its right, in the names #k. Errors call it a `kind`, such as "claim"."""
    spellings = spellings_of(structure)
    # Names such as x:fb and log(x) are no expressions, so they are taken out first.
    pattern = name_pattern([name for name in spellings if name in text])
    sides = re.split("==?", re.sub(pattern, lambda found: spellings[found[1] or found[2]], text))
    try:
        if len(sides) > 2:
            raise FormulaError(f"It has several '='. Give each {kind} as its own text, in a list.")
        trees = tuple(map(parse, sides))
        for node in (node for tree in trees for node in walk(tree)):
            _check_name(structure, spellings, node)
    except FormulaError as error:
        raise ModelError(f"The {kind} '{text}' cannot be read. {error}") from error
    return Call("-", trees, operator=True) if trees[1:] else trees[0]


def _check_name(structure: Structure, spellings: Mapping[str, str], node: Node) -> None:
    known = structure.coefficient_names
    if isinstance(node, Name) and re.fullmatch(r"#\d+", node.name):
        if int(node.name[1:]) < len(known):
            return
    elif not (isinstance(node, Name) or (isinstance(node, Call) and node.function == ":")):
        return
    name = re.sub(r"#(\d+)", lambda found: known[int(found[1]) % len(known)], label(node))
    if structure.mean and name in structure.mean.links:
        terms = [p for p in structure.terms_of(name) if p.is_parametric]
        own = [known[place] for placed in terms for place in placed.places]
        raise FormulaError(
            f"{name} differs between rows, so name its coefficients. {suggest('', own)}"
        )
    raise FormulaError(f"The model has no coefficient '{name}'. {suggest(name, spellings)}")


def linear_row(size: int, node: Node) -> Array | None:
    """A factor for each coefficient and then a constant, or None if it is not linear."""
    row = np.zeros(size + 1)
    if isinstance(node, Literal) and isinstance(node.value, float):
        row[-1] = node.value
        return row
    if isinstance(node, Name):
        row[int(node.name[1:])] = 1
        return row
    if not (isinstance(node, Call) and node.operator and node.arguments):
        return None
    parts = [linear_row(size, argument) for argument in node.arguments]
    rows = [part for part in parts if part is not None]
    if len(rows) < len(parts):
        return None
    first, *rest = rows
    if node.function in ("(", "+"):
        return first + sum(rest)
    if node.function == "-":
        return first - sum(rest) if rest else -first
    if node.function == "*" and not first[:-1].any():
        return first[-1] * rest[0]
    if node.function in ("*", "/") and not rest[0][:-1].any():
        with np.errstate(all="ignore"):
            return first * rest[0][-1] if node.function == "*" else first / rest[0][-1]
    return None


def independent_rows(matrix: Array, right: Array, kind: str) -> list[int]:
    """The equations that do not follow from earlier ones, as a = c does from a = b and b = c."""
    sizes = np.abs(matrix).max(axis=0)
    scaled = matrix[:, sizes > 0] / sizes[sizes > 0]
    kept: list[int] = []
    for row, entries in enumerate(scaled):
        multiples = np.linalg.lstsq(scaled[kept].T, entries)[0]
        if np.linalg.norm(entries - multiples @ scaled[kept]) > 1e-9 * np.linalg.norm(entries):
            kept.append(row)
        elif abs(multiples @ right[kept] - right[row]) > 1e-9 * np.abs(right).max():
            raise ModelError(
                f"{kind.title()} {row + 1} contradicts those before it. Remove one of them."
            )
    return kept
