"""mi(x) on the right of a formula, and the model of x that it needs."""

import contextlib
import graphlib
from collections.abc import Collection, Mapping, Sequence

from bayesgam.errors import FormulaError
from bayesgam.formula.joint import sides
from bayesgam.formula.parser import parse
from bayesgam.formula.response import read_left_side
from bayesgam.formula.syntax import (
    Call,
    Name,
    Node,
    is_call,
    label,
    names_in,
    spell,
    summands,
    walk,
)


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


def _names_outside_mi(node: Node) -> set[str]:
    if isinstance(node, Name):
        return {node.name}
    if not isinstance(node, Call) or node.function == "mi":
        return set()
    parts = [*node.arguments, *(value for _, value in node.keywords)]
    return set().union(*map(_names_outside_mi, parts))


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


def covariate_models(lefts: Mapping[str, Node], rights: Sequence[Node]) -> list[str]:
    """The responses that are covariates too, once the formulas are seen to agree about those."""
    wanted = [name for right in rights for name in unknowns_in(right)]
    found = {k: modelled_covariate(left, wanted) for k, left in lefts.items()}
    if twice := [name for key, name in found.items() if name and key != name]:
        raise FormulaError(f"{twice[0]} is the response of two formulas. Remove one.")
    names = [name for name in found.values() if name]
    for name in wanted:
        if name not in names:
            mend = (
                "Write the left side of its formula"
                if name in lefts
                else "Add a formula and a family"
            )
            raise FormulaError(
                f"mi({name}) needs a model of {name}. {mend} as in '{name} | mi() ~ 1', with any "
                "columns that foretell it on the right."
            )
    for name in names:
        if any(name in _names_outside_mi(right) for right in rights):
            raise FormulaError(
                f"{name} has a model of its unknown values, which a formula can read only as "
                f"mi({name}). Write that wherever {name} stands on the right."
            )
    return names


def true_formula(text: str) -> str:
    """A covariate's formula for its true values, on whose left only any truncation remains."""
    left, right = sides(text)
    assert isinstance(left, Call)
    kept = " + ".join(spell(part) for part in summands(left.arguments[1]) if is_call(part, "trunc"))
    return f"{spell(left.arguments[0])}{' | ' * bool(kept)}{kept} ~ {spell(right)}"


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
