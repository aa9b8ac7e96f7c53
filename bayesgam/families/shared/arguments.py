"""The arguments in a family's spelling, such as `Tweedie(1.25, power(0.1))`.

Most families take a link, their own numeric or TRUE/FALSE fields, and values at which to fix their
parameters. One that takes more defines a class method, which takes out what it knows and leaves
the rest to `build`:

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("theta", "link", "b")
        theta = arguments.numbers("theta", count=2)
        if theta is not None:
            arguments.fix(first=theta[0], second=theta[1])
        return arguments.build(cls, floor=arguments.number("b", 0.0))
"""

import dataclasses
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from bayesgam.errors import FormulaError, ModelError, choose, suggest
from bayesgam.families.base import Family
from bayesgam.families.links import power_link
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Literal, Node, is_call, label

F = TypeVar("F", bound=Family)

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Arguments:
    """What is still unread of a family's arguments.

    A value is a number, TRUE or FALSE, a string, or a tuple of those from `c()` or `list()`. One
    that is NULL counts as not given. Names have underscores for R's dots.
    """

    def __init__(
        self, text: str, call: Call, link: str | None, read_family: Callable[[str], Family]
    ) -> None:
        self.read_family = read_family  # for an argument that is itself a family
        self.text = text
        self.spelling = call.function  # the name or alias that the user wrote
        self._unnamed = [_value(node) for node in call.arguments]
        self._named = {key.replace(".", "_"): _value(node) for key, node in call.keywords}
        self._outer_link = _link_from_text(link)
        self._known: list[str] = []  # the names that were asked for, to suggest

    def error(self, reason: str) -> ModelError:
        return ModelError(f"{self.text}: {reason}")

    def in_order(self, *names: str) -> None:
        """Give the unnamed arguments these names in turn, as R does. Any string is the link."""
        unnamed, self._unnamed = self._unnamed, []
        for value in unnamed:
            free = [name for name in names if name not in self._named]
            if isinstance(value, str) and "link" not in self._named:
                self._named["link"] = value
            elif free:
                self._named[free[0]] = value
            else:
                raise self.error(f"too many arguments. It takes {', '.join(names)}.")

    def take(self, name: str, default: Any = None) -> Any:
        """Remove an argument, and return its value unchecked."""
        self._known.append(name)
        value = self._named.pop(name, None)
        return default if value is None else value

    def numbers(self, name: str, count: int | None = None) -> tuple[float, ...] | None:
        """Remove a vector of finite numbers, whose length is `count` if that is given."""
        value = self.take(name)
        if value is None:
            return None
        values = value if isinstance(value, tuple) else (value,)
        finite = all(isinstance(v, float) and math.isfinite(v) for v in values)
        if not finite or count not in (None, len(values)):
            wanted = {None: "numbers", 1: "a number"}.get(count, f"{count} numbers, written c(...)")
            raise self.error(f"{name.replace('_', '.')} must be {wanted}.")
        return values

    def number(self, name: str, default: Any = None) -> Any:
        """Remove a finite number."""
        values = self.numbers(name, count=1)
        return default if values is None else values[0]

    def whole_number(self, name: str, least: int, default: Any = None) -> Any:
        """Remove a count, such as the number of categories."""
        value = self.number(name)
        if value is not None and (value != round(value) or value < least):
            raise self.error(f"{name} must be a whole number of {least} or more.")
        return default if value is None else int(value)

    def link(self, options: Sequence[str]) -> str:
        """Remove the link, which is one of `options`, and by default the first."""
        link = self._given_link()
        link = options[0] if link is None else link
        choose(f"link for the family {self.spelling}:", link, options)
        return link

    def links(self, *options: Sequence[str]) -> tuple[str, ...]:
        """Remove mgcv's list of one link for each predictor. A lone link is the first's."""
        given = self._given_link()
        if not isinstance(given, tuple):
            defaults = [allowed[0] for allowed in options]
            given = (defaults[0] if given is None else given, *defaults[1:])
        if len(given) != len(options):
            raise self.error(f"link must list {len(options)} links, one for each formula.")
        for number, (link, allowed) in enumerate(zip(given, options, strict=True), 1):
            choose(f"link for formula {number} of the family {self.spelling}:", link, allowed)
        return given

    def fix(self, **values: float) -> None:
        """Hold parameters at values, as if the user had named them."""
        for name, value in values.items():
            if self._named.get(name) is not None:
                raise self.error(f"{name} is given twice.")
            self._named[name] = float(value)

    def build(self, kind: type[F], link: str | None = None, **fields: Any) -> F:
        """The family with these fields, and with the link and all else that is still unread."""
        for value in self._unnamed:
            name = "link" if isinstance(value, str) else kind.positional
            if self._named.setdefault(name, value) != value:
                raise self.error(f"{name} is given twice. Name the arguments.")
        link = link or self.link_of(kind)
        given = {name: value for name, value in self._named.items() if value is not None}
        # A switch is TRUE or FALSE too, but its default is None, which says that it was not given.
        defaults = {
            field.name: False if field.metadata.get("switch") else field.default
            for field in dataclasses.fields(kind)
            if (isinstance(field.default, float | bool) or field.metadata.get("switch"))
            and field.name not in fields
        }
        settings = {name: given.pop(name) for name in defaults if name in given}
        for name, value in settings.items():
            if isinstance(defaults[name], bool) and not isinstance(value, bool):
                raise self.error(f"{name} must be TRUE or FALSE.")
            if not isinstance(value, float | bool):
                raise self.error(f"{name} must be a number.")
        family = kind(link, **fields, **settings)
        self._check_fixed(family, given, [*defaults, *self._known])
        return dataclasses.replace(family, fixed={**family.fixed, **given})

    def _check_fixed(self, family: Family, fixed: dict[str, Any], others: list[str]) -> None:
        parameters = {parameter.name: parameter for parameter in family.parameters}
        for name, value in fixed.items():
            if name not in parameters:
                known = dict.fromkeys([*parameters, *others])
                raise self.error(f"unknown argument '{name}'. {suggest(name, known)}")
            if not isinstance(value, float):
                raise self.error(f"{name} must be a number.")
            transform = parameters[name].transform
            if not transform.can_fix(value):
                lower, upper = transform.fixed_range
                raise self.error(f"{name} must lie between {lower:g} and {upper:g}.")

    def _given_link(self) -> Any:
        inner, outer = self.take("link"), self._outer_link
        self._outer_link = None
        if None not in (inner, outer) and inner != outer:
            raise ModelError(
                f"The family {self.text} and link={outer!r} disagree. Give the link once."
            )
        return outer if inner is None else inner

    def link_of(self, kind: type[Family]) -> str:
        """Remove the link, which is one of the family's own, or a power where R allows one."""
        link = self._given_link() or kind.default_link(self.spelling)
        takes_powers = kind.exponential or "sqrt" in kind.links
        if takes_powers and isinstance(link, str) and link.startswith("power("):
            return link
        choose(f"link for the family {kind.name}:", link, kind.links)
        return link


