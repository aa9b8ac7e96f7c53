"""Compute the change of variables under which the posterior is close to standard normal.

NUTS moves in coordinates z, from which the coefficients follow one stage after another. The map is
a block Cholesky factorization of the pilot's precision, whose diagonal blocks follow the
hyperparameters. With r the pilot's scale φ over the present one, and u the earlier stages, a block
is

    H = r·information + prior precision = LLᵀ,    u_block = H⁻¹ r (target − coupling·u) + L⁻ᵀ z.

The log Jacobian is −Σ log diag L, so a poor pilot costs speed and never correctness. The prior
precision is linear in the penalties' features, such as each τ⁻². Its loadings are the matrix that
takes those features to its entries. In a joint model, the targets follow the loadings linearly.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from bayesgam.linalg.arrow import Arrow, among, blocks_of
from bayesgam.linalg.factor import ArrowFactor
from bayesgam.problem.problem import Problem
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.whitening.cells.border_spread import border_spread
from bayesgam.sampling.whitening.cells.steps import Border, CellStep, cell_steps
from bayesgam.sampling.whitening.local_basis import significant_entries
from bayesgam.sampling.whitening.stages import Stage, are_level, bounded_places, choose_stages
from bayesgam.sampling.whitening.whitened_stage import WhitenedStage, positive_part
from bayesgam.state import Array
from bayesgam.structure.precision import Precision

_ROUNDING = 1e-10  # a partial correlation below this is taken for zero, which spares its product


@dataclass(frozen=True)
class Whitening:
    """The constants of the map from z to the coefficients, which `unwhiten` applies."""

    pilot: Pilot
    bounded: Array  # the places of the coefficients with bounded priors, which are not whitened
    stages: tuple[WhitenedStage, ...]
    cells: tuple[CellStep, ...] = ()  # these follow the stages, unless the cells are one grouping

    @property
    def size(self) -> int:
        """The length of z."""
        in_stages = sum(len(stage.places) for stage in self.stages)
        return in_stages + sum(len(step.places) for step in self.cells)


def whiten(problem: Problem, pilot: Pilot) -> Whitening:
    """The whitening of a problem's coefficients about its pilot."""
    bounded = bounded_places(problem)
    stages = choose_stages(problem, pilot)
    whole = pilot.information + pilot.penalty
    if not isinstance(whole, Arrow):
        order = np.concatenate([bounded, *(stage.places for stage in stages)])
        dense = _DenseStages(problem, pilot, order, whole[np.ix_(order, order)], len(bounded))
        return Whitening(pilot, bounded, tuple(map(dense.next, stages)))

    # The cells are the last stage. They are integrated out first, so that what is left is small.
    *stages, last = stages
    order = np.concatenate([bounded, *(stage.places for stage in stages)])
    border = np.searchsorted(whole.border, order)
    factor = ArrowFactor(whole)
    reduced = factor.reduced[np.ix_(border, border)]
    dense = _DenseStages(problem, pilot, order, reduced, len(bounded))
    whitened = list(map(dense.next, stages))
    if whole.cells.band or whole.cells.general:
        cells = cell_steps(problem, pilot, factor, Border(order, dense.rotation, dense.mode))
        if whitened:
            spread = border_spread(problem, pilot, whitened[-1], factor)
            whitened[-1] = replace(whitened[-1], adjustment=spread)
        return Whitening(pilot, bounded, tuple(whitened), cells)
    coupling = whole[np.ix_(last.places, order)] @ dense.rotation
    information = blocks_of(pilot.information, whole.cells.places)
    loadings = _block_loadings(problem.precision, last)
    stage = dense.finish(last.places, information, loadings, coupling, pilot.modes[last.places])
    return Whitening(pilot, bounded, (*whitened, stage))


