"""Choose the coefficients that are eliminated in blocks, along a band, or by a sparse factor."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bayesgam import limits
from bayesgam.linalg.cells import Cells
from bayesgam.linalg.crossed import Crossing
from bayesgam.linalg.sparse_factor import Plan
from bayesgam.state import Array
from bayesgam.terms.base import Role, Term
from bayesgam.terms.field import positions

MANY_EFFECTS = 500
SIZEABLE = 150  # effects, above which a grouping joins any larger terms
MANY_CROSSED = 1500  # effects beside the largest grouping, above which iterations beat a factor
_LEAST_GROUPS = 15
MANY_NODES = 60  # of latent processes, above which a dense factor at each step slows the sampler


def choose_cells(
    terms: Sequence[tuple[Term, Array]], series: Sequence[str] | None = None, several: bool = True
) -> Cells | None:
    """Choose the cells, the coefficients of large terms, from all terms with their places.

    One large grouping alone is stored in blocks, each with one group's effects in all terms and
    formulas. The fields of one map are a band, with its regions' effects. Any other mixture gets a
    general sparse factor, except that without `several`, only the largest grouping is taken.

    Errors that are correlated in time link the rows of each series, and `series` then names the
    factors that tell those apart.
    """
    groupings = _groupings(terms, series)
    sizeable = {name: places for name, places in groupings.items() if _is_sizeable(places)}
    fields = [(term, places) for term, places in terms if term.region_band]
    latent = [(term, places) for term, places in terms if term.role is Role.LATENT]
    if several:
        latent += [(term, places) for term, places in terms if _has_many_relatives(term)]
    has_many_nodes = sum(term.size for term, _ in latent) > MANY_NODES
    if fields and not has_many_nodes:
        maps = {term.covariates for term, _ in fields}
        if len(maps) == 1 and set(sizeable) <= maps:
            return _band(terms)
    elif not has_many_nodes:
        largest = max(groupings.values(), key=np.size, default=np.empty((0, 0)))
        if largest.size <= MANY_EFFECTS or len(largest) < _LEAST_GROUPS:
            return None
        if not several or all(places is largest for places in sizeable.values()):
            return Cells(largest)
        sizeable |= {name: places for name, places in groupings.items() if places is largest}
    parts = [places[term.free :] for term, places in fields + latent * has_many_nodes]
    places = np.concatenate([*parts, *(places.ravel() for places in sizeable.values())])
    places = np.sort(places)
    by_size = sorted(sizeable.values(), key=np.size, reverse=True)
    if not parts and sum(map(np.size, by_size[1:])) > MANY_CROSSED:
        return Cells(places[:, None], plan=Crossing([np.searchsorted(places, p) for p in by_size]))
    return Cells(places[:, None], plan=Plan())


def _has_many_relatives(term: Term) -> bool:
    """Whether a sparse precision relates its groups, which are then treated as a field's nodes."""
    return bool(term.is_sparse and term.population and term.population.related)


def _is_sizeable(places: Array) -> bool:
    """Whether a grouping, as groups by effects, is worth eliminating beside larger terms."""
    return places.size > SIZEABLE and len(places) >= _LEAST_GROUPS


def _groupings(
    terms: Sequence[tuple[Term, Array]], series: Sequence[str] | None
) -> dict[tuple[str, ...], Array]:
    """For the factors of each grouping that may be eliminated, its places as groups by effects."""
    found: dict[tuple[str, ...], list[Array]] = {}
    for term, places in terms:
        if not (term.grouping and (grouping := term.grouping.variables)):
            continue
        if series is None or _holds_whole_series(grouping, series):
            found.setdefault(grouping, []).append(places.reshape(-1, term.width))
        else:
            advice = (
                "With ar1(), only a grouping that holds whole series can be that large. If this "
                f"one does, write ar1(time | {':'.join(dict.fromkeys([*grouping, *series]))})."
            )
            limits.check_size(term.label, term.size, advice=advice)
    return {grouping: np.hstack(parts) for grouping, parts in found.items()}


def _holds_whole_series(grouping: Sequence[str], series: Sequence[str]) -> bool:
    """Whether the factors' names show that no series passes from one group to another.

    The data play no part, since a saved structure must give the same cells without them.
    """
    return set(map(_bare, grouping)) <= set(map(_bare, series))


def _bare(factor: str) -> str:
    """A factor's name without a call that makes the same groups, such as g for factor(g)."""
    match = re.fullmatch(r"(?:factor|as\.factor|C)\(([^(),]+)\)", factor)
    return match[1] if match else factor


def _band(terms: Sequence[tuple[Term, Array]]) -> Cells:
    """Cells in a band: the fields, with the simple random effects of the largest one's regions."""
    fields = {term: layout for term, _ in terms if (layout := term.region_band)}
    leader = max(fields, key=lambda term: term.size)
    rank_of = dict(zip(fields[leader].regions, fields[leader].ranks, strict=True))
    count = len(rank_of)
    regional, keys, touched, spots = (leader.covariates, 1), [], [], []
    places: list[Array] = []
    for term, term_places in terms:
        if term in fields:
            names, columns = fields[term].regions, fields[term].columns
        elif term.grouping and (term.grouping.variables, term.width) == regional:
            names, columns = tuple(term.grouping.names), sparse.eye_array(term.size, format="csr")
        else:
            continue
        ranks = np.array([rank_of.get(name, count) for name in names])
        links = columns.tocoo()
        touched.append((ranks[links.row], links.col + sum(map(len, places))))
        if term in fields:
            assert term.penalty is not None
            spots.append(np.array(term.penalty.entries) + sum(map(len, places)))
        places.append(term_places[term.free :])
        keys.append(positions(columns, ranks))
    order = np.argsort(np.concatenate(keys), kind="stable")
    local, (regions, coefficients) = np.argsort(order), np.hstack(touched)
    first, last = np.full(count + 1, len(order)), np.zeros(count + 1, int)
    np.minimum.at(first, regions, local[coefficients])
    np.maximum.at(last, regions, local[coefficients])
    band = max(np.max(last - first), np.ptp(local[np.hstack(spots)], axis=0).max(), 1)
    limits.check_band(leader.label, int(band), len(order))
    return Cells(np.concatenate(places)[order, None], int(band))