def _link_from_text(link: Any) -> Any:
    """The value of `link=`, where "power(0.1)" and 'list("log", "logb")' are as in a family."""
    if not isinstance(link, str | tuple | list | None):
        raise ModelError(f"link must be a name, such as 'log', not {type(link).__name__}.")
    if not (isinstance(link, str) and link.startswith(("power(", "list(", "c("))):
        return link or None
    try:
        node = parse(link)
    except FormulaError as error:
        raise ModelError(f"The link {link!r} cannot be read. {error}") from error
    return _value(node)


def _value(node: Node) -> Any:
    """A number, a switch, a tuple, None for NULL, or else the expression's text."""
    if isinstance(node, Literal):
        return _link_from_text(node.value) if isinstance(node.value, str) else node.value
    if isinstance(node, Call):
        values = [_value(part) for part in (*node.arguments, *(v for _, v in node.keywords))]
        numeric = all(isinstance(value, float) for value in values)
        if is_call(node, "c", "list"):
            return tuple(values)
        if is_call(node, "power"):
            if not numeric or len(values) > 1:
                raise ModelError(f"{label(node)}: a power link takes one number, as in power(0.5).")
            return power_link(values[0] if values else 1.0)
        if numeric and is_call(node, "(") and node.operator:
            return values[0]
        if numeric and node.operator and node.function in _ARITHMETIC:
            return _calculate(node.function, values)
    try:
        return float(label(node))
    except ValueError:
        return label(node)


def _calculate(sign: str, values: list[float]) -> float:
    result, *rest = values if values[1:] else (0.0, *values)
    for value in rest:
        result = math.nan if sign == "/" and value == 0 else _ARITHMETIC[sign](result, value)
    return result
