"""Rank a fit's terms by projecting its draws on submodels (Piironen and Vehtari 2017).

To second order, moving β by d costs the Kullback–Leibler divergence ½·dᵀId, with I the information.
A projection sets the dropped coefficients to zero, and moves the others to make that least. Their
penalties S hold them back, so that a smooth cannot stand in for a term by free wiggles.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesgam.assembly.submodels import WholeTerm, addable, whole_terms
from bayesgam.errors import ModelError
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.arrow import restricted
from bayesgam.linalg.factor import damped
from bayesgam.results.compare.term_tables import NO_TERM
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.state import Array
from bayesgam.structure.precision import Precision


def rank_terms(fitted: Fitted, interval: Interval) -> pd.DataFrame:
    """The search projects the mean of the coefficients, and the table projects each draw."""
    structure, belief = fitted.whole().structure, fitted.belief()
    terms = [w for w in whole_terms(structure) if not set(w.placed) & set(structure.in_cells)]
    if not terms:
        raise ModelError("The model has no terms to rank, beside any random effects.")
    information = fitted.likelihood.expand(belief.centre, fitted.theta, expected=True).information
    precision = Precision(structure)
    shaped = [place for placed in structure.placed if placed.warp for place in placed.places]
    entries = precision.values(belief.hyper_centre) * ~np.isin(precision.rows, shaped)
    penalty = precision.with_entries(entries)
    whole = information + (penalty if precision.wide else penalty.toarray())

    def divergences(kept: Collection[WholeTerm], coefficients: Array) -> Array:
        """The divergence from the fit of each column of coefficients."""
        is_kept = np.ones(structure.size, dtype=bool)
        for placed in (p for term in terms if term not in kept for p in term.placed):
            is_kept[placed.places] = False
        lost = coefficients * ~is_kept[:, None]
        pulls = information @ lost
        factor = damped(restricted(whole, np.flatnonzero(is_kept)))
        regained = np.sum(pulls[is_kept] * factor.solve(pulls[is_kept]), axis=0)
        return np.maximum(np.sum(lost * pulls, axis=0) - regained, 0) / 2

    order: list[WholeTerm] = []
    while choices := addable(order, terms):
        left = [divergences([*order, choice], belief.centre[:, None])[0] for choice in choices]
        order.append(choices[int(np.argmin(left))])
    draws = np.array([divergences(order[:k], belief.column_weights) for k in range(len(order) + 1)])
    shares = describe(1 - draws / draws[0], interval)
    table = pd.DataFrame(shares, [NO_TERM, *(term.label for term in order)], COLUMNS)
    table.insert(0, "divergence", draws.mean(axis=1))
    table.attrs = {"label": "share of the divergence removed", "covariates": []}
    return table
