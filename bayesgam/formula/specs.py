"""Sort a formula's terms into parametric terms, smooths, random effects and offsets."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bayesgam.errors import FormulaError, suggest
from bayesgam.formula.algebra import Product, Sum, expand
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Literal, Name, Node, is_call, label, spell, walk

_COMMON = ("k", "bs", "m", "by", "fx", "sp", "xt", "id", "pc", "shape", "period")
SMOOTH_ARGUMENTS = {
    "s": _COMMON,
    "te": (*_COMMON, "d", "np"),
    "ti": (*_COMMON, "d", "np", "mc"),
    "t2": (*_COMMON, "d", "full", "ord"),
}


@dataclass(frozen=True)
class SmoothSpec:
    """A call of s, te, ti or t2. Its options are still expressions, since they may name objects."""

    kind: str
    covariates: tuple[Node, ...]
    by: Node | None
    options: dict[str, Node]

    @property
    def label(self) -> str:
        return f"{self.kind}({','.join(map(label, self.covariates))})"


@dataclass(frozen=True)
class RandomSpec:
    """One (effects | group) term, whose effects are correlated."""

    products: tuple[Product, ...]
    intercept: bool
    group: Product
    tie: str | None = None  # the p of (effects | p | group), which other formulas name too
    rank: int | None = None  # the d of rr(effects | group, d)

    @property
    def label(self) -> str:
        effects = [":".join(map(label, product)) for product in self.products]
        left = " + ".join(["1" if self.intercept else "0", *effects])
        return f"{'rr' * bool(self.rank)}({left} | {':'.join(map(label, self.group))})"


@dataclass(frozen=True)
class SharedSpec:
    """shared(name): a predictor that has a formula of its own."""

    name: str
    loading: float | None = None  # if the user fixes it


@dataclass(frozen=True)
class SerialSpec:
    """ar1(time | group). Without a time, the rows are the steps."""

    time: Node | None
    groups: Product
    rho: float | None = None  # if it is not to be estimated


@dataclass(frozen=True)
class FormulaSpec:
    response: Node | None
    intercept: bool
    parametric: tuple[Product, ...]
    smooths: tuple[SmoothSpec, ...]
    random: tuple[RandomSpec, ...]
    offsets: tuple[Node, ...]
    serial: SerialSpec | None = None
    shared: tuple[SharedSpec, ...] = ()

    @property
    def is_tied(self) -> bool:
        """Whether it has a term that only a joint model can fit."""
        return bool(self.shared) or any(effect.tie or effect.rank for effect in self.random)

    @property
    def variables(self) -> list[Node]:
        """The expressions on the right that take a value in each row."""
        found = [node for product in self.parametric for node in product]
        for smooth in self.smooths:
            found += [*smooth.covariates, *([smooth.by] if smooth.by else [])]
        for effect in self.random:
            found += [*sum(effect.products, ()), *effect.group]
        if self.serial:
            found += [*self.serial.groups, *([self.serial.time] if self.serial.time else [])]
        return list(dict.fromkeys([*found, *self.offsets]))


def split_formula(text: str) -> tuple[Node | None, Sum]:
    """The response and the terms of "y ~ terms", "~ terms" or "terms"."""
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text such as 'y ~ s(x)', not {type(text).__name__}.")
    tree, response = parse(text), None
    if isinstance(tree, Call) and tree.function == "~":
        response, tree = tree.arguments if tree.arguments[1:] else (None, tree.arguments[0])
    for part in (tree, response or tree):
        if any(is_call(node, "~") for node in walk(part)):
            raise FormulaError("A formula has one '~'. Give several formulas as a list.")
    if is_call(tree, "|", "||"):
        raise FormulaError("Put a random effect in parentheses, as in y ~ x + (1 | g).")
    return response, expand(tree)


def as_given(formulas: Sequence[str]) -> str | list[str]:
    """A model's formulas as users write them: one as text, and several as a list."""
    return list(formulas) if formulas[1:] else formulas[0]


def spell_product(product: Product) -> str:
    """One term as it can stand in a formula."""
    return ":".join(f"({spell(n)})" if is_call(n, "|", "||") else spell(n) for n in product)


def with_products(text: str, products: Sequence[Product]) -> str:
    """The formula with other terms, and the same response and intercept."""
    response, terms = split_formula(text)
    parts = [*["0"] * (terms.intercept is False), *map(spell_product, products)]
    return f"{spell(response) if response else ''} ~ {' + '.join(parts) or '1'}".lstrip()


def read_formula(text: str) -> FormulaSpec:
    response, terms = split_formula(text)
    parametric, smooths, random, offsets, shared, serial = [], [], [], [], [], None
    for product in terms.products:
        node = product[0]
        if not any(map(_is_special, product)):
            parametric.append(product)
        elif len(product) > 1 or not isinstance(node, Call):
            raise FormulaError(
                f"{':'.join(map(label, product))}: a smooth, random effect or offset cannot be in "
                "an interaction. Write s(x, by=z) or te(x, z)."
            )
        elif node.function in SMOOTH_ARGUMENTS:
            smooths.append(_smooth(node))
        elif node.function == "ar1":
            if serial:
                raise FormulaError("A formula takes one ar1() term. Remove the others.")
            serial = _serial(node)
        elif node.function == "shared":
            shared.append(read_shared(node))
        elif node.function == "rr":
            random += _reduced_rank(node)
        elif node.function != "offset":
            random += _random(node)
        elif len(node.arguments) == 1 and not node.keywords:
            offsets.append(node.arguments[0])
        else:
            raise FormulaError(f"{label(node)}: offset() takes one expression.")
    intercept = terms.intercept is not False
    return FormulaSpec(
        response,
        intercept,
        tuple(parametric),
        tuple(smooths),
        tuple(random),
        tuple(offsets),
        serial,
        tuple(shared),
    )


