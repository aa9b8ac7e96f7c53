"""The constants of each part's whitening.

A grouping is factorized at each step, block by block, and so is a narrow band, such as a series.
Any other part keeps the pilot's factor.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Profile
from bayesgam.linalg.arrow import among, stored
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.problem.problem import Problem
from bayesgam.processes.base import Pattern
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.whitening.blocks import (
    Prepared,
    WhitenedStage,
    block_diagonal,
    positive_part,
)
from bayesgam.sampling.whitening.cells.conditionals import Conditional, Pull, conditionals
from bayesgam.sampling.whitening.cells.fixed_factor import with_fixed_factor
from bayesgam.sampling.whitening.cells.frames import Frame, is_semidefinite, own_frame, turned
from bayesgam.sampling.whitening.cells.maps import ArrayOps, Map, Root, Shuffle, Update, through
from bayesgam.sampling.whitening.cells.parts import choose_parts, narrow_order
from bayesgam.state import Array


@dataclass(frozen=True)
class CellStep:
    """The coefficients at `places` are maps·u, where u is that of the stages, one after another."""

    places: Array
    pull: Pull
    maps: tuple[Map, ...]
    stages: tuple[WhitenedStage, ...]


@dataclass(frozen=True)
class Border:
    """The coefficients at `places` are rotation·u, and u has a `mode`."""

    places: Array
    rotation: Array
    mode: Array


@dataclass(frozen=True)
class _Plan:
    maps: tuple[Map, ...]
    from_part: Callable[[Array], Array]  # their inverse
    stages: list[Prepared]


def cell_steps(problem: Problem, pilot: Pilot, border: Border) -> tuple[CellStep, ...]:
    precision = sparse.csr_array(stored(pilot.information + pilot.penalty))
    parts = choose_parts(problem, pilot, precision)
    features = problem.precision.numeric_features(pilot.hyper)
    steps = []
    for conditional in conditionals(pilot, precision, parts):
        plan = _plan(problem, pilot, own_frame(conditional, problem.precision, features))
        steps.append(_step(conditional, plan, pilot.beta, features, border))
    return tuple(steps)


def _plan(problem: Problem, pilot: Pilot, frame: Frame) -> _Plan:
    part = frame.conditional.part
    if part.width:
        return _in_blocks(frame, part.width)
    if part.shape:
        frame = turned(frame, part.shape)
    order = narrow_order(_pattern_of(frame), pilot.hyper_sd[part.hyper].max())
    if order is not None and is_semidefinite(frame):
        return _in_band(frame, order)
    cells = problem.structure.cells
    assert cells is not None
    if cells.band:  # whose order is kept, since PyTensor can solve with a band on any backend
        rank = np.argsort(cells.flat)[np.searchsorted(np.sort(cells.flat), part.places)]
        frame = _reordered(frame, np.argsort(rank))
    return _by_fixed_factor(frame, problem, pilot, is_band=bool(cells.band))


def _pattern_of(frame: Frame) -> sparse.csr_array:
    """With the entries that happen to be zero at the pilot."""
    ones = np.ones(len(frame.prior.rows)), (frame.prior.rows, frame.prior.columns)
    return abs(frame.information) + sparse.csr_array(ones, frame.information.shape)


def _reordered(frame: Frame, order: Array) -> Frame:
    if np.array_equal(order, np.arange(frame.size)):
        return frame
    rank = np.argsort(order)
    return replace(
        frame,
        information=among(frame.information, order),
        prior=Pattern(rank[frame.prior.rows], rank[frame.prior.columns], frame.prior.loadings),
        maps=(*frame.maps, Shuffle(order)),
        from_part=lambda values: frame.from_part(values)[order],
    )


def _in_blocks(frame: Frame, width: int) -> _Plan:
    entries = frame.information.tocoo()
    blocks = np.zeros((frame.size, width))
    blocks[entries.row, entries.col % width] = entries.data
    blocks = positive_part(blocks.reshape(-1, width, width))
    information = block_diagonal(blocks)
    slots = frame.prior.rows * width + frame.prior.columns % width
    loadings = _placed(frame.prior.loadings, slots, blocks.size)
    return _stretched(replace(frame, information=information), Prepared(blocks, loadings))


def _in_band(frame: Frame, order: Array) -> _Plan:
    frame = _reordered(frame, order)
    upper = sparse.csr_array(sparse.triu(_pattern_of(frame), format="csr"))
    upper.sort_indices()
    entries = upper.tocoo()
    profile = Profile(frame.size, entries.row.astype(np.int64), entries.col.astype(np.int64))
    prior = frame.prior
    is_upper = prior.rows <= prior.columns
    keys = (prior.rows.astype(np.int64) * frame.size + prior.columns)[is_upper]
    slots = np.searchsorted(profile.rows * frame.size + profile.columns, keys)
    loadings = _placed(prior.loadings[is_upper], slots, entries.nnz)
    floor = sparse.diags_array(1e-9 * frame.precision.diagonal())  # as in `is_semidefinite`
    information = np.ravel(sparse.csr_array(frame.information + floor)[entries.row, entries.col])
    return _stretched(frame, Prepared(information, loadings, profile))


def _placed(loadings: sparse.csr_array, slots: Array, count: int) -> sparse.csr_array:
    """The rows of the loadings, each at its slot among `count`."""
    entries = np.ones(len(slots)), (slots, np.arange(len(slots)))
    return sparse.csr_array(entries, (count, len(slots))) @ loadings


def _stretched(frame: Frame, stage: Prepared) -> _Plan:
    """With a map that gives the right spread to the directions in which the stage misfits.

    For two crossed groupings, one such is that in which all of one rise and all of the other fall.
    """
    if frame.is_exact:
        return _Plan(frame.maps, frame.from_part, [stage])
    root = Root(SparseInverse.of(frame.precision))
    precisions, directions = frame.misfits(root)
    if not len(precisions):
        return _Plan(frame.maps, frame.from_part, [stage])
    directions = root.times(ArrayOps, directions)
    duals = frame.precision @ directions
    stretch = Update(directions * (precisions**-0.5 - 1), duals)
    shrink = Update(directions * (precisions**0.5 - 1), duals)
    return _Plan(
        (*frame.maps, stretch), lambda x: shrink.times(ArrayOps, frame.from_part(x)), [stage]
    )


def _by_fixed_factor(frame: Frame, problem: Problem, pilot: Pilot, is_band: bool) -> _Plan:
    maps, stages = with_fixed_factor(frame, problem, pilot, is_band)

    def from_part(values: Array) -> Array:
        return through(ArrayOps, maps, frame.precision @ frame.from_part(values), transposed=True)

    return _Plan((*frame.maps, *maps), from_part, stages)


def _step(
    conditional: Conditional, plan: _Plan, beta: Array, features: Array, border: Border
) -> CellStep:
    """The targets put z = 0 at the pilot's mode, and the couplings follow the border exactly."""
    moves = plan.from_part(conditional.moves(border.places) @ border.rotation)
    mode = plan.from_part(beta[conditional.places])
    pull = through(ArrayOps, plan.maps, conditional.pull(ArrayOps, beta), transposed=True)
    stages = []
    start = 0
    for prepared in plan.stages:
        span = slice(start, start + prepared.size)
        start = span.stop
        precision = prepared.precision(features)
        coupling = precision @ moves[span]
        target = precision @ mode[span] + coupling @ border.mode + pull[span]
        stages.append(
            WhitenedStage(
                places=conditional.places[span],
                rotation=None,
                information=prepared.information,
                loadings=prepared.loadings,
                coupling=coupling,
                target=target,
                profile=prepared.profile,
                adjustment=prepared.adjustment,
            )
        )
    return CellStep(conditional.places, conditional.pull, plan.maps, tuple(stages))
