"""mi(x) on the right of a formula, and the model of x that it needs."""

import contextlib
import graphlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from bayesgam.errors import FormulaError
from bayesgam.formula.parser import parse
from bayesgam.formula.response import read_left_side
from bayesgam.formula.syntax import Call, Name, Node, is_call, label, names_in, summands, walk


def has_unknowns(texts: Sequence[object]) -> bool:
    """Whether any formula calls mi(). One that cannot be read does not."""
    for text in texts:
        with contextlib.suppress(FormulaError):
            if isinstance(text, str) and any(is_call(node, "mi") for node in walk(parse(text))):
                return True
    return False


def unknowns_in(right: Node) -> list[str]:
    """The columns that a right side reads through mi()."""
    found = []
    for node in walk(right):
        if not (isinstance(node, Call) and node.function == "mi"):
            continue
        if len(node.arguments) != 1 or node.keywords or not isinstance(node.arguments[0], Name):
            raise FormulaError(
                f"{label(node)}: on the right of a formula, mi() takes the name of one column. Put "
                "any function outside it, as in log(mi(x)), and any error in the model of that "
                "column, as in 'x | mi(error) ~ 1'."
            )
        found.append(node.arguments[0].name)
    return list(dict.fromkeys(found))


def names_outside_mi(node: Node) -> set[str]:
    if isinstance(node, Name):
        return {node.name}
    if not isinstance(node, Call) or node.function == "mi":
        return set()
    parts = [*node.arguments, *(value for _, value in node.keywords)]
    return set().union(*map(names_outside_mi, parts))


def modelled_covariate(left: Node, wanted: Collection[str]) -> str | None:
    """The covariate of which this is the model. If mi() reads it, cens() alone will do."""
    spec = read_left_side(left)
    is_column = isinstance(spec.value, Name) and not spec.is_time
    if spec.unknown is None:
        is_censored = is_column and spec.side is not None
        return label(spec.value) if is_censored and label(spec.value) in wanted else None
    if not is_column:
        name = next(iter(names_in(spec.value)), "x")
        raise FormulaError(
            f"{label(left)}: mi() follows the name of a column. Write '{name} | mi() ~ ...', with "
            f"a family that suits it, such as lognormal, and then log(mi({name})) if you like."
        )
    if spec.error is not None:
        raise FormulaError(f"{label(left)}: give the error once, as in mi({label(spec.error)}).")
    return label(spec.value)


def true_left_side(left: Node) -> Node:
    """The left side of a covariate's true values, of which only the truncation is left."""
    assert isinstance(left, Call)
    kept = tuple(part for part in summands(left.arguments[1]) if is_call(part, "trunc"))
    if not kept:
        return left.arguments[0]
    return replace(
        left, arguments=(left.arguments[0], Call("+", kept, operator=True) if kept[1:] else kept[0])
    )


def in_order_of_dependence(parents: Mapping[str, Collection[str]]) -> list[str]:
    """The covariates, each after those that its model reads."""
    try:
        return list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        steps = ", which reads ".join(f"mi({name})" for name in circle[1:])
        raise FormulaError(
            f"The models of the unknown covariates form a circle: that of {circle[0]} reads "
            f"{steps}. Put them in an order, in which each reads only earlier ones. What a later "
            "one says of an earlier one is still used."
        ) from error
