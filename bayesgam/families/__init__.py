"""Likelihoods and links: values, derivatives and random draws."""

import dataclasses
from typing import Any

from bayesgam import state
from bayesgam.errors import FormulaError, ModelError, choose, suggest
from bayesgam.families.base import Family
from bayesgam.families.beta import Beta
from bayesgam.families.exponential import (
    Binomial,
    Gamma,
    Gaussian,
    InverseGaussian,
    Poisson,
    QuasiBinomial,
    QuasiPoisson,
)
from bayesgam.families.gev import ExtremeValue
from bayesgam.families.negative_binomial import NegativeBinomial
from bayesgam.families.ordinal import Ordinal
from bayesgam.families.quantile import Quantile
from bayesgam.families.student_t import StudentT
from bayesgam.families.tweedie import Tweedie
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Literal, Name, Node, label

_CLASSES: tuple[type[Family], ...] = (
    Gaussian,
    Binomial,
    Poisson,
    Gamma,
    InverseGaussian,
    NegativeBinomial,
    Tweedie,
    StudentT,
    Beta,
    Ordinal,
    ExtremeValue,
    Quantile,
    QuasiPoisson,
    QuasiBinomial,
)
FAMILIES = {family.name: family for family in _CLASSES}
_MGCV_NAMES = {
    "Gamma": "gamma",
    "inverse.gaussian": "inverse_gaussian",
    "nb": "negative_binomial",
    "tw": "tweedie",
    "scat": "student_t",
    "betar": "beta",
    "ocat": "ordinal",
}


def register_family(family: type[Family]) -> None:
    """Make `GAM(..., family=family.name)` use a subclass of `Family`."""
    if not (isinstance(family, type) and issubclass(family, Family) and family.name):
        raise ModelError("A family must be a subclass of bayesgam.Family, with a name.")
    if FAMILIES.get(family.name) in _CLASSES or family.name in _MGCV_NAMES:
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
    name = _MGCV_NAMES.get(written, written) if isinstance(written, str) else written
    choose("family", name, FAMILIES)
    assert isinstance(node, Call)
    kind = FAMILIES[name]
    given = {key.replace(".", "_"): _argument(value, text) for key, value in node.keywords}
    for value in (_argument(argument, text) for argument in node.arguments):
        given["link" if isinstance(value, str) else kind.positional] = value
    if link is not None and given.get("link", link) != link:
        raise ModelError(f"The family {text} and link={link!r} disagree. Give the link once.")
    # R's spelling keeps R's default link.
    link = given.pop("link", link) or ("inverse" if written == "Gamma" else kind.links[0])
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
        upper = transform.upper if transform.name == "logit" else float("inf")
        lower = transform.lower if transform.name == "logit" else 0
        if (
            transform.name != "identity"
            and not lower <= value <= upper
            or value == 0
            and transform.name == "log"
        ):
            raise ModelError(f"{text}: {key} must lie between {lower:g} and {upper:g}.")
    return dataclasses.replace(family, fixed=given)


def _argument(node: Node, text: str) -> Any:
    if isinstance(node, Literal) and isinstance(node.value, float | str | bool):
        return node.value
    try:
        return float(label(node))
    except ValueError:
        return label(node)
