"""The change of variables under which the coefficients' posterior is close to standard normal.

It is a block Cholesky factorization of the pilot's precision, whose diagonal blocks follow the
hyperparameters. With r the pilot's φ over the present one, and u the earlier stages, a cell is

    H = r·information + prior precision = LLᵀ,    u_cell = H⁻¹ r (target − coupling·u) + L⁻ᵀ z.

The log Jacobian is −Σ log diag L, so a poor pilot costs speed and never correctness.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from bayesgam.assembly.problem import Problem
from bayesgam.reml.factor import ArrowFactor
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.stages import Stage, choose_stages, given_places
from bayesgam.state import Array
from bayesgam.terms.arrow import Arrow, blocks_of


@dataclass(frozen=True)
class WhitenedStage:
    places: Array
    rotation: Array | None  # coefficients = rotation·u
    information: Array  # cells by size by size
    target: Array
    coupling: Array
    entries: Array  # the entries of the prior precision that fall in its cells
    slots: Array  # and their places in the flattened cells


@dataclass(frozen=True)
class Whitening:
    pilot: Pilot
    given: Array
    stages: tuple[WhitenedStage, ...]

    @property
    def size(self) -> int:
        return sum(len(stage.places) for stage in self.stages)


def whiten(problem: Problem, pilot: Pilot) -> Whitening:
    given, stages = given_places(problem), choose_stages(problem, pilot)
    whole, penalty = pilot.information + pilot.penalty, sparse.csr_array(pilot.penalty)
    last = stages.pop() if isinstance(whole, Arrow) else None
    order = np.concatenate([given, *(stage.places for stage in stages)])
    if last:  # very many groups are integrated out first, so that what is left is small
        among = np.searchsorted(whole.border, order)
        precision = ArrowFactor(whole).reduced[np.ix_(among, among)]
        cross = whole[np.ix_(last.places, order)]
    else:
        precision, cross = whole[np.ix_(order, order)], np.empty((0, len(order)))
    # With precision = FᵀF for a lower triangular F, each row of Fu involves earlier ones only.
    factor = linalg.cholesky(precision[::-1, ::-1])[::-1, ::-1]
    mode, start, result = pilot.beta[order], len(given), []
    for stage in stages:
        own, size = slice(start, start + len(stage.places)), stage.cell
        rows = factor[own, own].T @ factor[own, : own.stop]
        information = rows[:, own] - penalty[stage.places][:, stage.places].toarray()
        rotation = None
        if stage.rotated:
            rotation = _eigenvectors(information, scalable=not len(_slots(problem, stage)[0]))
            information, rows = rotation.T @ information @ rotation, rotation.T @ rows
            factor[own.stop :, own] = factor[own.stop :, own] @ rotation
            cross[:, own] = cross[:, own] @ rotation
            mode[own] = np.linalg.solve(rotation, mode[own])
        blocks = blocks_of(information, np.arange(len(stage.places)).reshape(-1, size))
        result.append(
            _finish(problem, pilot, stage, rotation, blocks, rows[:, :start], mode[: own.stop])
        )
        start = own.stop
    if last:
        blocks = blocks_of(pilot.information, whole.cells)
        mode = np.append(mode, pilot.beta[last.places])
        result.append(_finish(problem, pilot, last, None, blocks, cross, mode))
    return Whitening(pilot, given, tuple(result))


def _finish(
    problem: Problem,
    pilot: Pilot,
    stage: Stage,
    rotation: Array | None,
    blocks: Array,
    coupling: Array,
    mode: Array,
) -> WhitenedStage:
    """`mode` is the pilot's u in the earlier stages, then in this one."""
    information, (entries, slots) = _positive_part(blocks), _slots(problem, stage)
    earlier, own = np.split(mode, [coupling.shape[1]])
    pilot_cells = information.ravel().copy()
    pilot_cells[slots] += problem.precision.values(pilot.hyper)[entries]
    pulled = pilot_cells.reshape(information.shape) @ own.reshape(-1, stage.cell, 1)
    target, coupling = pulled.ravel() + coupling @ earlier, np.ascontiguousarray(coupling)
    return WhitenedStage(stage.places, rotation, information, target, coupling, entries, slots)


def _eigenvectors(information: Array, scalable: bool) -> Array:
    """Without a penalty to keep isotropic, columns of any size can be balanced first."""
    balance = np.diag(information) ** -0.5 if scalable else np.ones(len(information))
    balance = balance / np.exp(np.log(balance).mean())  # so that the determinant is still 1
    return balance[:, None] * linalg.eigh(information * balance * balance[:, None])[1]


def _positive_part(cells: Array) -> Array:
    """Remove negative curvature, which rounding or a likelihood that is not log-concave leaves."""
    sizes = np.sqrt(np.abs(np.einsum("cii->ci", cells)))
    sizes = np.maximum(sizes, 1e-6 * sizes.max(axis=1, keepdims=True) + 1e-150)
    outer = sizes[:, :, None] * sizes[:, None, :]
    values, vectors = np.linalg.eigh(cells / outer)
    return (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.mT * outer


def _slots(problem: Problem, stage: Stage) -> tuple[Array, Array]:
    local = np.full(problem.structure.size, -1)
    local[stage.places] = np.arange(len(stage.places))
    rows, columns = local[problem.precision.rows], local[problem.precision.columns]
    entries = np.flatnonzero(rows >= 0)
    return entries, rows[entries] * stage.cell + columns[entries] % stage.cell
