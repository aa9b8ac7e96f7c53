"""The labels of terms, and the spellings by which users name them."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from bayesgam.errors import FormulaError
from bayesgam.formula.specs import read_formula
from bayesgam.formula.syntax import label as label_of

Tag: TypeAlias = int | str  # a predictor's place among the formulas, or its title


def numbered(name: str, tag: Tag) -> str:
    """A term's label, marked with the predictor that it belongs to.

    A number gives mgcv's label in a later predictor: s(x) becomes s.1(x), and x becomes x.1. The
    name b of a category or response gives [b] s(x).
    """
    if isinstance(tag, str):
        return f"[{tag}] {name}"
    if tag == 0:
        return name
    changed, count = re.subn(r"^((?:rho |range |share )?(?:s|te|ti|t2))\(", rf"\1.{tag}(", name)
    return changed if count else f"{name}.{tag}"


def squeeze(label: str) -> str:
    return re.sub(r"[\s`]", "", label)


def spellings(name: str) -> set[str]:
    """The labels that a name may stand for, such as s(x) for "s(x, k=20)"."""
    found = {name}
    try:
        spec = read_formula(name)
    except FormulaError:
        return {squeeze(name)}
    found |= {effect.label for effect in spec.random}
    found |= {s.label + (f":{label_of(s.by)}" if s.by else "") for s in spec.smooths}
    found |= {":".join(map(label_of, product)) for product in spec.parametric}
    return set(map(squeeze, found))


def by_response(labels: Mapping[str, Iterable[str]]) -> list[str]:
    """The labels of several responses' terms, each after the name of its response."""
    return [f"[{name}] {label}" for name, own in labels.items() for label in own]
