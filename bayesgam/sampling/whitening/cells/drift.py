"""Follow a large field's factor to first order, where the pilot's alone would mix slowly.

With the precision LLᵀ and the root R = L⁻ᵀ, a change of the prior adds T + Tᵀ to the whitened
precision, for the upper triangular T = dLᵀ·R. A stage follows its diagonal. What lies off that
pins the hyperparameters down, given z, and z − Tz undoes it. That map's determinant is 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.problem.problem import Problem
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.whitening.cells.maps import Root
from bayesgam.sampling.whitening.cells.sparse_forms import SparseForm
from bayesgam.state import Array

_PROBES = 8
_STEP = 1e-3  # of a central difference, in posterior sds
# What z tells of a direction of the hyperparameters, over what the data tell, above which the
# effective draws that are gained repay the second solve.
_TOLERATED = 4.0


@dataclass(frozen=True)
class Drift:
    """The map from z to z − Tz, for all of a field's coordinates but the leading block."""

    root: Root
    centre: Array  # of the hyperparameters
    slopes: Array  # directions by hyperparameters: how far those have moved along each
    changes: tuple[sparse.csr_array, ...]  # for each direction, dLᵀ without its diagonal

    def __call__(
        self, ops: VectorOps, z: Value, hyper: Value, features: Value
    ) -> tuple[Value, Value]:
        size, whole = self.changes[0].shape
        solved = self.root.times(ops, ops.concatenate([np.zeros(whole - size), z]))
        for slopes, change in zip(self.slopes, self.changes, strict=True):
            z = z - ops.sum(slopes * (hyper - self.centre)) * ops.dot(change, solved)
        return z, 0.0


def find_drift(
    problem: Problem, pilot: Pilot, form: SparseForm, inverse: SparseInverse, skipped: int
) -> Drift | None:
    """A field's drift, if it would repay its cost.

    `skipped` counts the first coordinates, which have a separate stage.
    """
    places = form.conditional.part.hyper
    if problem.structure.sigma_place is not None:
        places = np.append(places, problem.structure.sigma_place)
    vectors, sds, _ = np.linalg.svd(pilot.hyper_root[places], full_matrices=False)
    axes = np.zeros((len(pilot.hyper), len(sds)))
    axes[places] = vectors * sds
    axes = axes[:, sds > 1e-6]
    if not axes.size:
        return None

    def penalty_at(hyper: Array) -> sparse.csr_array:
        ratio = np.exp(pilot.log_ratio(problem.structure, hyper))
        return form.penalty(problem.precision.numeric_features(hyper) / ratio)

    changes = []
    for step in _STEP * axes.T:
        slope = (penalty_at(pilot.hyper + step) - penalty_at(pilot.hyper - step)) / (2 * _STEP)
        upper = sparse.csr_array(inverse.unit_factor_slope(slope).T)
        changes.append(upper[skipped:][:, np.argsort(inverse.order)])

    noise = np.random.default_rng(0).standard_normal((form.size, _PROBES))
    noise[:skipped] = 0
    solved = inverse.root_times(noise)
    images = np.array([(change @ solved).ravel() for change in changes])
    told, directions = np.linalg.eigh(images @ images.T / _PROBES)
    directions = directions[:, told > _TOLERATED]
    if not directions.size:
        return None
    combined = []
    for direction in directions.T:
        parts = [change * share for change, share in zip(changes, direction, strict=True)]
        combined.append(sparse.csr_array(sum(parts)))
    slopes = directions.T @ np.linalg.pinv(axes)
    return Drift(Root(inverse), pilot.hyper, slopes, tuple(combined))
