"""Detect separation: a direction of the unpenalized coefficients in which the fit only improves."""

import numpy as np
import scipy
from scipy import linalg

from bayesgam.state import Array


def separated_coefficients(columns: Array, signs: Array) -> Array:
    """A direction d with signs·Xd ≥ 0, some strictly, and Xd = 0 where the sign is 0; else zeros.

    This is Konis's (2007) linear program, on a working set of rows that grows until all rows agree.
    A row whose sign is NaN can be explained whatever η is. It is left out, and a direction that
    moves only such rows counts too.
    """
    if (is_loose := np.isnan(signs)).any():
        columns, signs = columns[~is_loose], signs[~is_loose]
        unseen = linalg.null_space(np.linalg.qr(columns, mode="r"), rcond=1e-9)
        if unseen.shape[1]:
            return unseen.sum(axis=1)
    if not signs.any():
        return np.zeros(columns.shape[1])
    pinned = columns[signs == 0]
    space = np.eye(columns.shape[1])
    if len(pinned):
        space = linalg.null_space(np.linalg.qr(pinned, mode="r"), rcond=1e-9)
    if not space.shape[1]:
        return np.zeros(columns.shape[1])
    pulls = (signs[:, None] * columns)[signs != 0] @ space
    working = np.arange(0, len(pulls), max(1, len(pulls) // 500))
    while True:
        rows = pulls[working]
        found = scipy.optimize.linprog(
            -pulls.mean(axis=0), -rows, np.zeros(len(rows)), bounds=(-1, 1)
        )
        gains = pulls @ found.x if found.success else np.zeros(1)
        if gains.max() < 1e-4:
            return np.zeros(columns.shape[1])
        wrong = np.setdiff1d(np.argsort(gains)[: min(500, (gains < -1e-7).sum())], working)
        if not len(wrong):
            return space @ found.x
        working = np.concatenate([working, wrong])