def _is_special(node: Node) -> bool:
    if node == Name("."):
        raise FormulaError("The shorthand '.' is not supported, as in mgcv. Name each column.")
    return is_call(node, *SMOOTH_ARGUMENTS, "offset", "ar1", "shared", "rr", "|", "||")


def _serial(node: Call) -> SerialSpec:
    keywords = dict(node.keywords)
    if keywords.keys() - {"rho"} or node.arguments[1:]:
        raise FormulaError(f"{label(node)}: write ar1(time), ar1(time | g), ar1(1 | g) or ar1().")
    rho = _correlation(node, keywords["rho"]) if keywords else None
    time, groups = next(iter(node.arguments), Literal(1.0)), list[Node]()
    if isinstance(time, Call) and time.function == "|":
        groups = [part for product in expand(time.arguments[1]).products for part in product]
        time = time.arguments[0]
    return SerialSpec(None if time == Literal(1.0) else time, tuple(dict.fromkeys(groups)), rho)


def _correlation(call: Call, node: Node) -> float:
    with contextlib.suppress(ValueError):
        if -1 < (rho := float(label(node))) < 1:
            return rho
    raise FormulaError(f"{label(call)}: rho must be a number between -1 and 1.")


def _smooth(node: Call) -> SmoothSpec:
    known = SMOOTH_ARGUMENTS[node.function]
    for keyword, _ in node.keywords:
        if keyword not in known:
            raise FormulaError(
                f"{label(node)}: unknown argument '{keyword}'. {suggest(keyword, known)}"
            )
    if not node.arguments or any(isinstance(argument, Literal) for argument in node.arguments):
        raise FormulaError(
            f"{label(node)}: give the covariates first and the options by name, as in s(x, k=10)."
        )
    if len(set(node.arguments)) < len(node.arguments):
        raise FormulaError(f"{label(node)} has a covariate twice. Remove one.")
    options = {key: value for key, value in node.keywords if label(value) not in ("NULL", "NA")}
    return SmoothSpec(node.function, node.arguments, options.pop("by", None), options)


def read_shared(node: Call) -> SharedSpec:
    keywords = dict(node.keywords)
    name = node.arguments[0] if len(node.arguments) == 1 else None
    if not isinstance(name, Name) or keywords.keys() - {"loading"}:
        raise FormulaError(
            f"{label(node)}: write shared(u) or shared(u, loading=1), and add a formula 'u ~ ...'."
        )
    if not keywords:
        return SharedSpec(name.name)
    with contextlib.suppress(ValueError):
        if 0 < abs(loading := float(label(keywords["loading"]))) < float("inf"):
            return SharedSpec(name.name, loading)
    raise FormulaError(f"{label(node)}: the loading must be a number other than 0.")


def _reduced_rank(node: Call) -> list[RandomSpec]:
    """glmmTMB's rr(effects | group, d=2)."""
    ranks = [*node.arguments[1:], *(value for _, value in node.keywords)] or [Literal(2.0)]
    inner = node.arguments[0] if node.arguments else node
    is_plain = isinstance(inner, Call) and inner.function == "|"
    if not is_plain or ranks[1:] or dict(node.keywords).keys() - {"d"}:
        raise FormulaError(f"{label(node)}: write rr(0 + species | site, d=2).")
    if not label(ranks[0]).isdecimal() or not (rank := int(label(ranks[0]))):
        raise FormulaError(f"{label(node)}: d must be a whole number of 1 or more.")
    assert isinstance(inner, Call)
    effects = _random(inner)
    if effects[0].tie:
        raise FormulaError(f"{label(node)} cannot be correlated with other terms. Remove its id.")
    return [replace(effect, rank=rank) for effect in effects]


def _random(node: Call) -> list[RandomSpec]:
    left, right = node.arguments
    if isinstance(left, Call) and left.function in ("|", "||"):
        written, tie = left.arguments
        if "||" in (left.function, node.function) or isinstance(tie, Call) or _is_special(written):
            raise FormulaError(f"({label(node)}): for effects that correlate, write (1 | p | g).")
        untied = _random(replace(node, arguments=(written, right)))
        return [replace(effect, tie=label(tie)) for effect in untied]
    effects, groups = expand(left), expand(right)
    intercept = effects.intercept is not False
    if not groups.products or not (effects.products or intercept):
        raise FormulaError(f"({label(node)}) needs effects and a group, as in (1 + x | g).")
    if any(_is_special(part) for p in (*effects.products, *groups.products) for part in p):
        raise FormulaError(
            f"({label(node)}) can hold only parametric terms. For a curve per group, write "
            's(x, g, bs="fs").'
        )
    if node.function == "|":
        return [RandomSpec(effects.products, intercept, group) for group in groups.products]
    apart: list[tuple[Product, ...]] = [()] * intercept
    apart += [(product,) for product in effects.products]
    return [RandomSpec(part, not part, group) for group in groups.products for part in apart]
