"""The terms behind correlated groups, (1 | p | g), and behind rr()."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.joint.shared import require_common_groups
from bayesgam.errors import FormulaError, ModelError
from bayesgam.formula.specs import RandomSpec
from bayesgam.observations.tied import Loading
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.structure.priors.hyperpriors import Chi, HalfT, Hyperprior, Normal
from bayesgam.structure.priors.matching import Priors
from bayesgam.terms.base import Term
from bayesgam.terms.coding import Coding
from bayesgam.terms.grouped import Grouped
from bayesgam.terms.grouping import Grouping
from bayesgam.terms.parametric import Parametric
from bayesgam.terms.penalty import CorrelatedPenalty, DiagonalPenalty


class Member(NamedTuple):
    response: str
    placed: Placed


@dataclass(frozen=True)
class Tie:
    """The terms with one id and one grouping, and all groups that any of them has."""

    label: str
    members: list[Member]
    grouping: Grouping


def random_terms(assembly: Assembly) -> Iterator[tuple[RandomSpec, Placed]]:
    """Each (effects | group) as it was written, with its term."""
    for name, spec in assembly.specs.items():
        for effect in spec.random:
            terms = assembly.structure.terms_of(name)
            yield from ((effect, placed) for placed in terms if placed.term.label == effect.label)


def find_ties(built: Mapping[str, Assembly]) -> list[Tie]:
    found: dict[tuple[str, tuple[str, ...]], list[Member]] = defaultdict(list)
    for response, assembly in built.items():
        for effect, placed in random_terms(assembly):
            if effect.tie:
                found[effect.tie, placed.group_variables].append(Member(response, placed))
    ties = []
    for (name, factors), members in found.items():
        label = f"(| {name} | {':'.join(factors)})"
        formulas = {(response, placed.predictor) for response, placed in members}
        if len(formulas) < max(len(members), 2):
            raise FormulaError(
                f"The id {name} correlates the effects of {':'.join(factors)} across formulas, so "
                "it must stand with that grouping once in each of two formulas or more. Correct "
                "the id or the grouping, or remove the id."
            )
        names: dict[str, set[str]] = defaultdict(set)
        groups: dict[tuple[str, ...], None] = {}
        for response, placed in members:
            assert placed.term.grouping is not None
            names[response] |= set(placed.term.grouping.names)
            groups |= dict.fromkeys(placed.term.grouping.members)
        require_common_groups(members[0].placed.term.label, names)
        ties.append(Tie(label, members, Grouping(factors, tuple(groups))))
    return ties


def merged_term(tie: Tie, terms: Sequence[Term], titles: Sequence[str]) -> Grouped:
    """One term with the effects of all the tie's, each at its covariates' origins."""
    names, reach, shifts = [], [], []
    for term, title in zip(terms, titles, strict=True):
        assert term.population is not None and term.penalty is not None
        names += [f"[{title}] {name}" for name in term.population.effect_names]
        reach += list(term.penalty.reach)
        shift = term.shifted().shift
        shifts.append(np.eye(term.width) if shift is None else shift)
    pairs = tuple(f"{tie.label} {a}, {b}" for row, b in enumerate(names) for a in names[:row])
    sds, ones = tuple(f"{tie.label} {name}" for name in names), np.ones(len(names))
    count = len(tie.grouping.members)
    penalty = CorrelatedPenalty(sds, ones, ones * np.nan, np.array(reach), count, pairs)
    shift = linalg.block_diag(*shifts)
    is_shifted = (shift != np.eye(len(shift))).any()
    effects = _named_effects(names)
    return Grouped(tie.label, penalty, tie.grouping, effects, None, shift if is_shifted else None)


def factor_term(term: Term, count: int) -> Grouped:
    """Standard normal factors for each group of a term."""
    assert term.grouping is not None
    one, weights = np.ones(1), np.ones((1, count * len(term.grouping.members)))
    penalty = DiagonalPenalty((term.label,), one, one, one, weights)
    effects = _named_effects([f"factor {k + 1}" for k in range(count)])
    return Grouped(term.label, penalty, term.grouping, effects)


def _named_effects(names: Sequence[str]) -> tuple[Term, ...]:
    """Effects that are never evaluated, since the responses' own terms have the columns."""
    return tuple(Parametric(name, None, (Coding(name, ("",)),), np.arange(1)) for name in names)


def factor_loadings(
    label: str, placed: Placed, priors: Priors, start: Array
) -> dict[tuple[int, int], tuple[Loading, Hyperprior]]:
    """The free loadings of an rr(), by effect and factor, with their priors.

    A rotation of the factors changes nothing, so the loadings of some leading effects are made a
    triangle with a positive diagonal. The priors are what independent normal loadings become under
    that rotation (Leung and Drton 2016), so the choice of those effects leaves the posterior alone.
    """
    term, count, default = placed.term, start.shape[1], priors.hyper[placed.hyper[0]]
    assert term.population is not None and term.penalty is not None
    assert term.penalty.diagonals is not None
    if placed.hyper[0] in priors.custom or not isinstance(default, HalfT):
        raise ModelError(f"{term.label} has no single sd to give a prior to. Remove that prior.")
    sizes = np.sqrt(term.penalty.diagonals[0, : term.width])  # of the effects' columns
    rotation, triangle, order = linalg.qr((start * sizes[:, None]).T, pivoting=True)
    start = start @ (rotation * np.where(np.diag(triangle) < 0, -1, 1))
    # Indicators of many levels are small columns, of which each row has only one.
    sds = default.scale / np.sqrt(count * term.width) / sizes
    names = term.population.effect_names
    found: dict[tuple[int, int], tuple[Loading, Hyperprior]] = {}
    for rank, effect in enumerate(map(int, order)):
        for factor in range(min(rank + 1, count)):
            name, sd = f"{label} {names[effect]}, factor {factor + 1}", float(sds[effect])
            if factor == rank:
                loading = Loading(name, sd, max(start[effect, factor], 0.01 * sd), True)
                found[effect, factor] = loading, Chi(count - factor, sd)
            else:
                found[effect, factor] = Loading(name, sd, start[effect, factor]), Normal(0, sd)
    return found
