"""Let the spread of the unpenalized coefficients follow the priors of the cells.

They are whitened before the cells, and so marginally over them. But an intercept is known only as
well as the level of a field, whose variance grows with its sd and its range. Along a direction in
which a share s of the variance comes from a term, that share grows as the term's prior precision
along the direction falls. This is exact for balanced groups.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.factor import ArrowFactor
from bayesgam.problem.problem import Problem
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.whitening.whitened_stage import WhitenedStage
from bayesgam.state import Array

_LEAST_SHARE = 0.02  # of a direction's variance


@dataclass(frozen=True)
class BorderSpread:
    """A stretch of one stage's z. A pair is one of its directions with one of the cells' terms."""

    directions: Array  # orthonormal columns
    rest: Array  # the share of each direction's variance that stays as it is
    shares: sparse.csr_array  # directions by pairs
    loadings: sparse.csr_array  # pairs by features: the prior precision, over that at the pilot

    def __call__(
        self, ops: VectorOps, z: Value, hyper: Value, features: Value
    ) -> tuple[Value, Value]:
        variances = self.rest + ops.dot(self.shares, 1 / ops.dot(self.loadings, features))
        along = ops.dot(self.directions.T, z)
        stretched = z + ops.dot(self.directions, (variances**0.5 - 1) * along)
        return stretched, ops.sum(ops.log(variances)) / 2


def border_spread(
    problem: Problem, pilot: Pilot, stage: WhitenedStage, factor: ArrowFactor
) -> BorderSpread | None:
    """The stretch of the last stage before the cells, if that has the unpenalized coefficients."""
    if stage.rotation is None or not problem.unpenalized[stage.places].all():
        return None
    # How all coefficients move with each z of the stage.
    moves = np.zeros((problem.structure.size, len(stage.places)))
    moves[stage.places] = stage.rotation / np.sqrt(stage.information.ravel())
    moves[factor.places] = -(factor.cell_inverse @ (pilot.information @ moves)[factor.places])

    precision = problem.precision
    features = precision.numeric_features(pilot.hyper)
    terms = problem.structure.in_cells
    term_of = np.full(precision.size, -1)
    for number, placed in enumerate(terms):
        term_of[placed.penalized] = number
    owner = term_of[precision.rows]
    prior = precision.with_entries(precision.values(pilot.hyper) * (owner >= 0))
    totals, directions = np.linalg.eigh(moves.T @ (prior @ moves))
    directions = directions[:, totals > _LEAST_SHARE]

    entries = np.flatnonzero(owner >= 0)
    rows, columns = precision.rows[entries], precision.columns[entries]
    shape = (len(terms), len(owner))
    by_direction = [
        sparse.csr_array((move[rows] * move[columns], (owner[entries], entries)), shape)
        @ precision.loadings
        for move in (moves @ directions).T
    ]
    if not by_direction:
        return None
    loadings = sparse.csr_array(sparse.vstack(by_direction))
    shares = loadings @ features
    pairs = np.flatnonzero(shares > _LEAST_SHARE / len(terms))
    by_pair = sparse.csr_array(
        (shares[pairs], (pairs // len(terms), np.arange(len(pairs)))),
        (len(by_direction), len(pairs)),
    )
    return BorderSpread(
        directions=directions,
        rest=np.maximum(1 - by_pair.sum(axis=1), 1e-6),
        shares=by_pair,
        loadings=sparse.csr_array(sparse.diags_array(1 / shares[pairs]) @ loadings[pairs]),
    )
