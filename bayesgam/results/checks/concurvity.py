"""Concurvity: how much of a smooth the other terms of its formula could mimic."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import dense
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.predictors.placed import Placed
from bayesgam.results.inference.large_terms import terms_in_cells
from bayesgam.state import Array
from bayesgam.terms.base import Role

_MOST_ROWS = 20_000
_MOST_ENTRIES = 2e7  # of the dense columns that a large term is compared with


def concurvity(fitted: Fitted) -> pd.DataFrame:
    """The share of each smooth that the other terms could mimic: at worst, as fitted, on average.

    Random effects, latent processes and large fields do not count as other terms, since they
    mimic whatever is constant within groups. Those that are latent or large have a row themselves.
    """
    frame = fitted.used_frame.take(
        np.random.default_rng(0).permutation(len(fitted.data))[:_MOST_ROWS]
    )
    found = {}
    for name in fitted.structure.named:
        terms = [p for p in fitted.structure.terms_of(name) if not p.term.is_sparse]
        if not any(placed.term.margins for placed in terms):
            continue
        reduced = np.linalg.qr(
            np.hstack([dense(placed.term.block(frame)) for placed in terms]), mode="r"
        )
        owner = np.repeat(np.arange(len(terms)), [placed.term.size for placed in terms])
        for number, placed in enumerate(terms):
            if placed.term.margins:
                columns = reduced[:, owner == number]
                others = _span(reduced[:, owner != number])
                curve = columns @ fitted.belief().centre[placed.places]
                worst = np.linalg.norm(others.T @ _span(columns), 2) ** 2 if others.size else 0.0
                shares = [
                    np.sum((others.T @ part) ** 2) / max(np.sum(part**2), 1e-300)
                    for part in (curve, columns)
                ]
                found[placed.label] = np.round([worst, *shares], 12)
    large = terms_in_cells(fitted)
    for name in fitted.structure.named:
        peers = fitted.structure.terms_of(name)
        found |= _sparse_concurvity(
            fitted,
            terms=[
                placed for placed in peers if placed in large or placed.term.role is Role.LATENT
            ],
            others=[placed for placed in peers if not placed.term.is_sparse],
        )
    return pd.DataFrame(
        list(found.values()), list(found), ["worst", "observed", "estimate"], dtype=float
    )


def _sparse_concurvity(
    fitted: Fitted, terms: list[Placed], others: list[Placed]
) -> dict[str, Array]:
    """The three measures for sparse `terms`, against the columns of the dense `others`.

    They use all rows, and leave out the constant, which any grouping shares with the intercept.
    """
    frame = fitted.used_frame
    if not terms:
        return {}
    if fitted.all_rows or len(frame) * sum(placed.term.size for placed in others) > _MOST_ENTRIES:
        return {placed.label: np.full(3, np.nan) for placed in terms}
    columns = np.hstack([np.empty((len(frame), 0)), *(p.term.block(frame) for p in others)])
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    span = _span(columns - columns.mean(axis=0))
    found = {}
    for placed in terms:
        block = sparse.csr_array(placed.term.block(frame))
        gram, cross = block.T @ block, block.T @ span
        ridge = sparse.diags_array(1e-10 * gram.diagonal() + 1e-12 * gram.diagonal().max())
        explained = cross.T @ (SparseInverse.of(sparse.csr_array(gram + ridge)) @ cross)
        curve = block @ fitted.belief().centre[placed.places]
        shares = [
            np.linalg.eigvalsh(explained).max(initial=0),
            np.sum((span.T @ curve) ** 2) / max(np.sum(curve**2), 1e-300),
            np.sum(cross**2) / gram.diagonal().sum(),
        ]
        found[placed.label] = np.round(shares, 12)
    return found


def _span(columns: Array) -> Array:
    """An orthonormal basis of the space that some columns span."""
    norms = np.linalg.norm(columns, axis=0)
    return (
        linalg.orth(columns[:, norms > 0] / norms[norms > 0], 1e-10)
        if norms.any()
        else columns[:, :0]
    )
