"""Likelihoods and links: values, derivatives and random draws.

A built-in family is any subclass of `Family` that states its own `name`, in a module of this
folder or of `mgcv`.
"""

import importlib
import pkgutil
from collections.abc import Iterator
from typing import Any

from bayesgam import state
from bayesgam.errors import FormulaError, ModelError, choose, listing, warn
from bayesgam.families import mgcv
from bayesgam.families.base import Family
from bayesgam.families.mgcv.arguments import READERS
from bayesgam.families.shared.arguments import Arguments
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Name


def _families_in_package() -> Iterator[type[Family]]:
    here = pkgutil.iter_modules(__path__, f"{__name__}.")
    for found in [*here, *pkgutil.iter_modules(mgcv.__path__, f"{mgcv.__name__}.")]:
        name = found.name.rpartition(".")[2]
        if not name.isidentifier() or name.startswith("_"):  # an editor's backup, or no family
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
# Methods that a user's family may have overridden when `Family` had them, to change its likelihood.
_OF_OBSERVATION_MODELS = (
    *("row_log_likelihoods", "leave_one_out_densities", "replicate_response", "error_series"),
    *("for_training_rows", "for_new_rows"),
)


def register_family(family: type[Family]) -> None:
    """Make a subclass of `Family` available under its name, as in `GAM(..., family=name)`.

    Register it again before loading a fit that uses it.

    Args:
        family: the class, and not an instance. Its name may be that of a built-in family, which it
            then replaces, unless that is one of the most basic, such as "gaussian".

    Example:
        >>> class Waiting(bg.Family):
        ...     name, links = "waiting", ("log",)
        ...     def log_density(self, ops, data, at):
        ...         return data.weights * (-at["eta"] - data.y / at["mu"])
        >>> bg.register_family(Waiting)
    """
    if not (isinstance(family, type) and issubclass(family, Family) and family.name):
        raise ModelError("A family must be a subclass of bayesgam.Family, with a name.")
    if family.name in _RESERVED:
        raise ModelError(f"The family '{family.name}' is built in. Choose another name.")
    if unread := [name for name in _OF_OBSERVATION_MODELS if hasattr(family, name)]:
        warn(
            f"The family {family.name} defines {listing(unread)}, which bayesgam does not call. A "
            "family describes each row alone, by its log_density and its distribution."
        )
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
    kind = _family_named(node.function if isinstance(node, Call) and not node.operator else text)
    assert isinstance(node, Call)
    arguments = Arguments(text, node, link, read_family)
    if node.function in READERS:
        return READERS[node.function](arguments)
    if hasattr(kind, "from_arguments"):
        return kind.from_arguments(arguments)
    return arguments.build(kind)


def _family_named(written: Any) -> type[Family]:
    """A registered family goes before a built-in one's alias, but does not take over its others."""
    if isinstance(written, str) and written not in FAMILIES and written in _BUILT_IN:
        return _BUILT_IN[written]
    choose("family", written, FAMILIES)
    return FAMILIES[written]