class _DenseStages:
    """Whitens the coefficients at `order`, whose precision is given, one stage after another."""

    def __init__(
        self, problem: Problem, pilot: Pilot, order: Array, precision: Array, start: int
    ) -> None:
        self.problem = problem
        self.pilot = pilot
        self.features = problem.precision.numeric_features(pilot.hyper)
        self.start = start
        # With precision = FᵀF for a lower triangular F, each row of Fu involves earlier ones only.
        self.factor = linalg.cholesky(precision[::-1, ::-1])[::-1, ::-1]
        self.factor[np.abs(self.factor) < _ROUNDING * np.diag(self.factor)] = 0
        self.rotation = np.eye(len(order))  # of all stages so far
        self.mode = pilot.modes[order]  # of u, as `Pilot.modes` has it

    def next(self, stage: Stage) -> WhitenedStage:
        """The constants of the stage that follows all those taken so far."""
        earlier = slice(self.start)
        span = slice(self.start, self.start + len(stage.places))
        self.start = span.stop
        root = self.factor[span, span]
        penalty = among(self.pilot.penalty, stage.places).toarray()
        information = root.T @ root - penalty
        coupling = root.T @ self.factor[span, earlier]
        if stage.basis is not None:
            return self._in_band(stage, _with_unit_volume(stage.basis), information, coupling)
        if not stage.rotated:
            blocks = np.arange(len(stage.places)).reshape(-1, stage.width)
            loadings = _block_loadings(self.problem.precision, stage)
            information = blocks_of(information, blocks)
            return self.finish(stage.places, information, loadings, coupling, self.mode[span])
        rotation, loadings = _diagonalized(
            self.problem.precision, self.features, stage, information, penalty
        )
        self.rotation[span, span] = rotation
        self.factor[span.stop :, span] = self.factor[span.stop :, span] @ rotation
        self.mode[span] = np.linalg.solve(rotation, self.mode[span])
        blocks = np.sum(rotation * (information @ rotation), axis=0)[:, None, None]
        coupling = rotation.T @ coupling
        whitened = self.finish(stage.places, blocks, loadings, coupling, self.mode[span])
        return replace(whitened, rotation=rotation)

    def _in_band(
        self, stage: Stage, basis: Array, information: Array, coupling: Array
    ) -> WhitenedStage:
        """The last stage, without the rounding errors that lie outside its band."""
        loadings = _block_loadings(self.problem.precision, stage).toarray()
        penalties = basis.T @ loadings.T.reshape(-1, *basis.shape) @ basis
        information = basis.T @ information @ basis
        pattern = significant_entries(penalties)
        loadings = sparse.csr_array((penalties * pattern).reshape(len(penalties), -1).T)
        mode = np.linalg.solve(basis, self.pilot.modes[stage.places])
        whitened = self.finish(stage.places, information[None], loadings, basis.T @ coupling, mode)
        banded = whitened.information * significant_entries(np.array([information, *penalties]))
        return replace(whitened, rotation=basis, information=banded)

    def finish(
        self,
        places: Array,
        information: Array,
        loadings: sparse.csr_array,
        coupling: Array,
        mode: Array,
    ) -> WhitenedStage:
        """The stage whose target puts z = 0 at the pilot's `mode` of its u."""
        information = positive_part(information)
        blocks = information + (loadings @ self.features).reshape(information.shape)
        target = (blocks @ mode.reshape(len(blocks), -1, mode.shape[1])).reshape(mode.shape)
        target += coupling @ self.mode[: coupling.shape[1]]
        return WhitenedStage(places, None, information, loadings, coupling, target)


def _diagonalized(
    precision: Precision, features: Array, stage: Stage, information: Array, penalty: Array
) -> tuple[Array, sparse.csr_array]:
    """A rotation for a stage whose penalties are diagonal, and their loadings after it."""
    loadings = _block_loadings(precision, stage)
    if not loadings.nnz:  # without a penalty, columns of any size can be balanced first
        balance = np.diag(information) ** -0.5
        vectors = linalg.eigh(information * balance * balance[:, None])[1]
        return _with_unit_volume(balance[:, None] * vectors), loadings
    diagonals = loadings.toarray()
    if are_level(diagonals.T):
        return linalg.eigh(information)[1], loadings
    # No rotation makes several penalties diagonal beside the information, so what lies off their
    # diagonals is left out. Unequal factors on them keep apart the directions that each one rules.
    used = diagonals.any(axis=0)
    factors = 1 + (np.cumsum(used) - 1) / max(used.sum() - 1, 1)
    vectors = linalg.eigh(np.diag(diagonals @ (factors * features)), information + penalty)[1]
    rotation = _with_unit_volume(vectors)
    return rotation, sparse.csr_array((rotation**2).T @ diagonals)


def _with_unit_volume(matrix: Array) -> Array:
    """The matrix, scaled so that its determinant is ±1."""
    return matrix * np.exp(-np.linalg.slogdet(matrix)[1] / len(matrix))


def _block_loadings(precision: Precision, stage: Stage) -> sparse.csr_array:
    """The matrix that gives a stage's flattened blocks of the prior from the features."""
    local = np.full(precision.size, -1)
    local[stage.places] = np.arange(len(stage.places))
    rows = local[precision.rows]
    columns = local[precision.columns]
    entries = np.flatnonzero(rows >= 0)
    slots = rows[entries] * stage.width + columns[entries] % stage.width
    shape = (len(stage.places) * stage.width, len(rows))
    return sparse.csr_array((np.ones(len(entries)), (slots, entries)), shape) @ precision.loadings
