"""Read the formulas of a non-linear model: an expression, and a formula for each parameter."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from bayesgam.errors import FormulaError, listing
from bayesgam.formula.parser import parse
from bayesgam.formula.specs import SMOOTH_ARGUMENTS, FormulaSpec, read_formula, spell_product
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

LINKS = ("log", "logit", "probit", "cloglog")
SMOOTH = "s"  # in an expression that has been read, s(predictor, argument)


@dataclass(frozen=True)
class NonlinearSpec:
    """The formulas of a non-linear model, sorted by what they model.

    In the `expression`, a name is a parameter, one of the `terms`, or one of the `known` parts.

    Attributes:
        first: the response and any ar1(), without terms.
        later: each later formula, with the name of its parameter, or None for one of the family's.
        links: by parameter.
        terms: the smooths and random effects that stand in the expression itself, by label.
        known: the largest parts of the expression that have no parameter.
    """

    first: FormulaSpec
    expression: Node
    later: tuple[tuple[str | None, FormulaSpec], ...]
    links: dict[str, str]
    terms: dict[str, FormulaSpec]
    known: tuple[Node, ...]


def separate_formulas(texts: Sequence[str]) -> list[str]:
    """The later formulas, with one for each parameter of a left side such as a + log(b)."""
    found = []
    for text in texts[1:]:
        if (left := read_formula(text).response) is None or not summands(left)[1:]:
            found.append(text)
        else:
            found += [f"{spell(part)} ~ {spell(_sides(text)[1])}" for part in summands(left)]
    return found


def read_nonlinear(texts: Sequence[str], of_family: Collection[str]) -> NonlinearSpec:
    """`of_family` has the names of the family's parameters beside μ."""
    left, right = _sides(texts[0])
    right, serial = _without_serial(right)
    links: dict[str, str] = {}
    later: list[tuple[str | None, FormulaSpec]] = []
    for spec in map(read_formula, separate_formulas(texts)):
        if spec.serial:
            raise FormulaError("ar1() describes the errors, so put it in the first formula.")
        written = spec.response
        if written is None or (label(written) in of_family and written not in walk(right)):
            later.append((None, spec))
            continue
        name, link = _parameter(written)
        _check_parameter(name, right, links, of_family)
        links[name] = link
        later.append((name, spec))
    for _, spec in later:
        if inner := [n for node in spec.variables for n in names_in(node) if n in links]:
            raise FormulaError(
                f"The parameter '{inner[0]}' stands in a later formula, which can name only "
                "columns. Combine the parameters in the first formula."
            )
    reader = _Reader(links)
    expression = reader.read(right)
    if not links and not reader.terms:
        raise FormulaError(
            f"The expression has no parameters. Give each a formula, as in [{texts[0]!r}, 'a ~ 1']."
        )
    first = FormulaSpec(left, False, (), (), (), (), read_formula(serial).serial)
    return NonlinearSpec(first, expression, tuple(later), links, reader.terms, tuple(reader.known))


def looks_nonlinear(texts: Sequence[str]) -> bool:
    """Whether the first formula reads a name that a later one has on its left."""
    try:
        (_, right), *later = map(_sides, texts)
    except FormulaError:
        return False
    return any(name in names_in(right) for left, _ in later for name in names_in(left))


def _sides(text: str) -> tuple[Node, Node]:
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text such as 'y ~ a * x^b', not {type(text).__name__}.")
    tree = parse(text)
    if not (isinstance(tree, Call) and tree.function == "~" and tree.arguments[1:]):
        raise FormulaError("The formula has no response. Write it as 'y ~ expression'.")
    left, right = tree.arguments
    if any(is_call(node, "~") for side in tree.arguments for node in walk(side)):
        raise FormulaError("A formula has one '~'. Give several formulas as a list.")
    return left, right


def _without_serial(right: Node) -> tuple[Node, str]:
    """The expression less any ar1() that is added to it, and a formula of that alone."""
    serial = [part for part in summands(right) if is_call(part, "ar1")]
    rest = [part for part in summands(right) if not is_call(part, "ar1")]
    if not rest or any(is_call(node, "ar1") for part in rest for node in walk(part)):
        raise FormulaError("Add ar1() to the whole expression, as in y ~ a * x^b + ar1(t).")
    if serial:
        right = Call("+", tuple(rest), operator=True) if rest[1:] else rest[0]
    return right, " + ".join(["0", *map(spell, serial)])


