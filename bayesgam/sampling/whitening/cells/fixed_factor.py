"""Whiten a large field without a factorization at each step.

Its coordinates are standard normal at the pilot, through the pilot's sparse factor. As the prior
moves, the precision is no longer diagonal in them, but what lies off its diagonal tells little more
about the hyperparameters than the data do. That fails in a few directions: those in which the mean
moves, those in which the sparse precision misfits, and, where a hyperparameter is uncertain, those
that the data inform best. So a rotation puts these first, to be factorized as one small block.
"""

import contextlib

import numpy as np
from scipy import sparse

from bayesgam.linalg.band import BandInverse
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.problem.problem import Problem
from bayesgam.sampling.pilot import UNCERTAIN, Pilot
from bayesgam.sampling.whitening.cells.conditionals import leading_eigenpairs
from bayesgam.sampling.whitening.cells.drift import find_drift
from bayesgam.sampling.whitening.cells.maps import ArrayOps, Map, Root, Update, apply_maps
from bayesgam.sampling.whitening.cells.sparse_forms import SparseForm
from bayesgam.sampling.whitening.whitened_stage import StagePrecision, positive_part
from bayesgam.state import Array
from bayesgam.structure.precision import Precision

_SHIFTS = (-2.5, -1.0, 1.0, 2.5)  # of a hyperparameter, in standard deviations
_INFORMED = 16


def with_fixed_factor(
    form: SparseForm, problem: Problem, pilot: Pilot, is_band: bool
) -> tuple[tuple[Map, ...], list[StagePrecision]]:
    """The maps from the whitened coordinates to the form's, and the two stages that follow.

    The first stage is the leading block, and the second is diagonal.
    """
    precision = problem.precision
    inverse = (BandInverse if is_band else SparseInverse).of(form.precision)
    root = Root(inverse)
    directions = _leading_directions(form, precision, pilot, root)
    rotation = Update.rotation(directions[:, : form.size - 1])
    count = rotation.left.shape[1]
    leading = apply_maps(ArrayOps, (root, rotation), np.eye(form.size, count))

    merged = _merged_features(precision, pilot.hyper)
    used = np.unique((form.prior.loadings @ abs(merged)).tocoo().col)
    in_block, on_diagonal = [], []
    for column in merged[:, used].toarray().T:
        penalty = form.penalty(column)
        in_block.append((leading.T @ (penalty @ leading)).ravel())
        on_diagonal.append(_whitened_diagonal(root, rotation, penalty)[count:])
    spread = sparse.eye_array(len(form.features), format="csr")[used]
    block_loadings = sparse.csr_array(np.transpose(in_block)) @ spread
    diagonal_loadings = sparse.csr_array(np.transpose(on_diagonal)) @ spread

    block = leading.T @ form.exact_times(leading)
    block -= (block_loadings @ form.features).reshape(count, count)
    diagonal = np.maximum(1 - diagonal_loadings @ form.features, 1e-12)
    drift = None
    if isinstance(inverse, SparseInverse):
        drift = find_drift(problem, pilot, form, inverse, count)
    return (root, rotation), [
        StagePrecision(positive_part(block[None]), block_loadings),
        StagePrecision(diagonal[:, None, None], diagonal_loadings, adjustment=drift),
    ]


def _merged_features(precision: Precision, hyper: Array) -> sparse.csr_array:
    """A square matrix that gives all features from a few, with one copy of any that terms share."""
    fewer = [penalty.fewer_features(hyper[places]) for penalty, places, _ in precision.parts]
    elsewhere = hyper + np.random.default_rng(0).uniform(size=(2, len(hyper)))
    values = np.transpose([precision.numeric_features(point) for point in elsewhere])
    _, first, copy = np.unique(values, axis=0, return_index=True, return_inverse=True)
    originals = sparse.eye_array(len(values), format="csr")[first[copy.ravel()]]
    return sparse.csr_array(sparse.block_diag(fewer, format="csr")) @ originals


def _whitened(root: Root, matrix: sparse.csr_array, columns: Array) -> Array:
    """RᵀMR times some columns, for the root R and the matrix M."""
    return root.times(ArrayOps, matrix @ root.times(ArrayOps, columns), transposed=True)


def _whitened_diagonal(root: Root, rotation: Update, penalty: sparse.csr_array) -> Array:
    """The diagonal of UᵀRᵀPRU, for the rotation U."""
    pulled = _whitened(root, penalty, rotation.left)
    change = rotation.right @ (rotation.left.T @ pulled) + 2 * pulled
    return root.inverse.whitened_diagonal(penalty) + np.sum(rotation.right * change, axis=1)


def _leading_directions(form: SparseForm, precision: Precision, pilot: Pilot, root: Root) -> Array:
    """The directions that need a dense block, as columns in the coordinates that `root` whitens."""
    part = form.conditional.part
    mode = form.from_part(pilot.beta[part.places])
    pull = form.precision @ mode
    means = [mode]
    for place in part.hyper[pilot.hyper_sd[part.hyper] > 0]:
        sd = pilot.hyper_sd[place]
        together = pilot.hyper_root @ pilot.hyper_root[place] / sd  # as the others follow this one
        for shift in _SHIFTS:
            moved = pilot.hyper + shift * np.clip(together, -1, 1)
            matrix = form.information + form.penalty(precision.numeric_features(moved))
            with contextlib.suppress(np.linalg.LinAlgError):  # if the likelihood is not log-concave
                means.append(_factor_like(root, matrix) @ pull)
    directions = [root.times(ArrayOps, form.precision @ np.transpose(means), transposed=True)]
    directions.append(form.misfits(root)[1])
    if pilot.hyper_sd[part.hyper].max() > UNCERTAIN:

        def informed(columns: Array) -> Array:
            return _whitened(root, form.information, columns)

        directions.append(leading_eigenpairs(informed, form.size, _INFORMED)[1])
    return np.hstack(directions)


def _factor_like(root: Root, matrix: sparse.csr_array) -> BandInverse | SparseInverse:
    """The inverse of a matrix, factorized in the same way and order as `root`."""
    if isinstance(root.inverse, BandInverse):
        return BandInverse.of(matrix)
    return SparseInverse.of(matrix, like=root.inverse)
