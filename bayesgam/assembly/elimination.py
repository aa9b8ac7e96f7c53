"""Choose the coefficients that are eliminated cell by cell, or along a band."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bayesgam import limits
from bayesgam.linalg.cells import Cells
from bayesgam.state import Array
from bayesgam.terms.base import Term
from bayesgam.terms.field import Field, positions
from bayesgam.terms.grouped import Grouped
from bayesgam.terms.latent import Latent

MANY_EFFECTS = 500
MANY_NODES = 60  # of latent processes, above which a dense factor at each step slows the sampler


def choose_cells(
    terms: Sequence[tuple[Term, Array]], series: Sequence[str] | None = None
) -> Cells | None:
    """From terms with their places: any large fields, or else the largest grouping, if large.

    A cell holds one group's effects in all terms and formulas. Errors that are correlated in time
    link the rows of each series, and `series` then names the factors that tell those apart.
    """
    latent = [places[term.free :] for term, places in terms if isinstance(term, Latent)]
    if sum(map(len, latent)) > MANY_NODES:
        others = [
            places[term.free :]
            for term, places in terms
            if term.is_sparse and not isinstance(term, Latent) and term.size > MANY_EFFECTS
        ]
        return Cells(np.sort(np.concatenate(latent + others))[:, None], general=True)
    if any(isinstance(term, Field) for term, _ in terms):
        return _band(terms)
    found: dict[tuple[str, ...], list[Array]] = {}
    for term, places in terms:
        if not (isinstance(term, Grouped) and (grouping := term.grouping.variables)):
            continue
        if series is None or _holds_whole_series(grouping, series):
            found.setdefault(grouping, []).append(places.reshape(-1, term.width))
        else:
            advice = (
                "With ar1(), only a grouping that holds whole series can be that large. If this "
                f"one does, write ar1(time | {':'.join(dict.fromkeys([*grouping, *series]))})."
            )
            limits.check_size(term.label, term.size, advice=advice)
    cells = max(map(np.hstack, found.values()), key=np.size, default=np.empty((0, 0)))
    return Cells(cells) if cells.size > MANY_EFFECTS and len(cells) >= 15 else None


def _holds_whole_series(grouping: Sequence[str], series: Sequence[str]) -> bool:
    """Whether the factors' names show that no series passes from one group to another.

    The data play no part, since a saved structure must give the same cells without them.
    """
    return set(map(_bare, grouping)) <= set(map(_bare, series))


def _bare(factor: str) -> str:
    """g for factor(g), which makes the same groups."""
    match = re.fullmatch(r"(?:factor|as\.factor|C)\(([^(),]+)\)", factor)
    return match[1] if match else factor


def _band(terms: Sequence[tuple[Term, Array]]) -> Cells:
    """The fields, and the simple random effects of the largest one's regions, side by side."""
    leader = max((term for term, _ in terms if isinstance(term, Field)), key=lambda t: t.size)
    rank_of, count = dict(zip(leader.regions, leader.ranks, strict=True)), len(leader.regions)
    regional, keys, touched, spots = (leader.covariates, 1), [], [], []
    places: list[Array] = []
    for term, term_places in terms:
        if isinstance(term, Field):
            names, columns = term.regions, term.transform[:, term.free :]
        elif isinstance(term, Grouped) and (term.grouping.variables, term.width) == regional:
            names, columns = tuple(term.grouping.names), sparse.eye_array(term.size, format="csr")
        else:
            continue
        ranks = np.array([rank_of.get(name, count) for name in names])
        links = columns.tocoo()
        touched.append((ranks[links.row], links.col + sum(map(len, places))))
        if isinstance(term, Field):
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
    if any(isinstance(t, Field) and t.covariates != leader.covariates for t, _ in terms):
        band = len(order) - 1  # any row may link any two regions
    limits.check_band(leader.label, int(band), len(order))
    return Cells(np.concatenate(places)[order, None], int(band))
