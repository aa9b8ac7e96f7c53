"""Sort the formulas of a joint model into its responses and its shared predictors."""

import contextlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from bayesgam.errors import FormulaError, ModelError, listing
from bayesgam.formula.parser import parse
from bayesgam.formula.response import read_left_side
from bayesgam.formula.specs import read_shared
from bayesgam.formula.syntax import (
    Call,
    Literal,
    Name,
    Node,
    is_call,
    label,
    names_in,
    spell,
    walk,
)


@dataclass
class ResponseFormulas:
    """A response's own formula, and then those of its other parameters."""

    name: str
    left: Node
    texts: list[str]
    parameters: Collection[str]  # the left sides that later formulas of its own may have
    modelled: set[str] = field(default_factory=set)

    @property
    def shared(self) -> list[str]:
        """The names of the shared predictors that it reads."""
        return list(dict.fromkeys(name for text in self.texts for name in _shared_in(parse(text))))


def has_ties(texts: Sequence[object]) -> bool:
    """Whether any formula has shared(), rr() or (1 | p | g). One that cannot be read has none."""
    for text in texts:
        with contextlib.suppress(FormulaError):
            right = sides(text)[1] if isinstance(text, str) else Literal(None)
            if any(map(_is_tie, _terms(right))):
                return True
    return False


def _terms(node: Node) -> list[Node]:
    if isinstance(node, Call) and node.function in ("+", "-", "(", "*", ":"):
        return [term for argument in node.arguments for term in _terms(argument)]
    return [node]


def _is_tie(node: Node) -> bool:
    if isinstance(node, Call) and node.function == "|":
        return is_call(node.arguments[0], "|")
    return is_call(node, "shared", "rr")


def sides(text: str) -> tuple[Node | None, Node]:
    """The left side of a formula, if it has one, and its right side."""
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text such as 'y ~ s(x)', not {type(text).__name__}.")
    tree = parse(text)
    if not isinstance(tree, Call) or tree.function != "~":
        return None, tree
    return tree.arguments[0] if tree.arguments[1:] else None, tree.arguments[-1]


def _shared_in(tree: Node) -> list[str]:
    calls = [node for node in walk(tree) if isinstance(node, Call) and node.function == "shared"]
    return [read_shared(call).name for call in calls]


def sort_formulas(
    texts: Sequence[str], parameters: Sequence[Collection[str]], is_nonlinear: bool
) -> tuple[list[ResponseFormulas], dict[str, str]]:
    """The responses in order, and the right side of each shared predictor by its name.

    `parameters` has the names of each family's parameters. The formula of one belongs to the latest
    response that has it free. Only the first response can be non-linear.
    """
    used = [name for text in texts for name in _shared_in(sides(text)[1])]
    in_expression = set(names_in(sides(texts[0])[1])) if is_nonlinear else set()
    responses: list[ResponseFormulas] = []
    shared: dict[str, str] = {}
    for text in texts:
        left, right = sides(text)
        title = label(left) if left else ""
        owners = [each for each in responses if title in {*each.parameters} - each.modelled]
        is_covariate = bool(left and is_call(left, "|") and read_left_side(left).unknown)
        if title in used:
            if title in shared:
                raise FormulaError(f"The shared predictor {title} has two formulas. Remove one.")
            shared[title] = f"~ {spell(right)}"
        elif (
            responses and left and not is_covariate and in_expression >= set(names_in(left)) > set()
        ):
            responses[0].texts.append(text)
        elif responses and not is_covariate and (owners or left is None or len(parameters) == 1):
            owner = (owners or responses)[-1]
            owner.texts.append(text)
            owner.modelled.add(title)
        elif left is None:
            raise FormulaError("The first formula has no response. Write it as 'y ~ terms'.")
        else:
            known = parameters[len(responses)] if len(responses) < len(parameters) else ()
            name = _distinct(_name_of(left), [each.name for each in responses])
            responses.append(ResponseFormulas(name, left, [text], known))
    if lacking := [name for name in used if name not in shared]:
        raise FormulaError(
            f"shared({lacking[0]}) has no formula. Add one, such as '{lacking[0]} ~ s(x)'."
        )
    if len(responses) != len(parameters):
        names = listing(each.name for each in responses) or "none"
        raise ModelError(
            f"There are {len(parameters)} families, but the responses are {names}. Give one family "
            "for each response, in their order. A formula for a family's parameter, or for a "
            "predictor that some shared() names, needs none."
        )
    return responses, shared


def _name_of(left: Node) -> str:
    """A time to an event takes the name of its events, since the time may be a covariate too."""
    spec = read_left_side(left)
    if is_call(spec.value, "cbind") and isinstance(spec.value, Call) and spec.value.arguments:
        return label(spec.value.arguments[0])
    if isinstance(spec.event, Call) and spec.event.function == "==":
        level = spec.event.arguments[1]
        if isinstance(level, Literal) and isinstance(level.value, str):
            return level.value
    return label(spec.event or spec.value)


def _distinct(name: str, taken: Collection[str]) -> str:
    options = [name, *(f"{name}.{number}" for number in range(1, len(taken) + 1))]
    return next(option for option in options if option not in taken)


def for_cause(text: str, cause: str) -> str:
    """A formula of Surv(time, causes), in which only one of the causes is an event."""
    left, right = sides(text)
    assert left is not None
    causes = read_left_side(left).event
    assert causes is not None
    operand = causes if isinstance(causes, Name) else Call("(", (causes,), operator=True)
    is_event = Call("==", (operand, Literal(cause)), operator=True)

    def rewritten(node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        if node.function != "Surv":
            return replace(node, arguments=(rewritten(node.arguments[0]), *node.arguments[1:]))
        arguments = tuple(is_event if each == causes else each for each in node.arguments)
        keywords = tuple((key, is_event if v == causes else v) for key, v in node.keywords)
        return replace(node, arguments=arguments, keywords=keywords)

    return f"{spell(rewritten(left))} ~ {spell(right)}"
