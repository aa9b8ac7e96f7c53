"""Turn a fit in contrasts of the categories into one in log odds against the reference."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.state import Array


def as_log_odds(fitted: Fitted) -> Fitted:
    """Any other fit comes back as it is."""
    structure, result = fitted.structure, fitted.result
    if (change := structure.observation_model.to_reported(structure)) is None:
        return fitted
    count = len(structure.predictors)
    if isinstance(result, Estimate):
        result = _estimate(result, change, count)
    else:
        result = _draws(result, change, count)
    reported = structure.observed_by(structure.observation_model.for_reporting())
    return replace(fitted, structure=reported, result=result)


def _equal_shares(values: Array, count: int) -> Array:
    """A term's edf in one contrast means nothing, so each category gets a share of the total."""
    by_predictor = values.reshape(*values.shape[:-1], count, -1)
    return np.tile(by_predictor.mean(axis=-2), count)


def _estimate(estimate: Estimate, change: sparse.csr_array, count: int) -> Estimate:
    border = np.arange(change.shape[0])
    cell_roots, cell_map = estimate.cell_roots, estimate.cell_map
    if estimate.cells is not None:
        border = np.delete(border, cells := estimate.cells.ravel())
    if cell_map is not None:
        cell_map = sparse.csr_array(change[cells][:, cells] @ cell_map)
    elif estimate.cells is not None:
        cell = estimate.cells[0]  # one group's effects in all categories; the others are alike
        cell_roots = change[cell][:, cell].toarray() @ estimate.cell_roots
    of_border = change[border][:, border]
    return replace(
        estimate,
        coefficients=change @ estimate.coefficients,
        root=change @ estimate.root,
        correction=None if estimate.correction is None else change @ estimate.correction,
        frequentist=of_border @ (of_border @ estimate.frequentist).T,
        edf=_equal_shares(estimate.edf, count),
        reference_edf=_equal_shares(estimate.reference_edf, count),
        cell_roots=cell_roots,
        cell_map=cell_map,
    )


def _draws(draws: Draws, change: sparse.csr_array, count: int) -> Draws:
    flat = draws.coefficients.reshape(-1, change.shape[0])
    coefficients = (change @ flat.T).T.reshape(draws.coefficients.shape)
    return replace(draws, coefficients=coefficients, edf=_equal_shares(draws.edf, count))
