"""The tables behind `check()`: basis dimension, concurvity and leverage."""

import numpy as np
import pandas as pd
import scipy
from scipy import linalg, sparse

from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import dense
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.predictors.placed import Placed
from bayesgam.results.checks.outcome_residuals import residuals_for
from bayesgam.results.inference.goodness import residuals
from bayesgam.results.inference.large_terms import held_in_cells
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.terms.base import Role

_SAMPLE = 5000
_SHUFFLES = 400
_MOST_CELLS = 2e7  # of the dense columns that a large term is compared with


def basis_check(fitted: Fitted) -> pd.DataFrame:
    """Are the residuals of neighbours more alike than chance allows? (Wood 2017, section 5.9)"""
    generator, frame = np.random.default_rng(0), fitted.used_frame
    of_rows, found = residuals(fitted, "deviance").to_numpy(), {}
    for placed in fitted.structure.smooths:
        term = placed.term
        if term.role is not Role.SMOOTH or term.factors:  # the others have no k to be too low
            continue
        of_outcome = residuals_for(fitted, placed, "pearson")
        values = of_rows if of_outcome is None else of_outcome
        columns = [c.values for name in term.covariates if isinstance(c := frame[name], Numeric)]
        in_level = (
            term.by.values(frame)
            if term.by and term.by.level is not None
            else np.ones(len(frame), bool)
        )
        # The shuffle also breaks ties at random.
        rows = generator.permutation(np.flatnonzero(in_level))[:_SAMPLE]
        index, p_value = np.nan, np.nan
        is_response = fitted.structure.follows_time(placed)  # which any residual follows
        if len(rows) > 4 and all(column.ndim == 1 for column in columns) and not is_response:
            first, second = _neighbours(np.column_stack(columns)[rows], generator)
            samples = [
                values[rows],
                *(generator.permutation(values[rows]) for _ in range(_SHUFFLES)),
            ]
            gaps = np.array(
                [np.mean((sample[first] - sample[second]) ** 2) / 2 for sample in samples]
            )
            index, p_value = gaps[0] / np.mean(samples[0] ** 2), np.mean(gaps <= gaps[0])
        found[placed.label] = (float(term.size), fitted.edf[placed], index, p_value)
    return pd.DataFrame(
        list(found.values()), list(found), ["k_limit", "edf", "k_index", "p_value"], dtype=float
    )


def _neighbours(points: Array, generator: np.random.Generator) -> tuple[Array, Array]:
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0], kind="stable")
        return order[:-1], order[1:]
    scaled = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    scaled += 1e-9 * generator.random(scaled.shape)
    return np.repeat(np.arange(len(points)), 3), scipy.spatial.KDTree(scaled).query(scaled, 4)[1][
        :, 1:
    ].ravel()


def concurvity(fitted: Fitted) -> pd.DataFrame:
    """The share of each smooth that the other terms could mimic: at worst, as fitted, on average.

    Random effects, latent processes and large fields do not count as other terms, since they
    mimic whatever is constant within groups. Those that are latent or large have a row themselves.
    """
    frame = fitted.used_frame.take(
        np.random.default_rng(0).permutation(len(fitted.data))[: 4 * _SAMPLE]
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
    large = held_in_cells(fitted)
    for name in fitted.structure.named:
        own = fitted.structure.terms_of(name)
        found |= _sparse_concurvity(
            fitted,
            terms=[placed for placed in own if placed in large or placed.term.role is Role.LATENT],
            others=[placed for placed in own if not placed.term.is_sparse],
        )
    return pd.DataFrame(
        list(found.values()), list(found), ["worst", "observed", "estimate"], dtype=float
    )


def _sparse_concurvity(
    fitted: Fitted, terms: list[Placed], others: list[Placed]
) -> dict[str, Array]:
    """On all rows, and beyond the constant, which any grouping shares with the intercept."""
    frame = fitted.used_frame
    if not terms:
        return {}
    if fitted.all_rows or len(frame) * sum(placed.term.size for placed in others) > _MOST_CELLS:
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
    norms = np.linalg.norm(columns, axis=0)
    return (
        linalg.orth(columns[:, norms > 0] / norms[norms > 0], 1e-10)
        if norms.any()
        else columns[:, :0]
    )


def leverage(fitted: Fitted) -> pd.Series:
    """The diagonal of the influence matrix."""
    belief = fitted.with_sandwich(None).belief()
    values = fitted.likelihood.leverage(belief.centre, fitted.theta, belief.covariance)
    return pd.Series(values, fitted.used_frame.index, name="leverage")
