"""The change of variables under which the coefficients' posterior is close to standard normal.

It is a block Cholesky factorization of the pilot's precision, whose diagonal blocks follow the
hyperparameters. With r the pilot's φ over the present one, and u the earlier stages, a cell is

    H = r·information + prior precision = LLᵀ,    u_cell = H⁻¹ r (target − coupling·u) + L⁻ᵀ z.

The log Jacobian is −Σ log diag L, so a poor pilot costs speed and never correctness.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from bayesgam.assembly.problem import Problem
from bayesgam.reml.factor import ArrowFactor
from bayesgam.sampling.banded import BandedTerm, banded_terms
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
    coupling: Array  # to as many of the first u as it has columns
    prior: sparse.csr_array  # gives its flattened cells from the entries of the prior precision


@dataclass(frozen=True)
class Whitening:
    pilot: Pilot
    given: Array
    stages: tuple[WhitenedStage, ...]
    banded: tuple[BandedTerm, ...] = ()  # each takes two of the last stages as its v

    @property
    def size(self) -> int:
        return sum(len(stage.places) for stage in self.stages)

    @property
    def plain(self) -> int:
        """How many stages come before those of the banded terms."""
        return len(self.stages) - 2 * len(self.banded)


def whiten(problem: Problem, pilot: Pilot) -> Whitening:
    given, stages = given_places(problem), choose_stages(problem, pilot)
    whole, penalty = pilot.information + pilot.penalty, sparse.csr_array(pilot.penalty)
    last = stages.pop() if isinstance(whole, Arrow) else None
    order = np.concatenate([given, *(stage.places for stage in stages)])
    if last:  # very many groups are integrated out first, so that what is left is small
        border = np.searchsorted(whole.border, order)
        precision = ArrowFactor(whole).reduced[np.ix_(border, border)]
        cross = whole[np.ix_(last.places, order)]
    else:
        precision, cross = whole[np.ix_(order, order)], np.empty((0, len(order)))
    # With precision = FᵀF for a lower triangular F, each row of Fu involves earlier ones only.
    factor = linalg.cholesky(precision[::-1, ::-1])[::-1, ::-1]
    mode, start, result, banded = pilot.beta[order], len(given), [], []
    values = problem.precision.values(pilot.hyper)
    for stage in stages:
        own, size = slice(start, start + len(stage.places)), stage.cell
        rows = factor[own, own].T @ factor[own, : own.stop]
        information = rows[:, own] - penalty[stage.places][:, stage.places].toarray()
        rotation, prior = None, _prior_cells(problem, stage)
        if stage.rotated:
            rotation = _eigenvectors(information, scalable=not prior.nnz)
            information, rows = rotation.T @ information @ rotation, rotation.T @ rows
            factor[own.stop :, own] = factor[own.stop :, own] @ rotation
            cross[:, own] = cross[:, own] @ rotation
            mode[own] = np.linalg.solve(rotation, mode[own])
        blocks = blocks_of(information, np.arange(len(stage.places)).reshape(-1, size))
        parts = blocks, rows[:, :start], prior, values, mode[: own.stop]
        result.append(_finish(stage.places, rotation, *parts))
        start = own.stop
    if last and whole.cells.band:
        banded = banded_terms(problem, pilot, cross)
        result += [s for term in banded for s in _band_stages(problem, pilot, term, values, mode)]
    elif last:
        blocks, prior = (
            blocks_of(pilot.information, whole.cells.places),
            _prior_cells(problem, last),
        )
        mode = np.append(mode, pilot.beta[last.places])
        result.append(_finish(last.places, None, blocks, cross, prior, values, mode))
    return Whitening(pilot, given, tuple(result), tuple(banded))


def _band_stages(
    problem: Problem, pilot: Pilot, term: BandedTerm, values: Array, border: Array
) -> list[WhitenedStage]:
    """The leading cell, then cells of one. The term's penalty follows its first entry."""
    rows, columns, count = problem.precision.rows, problem.precision.columns, term.map.leading
    first = np.argmax((rows == term.places[0]) & (rows == columns))
    relative = sparse.csr_array(([1 / values[first]], ([0], [first])), (1, len(values)))
    linked, stages = term.map.transposed(term.links @ pilot.beta), []
    for part, shares in zip(
        (slice(count), slice(count, None)), term.map.cells(term.penalty), strict=True
    ):
        blocks, prior = np.eye(shares.shape[1]) - shares, sparse.csr_array(shares.reshape(-1, 1))
        parts = term.coupling[part], prior @ relative, values, np.append(border, term.mode[part])
        stage = _finish(term.places[part], None, blocks, *parts)
        stages.append(replace(stage, target=stage.target + linked[part]))
    return stages


def _finish(
    places: Array,
    rotation: Array | None,
    blocks: Array,
    coupling: Array,
    prior: sparse.csr_array,
    values: Array,
    mode: Array,
) -> WhitenedStage:
    """`values` are the pilot's prior entries, and `mode` its u: the coupled ones, then these."""
    information, (earlier, own) = _positive_part(blocks), np.split(mode, [coupling.shape[1]])
    cells = information + (prior @ values).reshape(information.shape)
    target = (cells @ own.reshape(len(cells), -1, 1)).ravel() + coupling @ earlier
    return WhitenedStage(places, rotation, information, target, coupling, prior)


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


def _prior_cells(problem: Problem, stage: Stage) -> sparse.csr_array:
    local = np.full(problem.structure.size, -1)
    local[stage.places] = np.arange(len(stage.places))
    rows, columns = local[problem.precision.rows], local[problem.precision.columns]
    entries = np.flatnonzero(rows >= 0)
    slots = rows[entries] * stage.cell + columns[entries] % stage.cell
    shape = (len(stage.places) * stage.cell, len(rows))
    return sparse.csr_array((np.ones(len(entries)), (slots, entries)), shape)