def _parameter(left: Node) -> tuple[str, str]:
    """The name and the link of a left side such as log(rate)."""
    if isinstance(left, Name):
        return left.name, "identity"
    match left:
        case Call(link, (Name(name),), ()) if link in LINKS:
            return name, link
    raise FormulaError(
        f"{label(left)} cannot be the left side of a parameter's formula. Write its name, alone or "
        f"inside one of the links {listing(LINKS)}."
    )


def _check_parameter(
    name: str, right: Node, earlier: Collection[str], of_family: Collection[str]
) -> None:
    if name in earlier:
        raise FormulaError(f"The parameter '{name}' has two formulas. Remove one.")
    if name not in names_in(right):
        others = f", and the family has only {listing(of_family)}" * bool(of_family)
        mend = "Remove its formula, or use it in the first."
        if name in of_family:
            others, mend = "", f"If it is the family's, write '{name} ~', which has its own link."
        raise FormulaError(f"The expression does not use the parameter '{name}'{others}. {mend}")
    if name == "mu" or name in of_family:
        raise FormulaError(f"'{name}' is already a parameter of the family. Rename yours.")


class _Reader:
    """Puts a name in the place of each term, and of each part that has no parameter."""

    def __init__(self, parameters: Collection[str]) -> None:
        self.parameters = set(parameters)
        self.terms: dict[str, FormulaSpec] = {}
        self.known: list[Node] = []

    def _is_known(self, node: Node) -> bool:
        return self.parameters.isdisjoint(names_in(node)) and not any(map(_is_term, walk(node)))

    def read(self, node: Node, has_level: bool = False) -> Node:
        """`has_level` says whether the sum that the node is part of has a constant elsewhere."""
        if self._is_known(node):
            if not names_in(node):
                return node
            while isinstance(node, Call) and is_call(node, "(", "offset") and node.arguments:
                node = node.arguments[0]
            self.known += [node] * (node not in self.known)
            return Name(label(node))
        if not isinstance(node, Call):
            return node
        if _is_term(node):
            return self._term(node, has_level)
        if not is_call(node, "+", "-", "("):
            keywords = tuple((key, self.read(value)) for key, value in node.keywords)
            return replace(node, arguments=tuple(map(self.read, node.arguments)), keywords=keywords)
        has_level |= any(isinstance(p, Name) and p.name in self.parameters for p in _addends(node))
        parts = []
        for argument in node.arguments:
            parts.append(self.read(argument, has_level))
            has_level |= any(is_call(part, *SMOOTH_ARGUMENTS) for part in _addends(argument))
        return replace(node, arguments=tuple(parts))

    def _term(self, node: Call, has_level: bool) -> Node:
        """A smooth is centred, so it gets an intercept unless its sum has one."""
        spec = read_formula(spell_product((node.arguments[0] if node.operator else node,)))
        spec = replace(spec, intercept=bool(spec.smooths) and not has_level)
        name = label(node)
        self.terms.setdefault(name, spec)
        unknown = [part for part in spec.variables if not self._is_known(part)]
        if not unknown:
            return Name(name)
        if node.function != "s" or list(node.arguments) != unknown or unknown[1:]:
            raise FormulaError(
                f"{name}: a parameter can stand only in the one covariate of an s(), as in "
                "s(age - shift). To scale a term, multiply it."
            )
        if any(map(_is_term, walk(unknown[0]))):
            raise FormulaError(f"{name} has a term inside it. Put that in a parameter's formula.")
        return Call(SMOOTH, (Name(name), self.read(unknown[0])))


def _is_term(node: Node) -> bool:
    """Whether it is a smooth, or a random effect with its parentheses. Any other | is R's or."""
    if not (isinstance(node, Call) and node.function == "("):
        return is_call(node, *SMOOTH_ARGUMENTS)
    inner = node.arguments[0]
    if not (isinstance(inner, Call) and is_call(inner, "|", "||")):
        return False
    return not any(is_call(part, "<", ">", "<=", ">=", "==", "!=") for part in walk(inner))


def _addends(node: Node) -> list[Node]:
    """The parts that are added or subtracted."""
    if isinstance(node, Call) and is_call(node, "+", "-", "(") and not _is_term(node):
        return [part for argument in node.arguments for part in _addends(argument)]
    return [node]
