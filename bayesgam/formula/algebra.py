"""R's term algebra: what +, -, *, :, / and ^ mean on the right of a formula."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from bayesgam import limits
from bayesgam.errors import FormulaError
from bayesgam.formula.syntax import Call, Literal, Node, label

Product: TypeAlias = tuple[Node, ...]

_OPERATORS = ("+", "-", "*", ":", "/", "^", "%in%", "(")


@dataclass(frozen=True)
class Sum:
    """Products of variables. `intercept` is None where nothing was said of it."""

    products: tuple[Product, ...] = ()
    intercept: bool | None = None


def expand(node: Node) -> Sum:
    """The terms of a right-hand side, main effects first, as R orders them."""
    found = _expand(node)
    order = list(dict.fromkeys(_variables(node)))
    products = [tuple(sorted(product, key=order.index)) for product in found.products]
    return Sum(tuple(sorted(products, key=len)), found.intercept)


def _variables(node: Node) -> list[Node]:
    if isinstance(node, Call) and node.function in _OPERATORS:
        return [variable for argument in node.arguments for variable in _variables(argument)]
    return [node]


def _expand(node: Node) -> Sum:
    if isinstance(node, Literal):
        if node.value not in (0, 1):
            raise FormulaError(
                f"{label(node)} is not a term. Put arithmetic inside I(), and a column's name in "
                "`backticks`."
            )
        return Sum(intercept=bool(node.value))
    if not isinstance(node, Call) or node.function not in _OPERATORS:
        return Sum(((node,),))
    if node.function == "^":
        return _power(node)
    parts = [_expand(argument) for argument in node.arguments]
    if node.function in ("+", "("):
        said = [part.intercept for part in parts if part.intercept is not None]
        return Sum(
            _distinct(p for part in parts for p in part.products), said[-1] if said else None
        )
    left, right = parts if len(parts) == 2 else (Sum(), parts[0])
    if node.function == "-":
        removed = set(map(frozenset, right.products))
        kept = tuple(product for product in left.products if frozenset(product) not in removed)
        return Sum(kept, left.intercept if right.intercept is None else not right.intercept)
    if not (left.products and right.products):
        raise FormulaError(f"{label(node)} is not a term. For arithmetic, write I({label(node)}).")
    if node.function == "*":
        products = (*left.products, *right.products, *_cross(left.products, right.products))
    elif node.function == "/":
        products = (*left.products, *_cross([sum(left.products, ())], right.products))
    elif node.function == "%in%":
        products = _cross(left.products, [sum(right.products, ())])
    else:
        products = _cross(left.products, right.products)
    return Sum(_distinct(products), left.intercept if right.intercept is None else right.intercept)


def _power(node: Call) -> Sum:
    base, exponent = _expand(node.arguments[0]), node.arguments[1]
    value = exponent.value if isinstance(exponent, Literal) else None
    if not (isinstance(value, float) and value.is_integer() and value >= 1 and base.products[1:]):
        raise FormulaError(
            f"In a formula ^ crosses terms, as in (a + b)^2. For a power, write I({label(node)})."
        )
    products = base.products
    for _ in range(min(int(value), len(base.products)) - 1):
        products = _distinct((*products, *_cross(products, base.products)))
    return Sum(products, base.intercept)


def _cross(left: Iterable[Product], right: Iterable[Product]) -> tuple[Product, ...]:
    return _distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _distinct(products: Iterable[Product]) -> tuple[Product, ...]:
    seen: dict[frozenset[Node], Product] = {}
    for product in products:
        seen.setdefault(frozenset(product), product)
        if len(seen) > limits.TERMS:
            raise FormulaError(f"The formula expands to more than {limits.TERMS:,} terms.")
    return tuple(seen.values())
