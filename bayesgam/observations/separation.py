"""Detect separation: a direction of the unpenalized coefficients in which the fit only improves."""

import numpy as np
import scipy
from scipy import linalg

from bayesgam.state import Array

_STEPS = 8  # of Newton's method, before the linear program decides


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
    if _are_balanced(pulls[working]):
        return np.zeros(columns.shape[1])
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


def _are_balanced(pulls: Array) -> bool:
    """Whether positive weights are found that sum the rows to zero, which rules separation out.

    That is Stiemke's lemma. Each of Newton's steps on Σ exp(−Pd) gives the weights w·(1 − P·step),
    which have that sum. Most data are cleared so, sooner than SciPy's optimizers are imported.
    """
    weights = np.ones(len(pulls))
    for _ in range(_STEPS):
        roots = np.sqrt(weights)
        step, _, rank, _ = np.linalg.lstsq(roots[:, None] * pulls, roots, rcond=1e-6)
        moves = pulls @ step
        if rank < pulls.shape[1]:
            return False
        if moves.max() < 0.5:
            return True
        weights = weights * np.exp(-np.clip(moves, -2, 2))
    return False
