"""Smoothing parameters that a model fixes (sp), bounds (min_sp) or shares between terms (id)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayesgam.errors import FormulaError, ModelError
from bayesgam.state import Array
from bayesgam.terms.base import Term
from bayesgam.terms.penalty import DensePenalty, DiagonalPenalty, Penalty, SparsePenalty

FLOOR = " (min_sp)"  # ends the name of the fixed penalty that bounds another
SomeTerm = TypeVar("SomeTerm", bound=Term)


def fix_smoothing(term: SomeTerm, values: tuple[float, ...]) -> SomeTerm:
    """Fix smoothing parameters, in mgcv's units. A negative one is still estimated."""
    if not values or term.penalty is None:
        return term
    if len(values) != len(term.penalty.names):
        raise FormulaError(
            f"{term.label} has {len(term.penalty.names)} smoothing parameter(s), but sp gives "
            f"{len(values)}. Give one each, with -1 for any to be estimated."
        )
    fixed = np.where(np.array(values) >= 0, np.clip(values, 1e-12, 1e30), np.nan)
    return replace(term, penalty=replace(term.penalty, fixed=fixed))


def add_floors(term: Term, floors: Array) -> Term:
    """Bound smoothing parameters from below as mgcv does, by a fixed copy of each penalty."""
    bounded = np.flatnonzero(floors)
    own = term.penalty
    if not len(bounded):
        return term
    if isinstance(own, DiagonalPenalty):
        own = replace(own, weights=np.vstack([own.weights, own.weights[bounded]]))
    elif isinstance(own, DensePenalty):
        own = replace(own, roots=(*own.roots, *(own.roots[place] for place in bounded)))
    else:
        raise ModelError(f"min_sp cannot bound {term.label}. Give it 0, or fix it by sp.")
    penalty = replace(
        own,
        names=(*own.names, *(own.names[place] + FLOOR for place in bounded)),
        units=np.append(own.units, own.units[bounded]),
        fixed=np.append(own.fixed, floors[bounded]),
        reach=np.append(own.reach, own.reach[bounded]),
    )
    return replace(term, penalty=penalty)


def share_smoothing(terms: Sequence[Term], ids: Sequence[str | None]) -> list[Term]:
    """Give the terms of one id the parameters of the first, with equal λ in mgcv's units."""
    leaders: dict[str, Term] = {}
    shared = []
    for term, key in zip(terms, ids, strict=True):
        if key is not None and term.penalty is not None:
            term = _follow(term, leaders.setdefault(key, term))
        shared.append(term)
    return shared


def _form(penalty: Penalty) -> tuple[int, list[tuple[str, float]]]:
    """What two penalties must have in common to share their parameters."""
    return len(penalty.names), [(extra.kind, extra.lower) for extra in penalty.reported]


def _follow(term: Term, leader: Term) -> Term:
    own, first = term.penalty, leader.penalty
    assert own is not None and first is not None
    if _form(own) != _form(first):
        raise FormulaError(f"{term.label} and {leader.label} share an id, so need the same form.")
    ratio = first.units / own.units
    if isinstance(own, DiagonalPenalty):
        own = replace(own, weights=own.weights * ratio[:, None])
    elif isinstance(own, SparsePenalty):
        own = replace(own, matrix=own.matrix * ratio[0])
    elif isinstance(own, DensePenalty):
        own = replace(own, roots=tuple(r * s for r, s in zip(own.roots, ratio**0.5, strict=True)))
    penalty = replace(
        own, names=first.names, units=first.units, fixed=first.fixed, reach=first.reach
    )
    return replace(term, penalty=penalty)
