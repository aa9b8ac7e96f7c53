"""Choose the coefficients that are eliminated cell by cell, or along a band."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bayesgam import limits
from bayesgam.state import Array
from bayesgam.terms.base import Term
from bayesgam.terms.cells import Cells
from bayesgam.terms.field import Field, positions
from bayesgam.terms.grouped import Grouped

MANY_EFFECTS = 500


def choose_cells(terms: Sequence[tuple[Term, Array]]) -> Cells | None:
    """From terms with their places: any large fields, or else the largest grouping, if large."""
    if any(isinstance(term, Field) for term, _ in terms):
        return _band(terms)
    found: dict[tuple[str, ...], list[Array]] = {}
    for term, places in terms:
        if isinstance(term, Grouped) and term.grouping.variables:
            found.setdefault(term.grouping.variables, []).append(places.reshape(-1, term.width))
    cells = max(map(np.hstack, found.values()), key=np.size, default=np.empty((0, 0)))
    return Cells(cells) if cells.size > MANY_EFFECTS and len(cells) >= 15 else None


def _band(terms: Sequence[tuple[Term, Array]]) -> Cells:
    """The fields, and the simple random effects of the largest one's regions, side by side."""
    leader = max((term for term, _ in terms if isinstance(term, Field)), key=lambda t: t.size)
    rank_of, count = dict(zip(leader.regions, leader.ranks, strict=True)), len(leader.regions)
    regional, keys, touched, spots = (leader.covariates, 1), [], [], []
    places: list[Array] = []
    for term, own in terms:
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
        places.append(own[term.free :])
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
