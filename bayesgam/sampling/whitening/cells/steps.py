"""Compute the constants with which each part of the cells is whitened.

A grouping is factorized at each step of NUTS, block by block, and so is a narrow band, such as a
series. Any other part keeps the pilot's factor.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Profile
from bayesgam.linalg.arrow import among, stored
from bayesgam.linalg.factor import ArrowFactor
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.problem.problem import Problem
from bayesgam.processes.base import Pattern
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.whitening.cells.conditionals import Conditional, Pull, conditionals
from bayesgam.sampling.whitening.cells.fixed_factor import with_fixed_factor
from bayesgam.sampling.whitening.cells.maps import ArrayOps, Map, Root, Shuffle, Update, apply_maps
from bayesgam.sampling.whitening.cells.parts import choose_parts, narrow_order
from bayesgam.sampling.whitening.cells.sparse_forms import (
    SparseForm,
    is_semidefinite,
    plain_form,
    turned,
)
from bayesgam.sampling.whitening.whitened_stage import (
    StagePrecision,
    WhitenedStage,
    block_diagonal,
    positive_part,
)
from bayesgam.state import Array


@dataclass(frozen=True)
class CellStep:
    """The whitening of one part: its coefficients are maps·u, where u is that of the `stages`."""

    places: Array
    pull: Pull
    maps: tuple[Map, ...]
    stages: tuple[WhitenedStage, ...]


@dataclass(frozen=True)
class Border:
    """The coefficients that are no cells. They are rotation·u, and u has a `mode`."""

    places: Array
    rotation: Array
    mode: Array


@dataclass(frozen=True)
class _Factorization:
    """How a part is factorized: the maps to its coefficients, and the precisions before those."""

    maps: tuple[Map, ...]
    from_part: Callable[[Array], Array]  # their inverse
    stages: list[StagePrecision]


def cell_steps(
    problem: Problem, pilot: Pilot, factor: ArrowFactor, border: Border
) -> tuple[CellStep, ...]:
    """The whitening of each part of the cells in order, given the border and the pilot's factor."""
    precision = sparse.csr_array(stored(pilot.information + pilot.penalty))
    parts = choose_parts(problem, pilot, precision)
    features = problem.precision.numeric_features(pilot.hyper)
    steps = []
    for conditional in conditionals(pilot, precision, factor, parts):
        chosen = _factorization(
            problem, pilot, plain_form(conditional, problem.precision, features)
        )
        steps.append(_step(conditional, chosen, pilot.modes, features, border))
    return tuple(steps)


def _factorization(problem: Problem, pilot: Pilot, form: SparseForm) -> _Factorization:
    """The best factorization that a part can afford."""
    part = form.conditional.part
    if part.width:
        return _in_blocks(form, part.width)
    if part.shape:
        form = turned(form, part.shape)
    order = narrow_order(_pattern_of(form), pilot.hyper_sd[part.hyper].max())
    if order is not None and is_semidefinite(form):
        return _in_band(form, order)
    cells = problem.structure.cells
    assert cells is not None
    if cells.band:  # whose order is kept, since PyTensor can solve with a band on any backend
        rank = np.argsort(cells.flat)[np.searchsorted(np.sort(cells.flat), part.places)]
        form = _reordered(form, np.argsort(rank))
    return _by_fixed_factor(form, problem, pilot, is_band=bool(cells.band))


def _pattern_of(form: SparseForm) -> sparse.csr_array:
    """The entries of the precision that may be non-zero, with any that are zero at the pilot."""
    ones = np.ones(len(form.prior.rows)), (form.prior.rows, form.prior.columns)
    return abs(form.information) + sparse.csr_array(ones, form.information.shape)


def _reordered(form: SparseForm, order: Array) -> SparseForm:
    """The form with its coordinates in another order."""
    if np.array_equal(order, np.arange(form.size)):
        return form
    rank = np.argsort(order)
    return replace(
        form,
        information=among(form.information, order),
        prior=Pattern(rank[form.prior.rows], rank[form.prior.columns], form.prior.loadings),
        maps=(*form.maps, Shuffle(order)),
        from_part=lambda values: form.from_part(values)[order],
    )


