"""Likelihoods and links: values, derivatives and random draws.

A built-in family is any subclass of `Family` in this package's modules that states its own `name`.
"""

import dataclasses
import importlib
import pkgutil
from collections.abc import Iterator
from typing import Any

from bayesgam import state
from bayesgam.errors import FormulaError, ModelError, choose, suggest
from bayesgam.families.base import Family
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Literal, Name, Node, label


def _families_in_package() -> Iterator[type[Family]]:
    for found in pkgutil.iter_modules(__path__, f"{__name__}."):
        if not found.name.rpartition(".")[2].isidentifier():  # such as an editor's backup
            continue
        for value in vars(importlib.import_module(found.name)).values():
            is_family = isinstance(value, type) and issubclass(value, Family)
            if is_family and value.__module__ == found.name and vars(value).get("name"):
                yield value


def _by_spelling() -> dict[str, type[Family]]:
    """The built-in families, under their names and their aliases."""
    families: dict[str, type[Family]] = {}
    for family in _families_in_package():
        for spelling in (family.name, *vars(family).get("aliases", ())):
            if families.setdefault(spelling, family) is not family:
                raise ImportError(f"{families[spelling]} and {family} are both '{spelling}'.")
    return families


_BUILT_IN = _by_spelling()
FAMILIES = {family.name: family for family in _BUILT_IN.values()}  # `register_family` adds to it
# Programs written before the other built-in families may have taken their names, and keep them.
_RESERVED = {
    *("gaussian", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial"),
    *("tweedie", "student_t", "beta", "ordinal", "gev", "quantile"),
    *("quasipoisson", "quasibinomial"),
    *("Gamma", "inverse.gaussian", "nb", "tw", "scat", "betar", "ocat"),
}


def register_family(family: type[Family]) -> None:
    """Make `GAM(..., family=family.name)` use a subclass of `Family`."""
    if not (isinstance(family, type) and issubclass(family, Family) and family.name):
        raise ModelError("A family must be a subclass of bayesgam.Family, with a name.")
    if family.name in _RESERVED:
        raise ModelError(f"The family '{family.name}' is built in. Choose another name.")
    FAMILIES[family.name] = family
    state.register(f"user family {family.name}", family)


def read_family(text: str, link: str | None = None) -> Family:
    """A family from its name, which may carry arguments: "negative_binomial(theta=2)"."""
    try:
        node = parse(text) if isinstance(text, str) else None
    except FormulaError:
        node = None
    if isinstance(node, Name):
        node = Call(node.name, ())
    written = node.function if isinstance(node, Call) and not node.operator else text
    kind = _family_named(written)
    name = kind.name
    assert isinstance(node, Call)
    given = {key.replace(".", "_"): _argument(value, text) for key, value in node.keywords}
    for value in (_argument(argument, text) for argument in node.arguments):
        given["link" if isinstance(value, str) else kind.positional] = value
    if link is not None and given.get("link", link) != link:
        raise ModelError(f"The family {text} and link={link!r} disagree. Give the link once.")
    link = given.pop("link", link) or kind.default_link(written)
    choose(f"link for the family {name}:", link, kind.links)
    settings = [f.name for f in dataclasses.fields(kind) if isinstance(f.default, float | bool)]
    switches = [f.name for f in dataclasses.fields(kind) if isinstance(f.default, bool)]
    for key, value in given.items():
        if key in switches and not isinstance(value, bool):
            raise ModelError(f"{text}: {key} must be TRUE or FALSE.")
        if isinstance(value, str):
            raise ModelError(f"The arguments of the family {text} must be numbers.")
    family = kind(link, **{key: given.pop(key) for key in settings if key in given})
    parameters = {parameter.name: parameter for parameter in family.parameters}
    for key, value in given.items():
        if key not in parameters:
            raise ModelError(
                f"{text}: unknown argument '{key}'. {suggest(key, [*parameters, *settings])}"
            )
        if isinstance(value, bool):
            raise ModelError(f"{text}: {key} must be a number.")
        transform = parameters[key].transform
        if not transform.can_fix(value):
            lower, upper = transform.fixed_range
            raise ModelError(f"{text}: {key} must lie between {lower:g} and {upper:g}.")
    return dataclasses.replace(family, fixed=given)


def _family_named(written: Any) -> type[Family]:
    """A registered family goes before a built-in one's alias, but does not take over its others."""
    if isinstance(written, str) and written not in FAMILIES and written in _BUILT_IN:
        return _BUILT_IN[written]
    choose("family", written, FAMILIES)
    return FAMILIES[written]


def _argument(node: Node, text: str) -> Any:
    if isinstance(node, Literal) and isinstance(node.value, float | str | bool):
        return node.value
    try:
        return float(label(node))
    except ValueError:
        return label(node)
