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
    base = term.penalty
    if not len(bounded):
        return term
    if isinstance(base, DiagonalPenalty):
        base = replace(base, weights=np.vstack([base.weights, base.weights[bounded]]))
    elif isinstance(base, DensePenalty):
        base = replace(base, roots=(*base.roots, *(base.roots[place] for place in bounded)))
    else:
        raise ModelError(f"min_sp cannot bound {term.label}. Give it 0, or fix it by sp.")
    penalty = replace(
        base,
        names=(*base.names, *(base.names[place] + FLOOR for place in bounded)),
        units=np.append(base.units, base.units[bounded]),
        fixed=np.append(base.fixed, floors[bounded]),
        reach=np.append(base.reach, base.reach[bounded]),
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
    """A term with its leader's smoothing parameters, and its penalties rescaled to suit them."""
    follower, first = term.penalty, leader.penalty
    assert follower is not None and first is not None
    if _form(follower) != _form(first):
        raise FormulaError(f"{term.label} and {leader.label} share an id, so need the same form.")
    ratio = first.units / follower.units
    if isinstance(follower, DiagonalPenalty):
        follower = replace(follower, weights=follower.weights * ratio[:, None])
    elif isinstance(follower, SparsePenalty):
        follower = replace(follower, matrix=follower.matrix * ratio[0])
    elif isinstance(follower, DensePenalty):
        follower = replace(
            follower, roots=tuple(r * s for r, s in zip(follower.roots, ratio**0.5, strict=True))
        )
    penalty = replace(
        follower, names=first.names, units=first.units, fixed=first.fixed, reach=first.reach
    )
    return replace(term, penalty=penalty)
