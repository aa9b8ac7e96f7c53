"""The test of whether a smooth's basis dimension k is too low."""

import numpy as np
import pandas as pd
import scipy

from bayesgam.fitted.fitted import Fitted
from bayesgam.results.inference.goodness import residuals, residuals_for
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.terms.base import Role

_SAMPLE = 5000  # rows
_SHUFFLES = 400


def basis_check(fitted: Fitted) -> pd.DataFrame:
    """Test each smooth for too low a k: are neighbours' residuals more alike than chance allows?

    The method is that of Wood (2017, section 5.9).
    """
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
    """Pairs of rows: each with the next in one covariate, or its three nearest in several."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0], kind="stable")
        return order[:-1], order[1:]
    scaled = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    scaled += 1e-9 * generator.random(scaled.shape)
    nearest = scipy.spatial.KDTree(scaled).query(scaled, 4)[1][:, 1:]
    return np.repeat(np.arange(len(points)), 3), nearest.ravel()