def _in_blocks(form: SparseForm, width: int) -> _Factorization:
    """The factorization of a grouping, with a block for each group."""
    entries = form.information.tocoo()
    blocks = np.zeros((form.size, width))
    blocks[entries.row, entries.col % width] = entries.data
    blocks = positive_part(blocks.reshape(-1, width, width))
    information = block_diagonal(blocks)
    slots = form.prior.rows * width + form.prior.columns % width
    loadings = _placed(form.prior.loadings, slots, blocks.size)
    return _stretched(replace(form, information=information), StagePrecision(blocks, loadings))


def _in_band(form: SparseForm, order: Array) -> _Factorization:
    """The factorization of a part that is a band in this order."""
    form = _reordered(form, order)
    upper = sparse.csr_array(sparse.triu(_pattern_of(form), format="csr"))
    upper.sort_indices()
    entries = upper.tocoo()
    profile = Profile(form.size, entries.row.astype(np.int64), entries.col.astype(np.int64))
    prior = form.prior
    is_upper = prior.rows <= prior.columns
    keys = (prior.rows.astype(np.int64) * form.size + prior.columns)[is_upper]
    slots = np.searchsorted(profile.rows * form.size + profile.columns, keys)
    loadings = _placed(prior.loadings[is_upper], slots, entries.nnz)
    floor = sparse.diags_array(1e-9 * form.precision.diagonal())  # as in `is_semidefinite`
    information = np.ravel(sparse.csr_array(form.information + floor)[entries.row, entries.col])
    return _stretched(form, StagePrecision(information, loadings, profile))


def _placed(loadings: sparse.csr_array, slots: Array, count: int) -> sparse.csr_array:
    """The rows of the loadings, each at its slot among `count`."""
    entries = np.ones(len(slots)), (slots, np.arange(len(slots)))
    return sparse.csr_array(entries, (count, len(slots))) @ loadings


def _stretched(form: SparseForm, stage: StagePrecision) -> _Factorization:
    """A stage's factorization, with a map that corrects the spread where the stage misfits.

    Two crossed groupings misfit in the direction in which all of one rise and all of the other
    fall.
    """
    if form.is_exact:
        return _Factorization(form.maps, form.from_part, [stage])
    root = Root(SparseInverse.of(form.precision))
    precisions, directions = form.misfits(root)
    if not len(precisions):
        return _Factorization(form.maps, form.from_part, [stage])
    directions = root.times(ArrayOps, directions)
    duals = form.precision @ directions
    stretch = Update(directions * (precisions**-0.5 - 1), duals)
    shrink = Update(directions * (precisions**0.5 - 1), duals)
    return _Factorization(
        (*form.maps, stretch), lambda x: shrink.times(ArrayOps, form.from_part(x)), [stage]
    )


def _by_fixed_factor(
    form: SparseForm, problem: Problem, pilot: Pilot, is_band: bool
) -> _Factorization:
    maps, stages = with_fixed_factor(form, problem, pilot, is_band)

    def from_part(values: Array) -> Array:
        return apply_maps(ArrayOps, maps, form.precision @ form.from_part(values), transposed=True)

    return _Factorization((*form.maps, *maps), from_part, stages)


def _step(
    conditional: Conditional, chosen: _Factorization, beta: Array, features: Array, border: Border
) -> CellStep:
    """A part's constants, which put z = 0 at the pilot's mode and follow the border exactly."""
    moves = chosen.from_part(conditional.moves(border.places) @ border.rotation)
    mode = chosen.from_part(beta[conditional.places])
    pull = apply_maps(ArrayOps, chosen.maps, conditional.pull(ArrayOps, beta), transposed=True)
    stages = []
    start = 0
    for stage in chosen.stages:
        span = slice(start, start + stage.size)
        start = span.stop
        precision = stage.precision(features)
        coupling = precision @ moves[span]
        target = precision @ mode[span] + coupling @ border.mode + pull[span]
        stages.append(
            WhitenedStage(
                places=conditional.places[span],
                rotation=None,
                information=stage.information,
                loadings=stage.loadings,
                coupling=coupling,
                targets=target,
                profile=stage.profile,
                adjustment=stage.adjustment,
            )
        )
    return CellStep(conditional.places, conditional.pull, chosen.maps, tuple(stages))
