"""Pack a problem into the arrays that the Numba kernels read."""

from typing import Any

import numpy as np
from scipy import sparse

from bayesgam.assembly.gaussian import GaussianLikelihood
from bayesgam.assembly.likelihood import WarpedLikelihood
from bayesgam.assembly.problem import Problem
from bayesgam.families.base import Family, Observations
from bayesgam.families.quantile import Quantile
from bayesgam.sampling.kernels import density, families, likelihood
from bayesgam.sampling.kernels.banded import BandArrays
from bayesgam.sampling.kernels.prior import PriorArrays
from bayesgam.sampling.kernels.whitening import MapArrays
from bayesgam.sampling.pilot import UNCERTAIN, Pilot
from bayesgam.sampling.whitening import Whitening
from bayesgam.state import Array
from bayesgam.terms.arrow import Arrow
from bayesgam.terms.penalty import (
    CorrelatedPenalty,
    DiagonalPenalty,
    LocalPenalty,
    SparsePenalty,
)


def pack(problem: Problem, whitening: Whitening) -> tuple[tuple[Any, ...], ...]:
    prior, by_feature = _prior_arrays(problem)
    return (
        _hyper_arrays(problem, whitening),
        prior,
        _map_arrays(whitening, by_feature),
        _band_arrays(whitening, problem.structure.size),
        _data_arrays(problem),
    )


def _floats(values: Any, columns: int | None = None) -> Array:
    """One dtype and memory layout, so that the kernels have one signature."""
    array = np.require(values, np.float64, ("C", "W"))
    return array if columns is None else array.reshape(len(array), columns)


def _integers(values: Any, columns: int | None = None) -> Array:
    return _floats(values, columns).astype(np.int64)


def _joined(arrays: Any) -> Array:
    return np.concatenate([np.empty(0), *map(np.ravel, arrays)])


def knees(problem: Problem, pilot: Pilot) -> Array:
    """For each free hyperparameter, the τ below which it is sampled as a log; 0 for all its range.

    Among thousands of effects an uncertain τ has a narrow peak, with a shelf that reaches to zero.
    As a log, that shelf is too long for trajectories whose length the effects decide.
    """
    knee, own = np.zeros(len(pilot.hyper)), problem.structure.cell_penalties
    knee[own] = np.exp(pilot.hyper[own]) * pilot.hyper_sd[own] * (pilot.hyper_sd[own] > UNCERTAIN)
    return knee[pilot.layout.free]


def _hyper_arrays(problem: Problem, whitening: Whitening) -> density.HyperArrays:
    structure, pilot = problem.structure, whitening.pilot
    matrix, offset = (
        np.pad(pilot.layout.matrix, ((0, 3), (0, 0))),
        np.pad(pilot.layout.offset, (0, 3)),
    )
    for row, parameter in enumerate(structure.family.parameters, -3):
        if parameter in structure.scalars:
            own = structure.first_scalar + structure.scalars.index(parameter)
            matrix[row], offset[row] = matrix[own], offset[own]
        elif row == -3:
            offset[row] = np.log(structure.family.fixed[parameter.name])
    if (place := structure.sigma_place) is not None:
        matrix[-1], offset[-1] = -2 * matrix[place], 2 * (pilot.hyper[place] - offset[place])
    priors = [problem.priors.hyper[place] for place in pilot.layout.free]
    return density.HyperArrays(
        _floats(matrix),
        offset,
        _floats([(p.kind, p.a, p.b) for p in priors], 3),
        knees(problem, pilot),
    )


def _prior_arrays(problem: Problem) -> tuple[PriorArrays, sparse.csr_array]:
    """With the matrix that gives the precision's entries from the features."""
    precision, identity = problem.precision, np.eye(problem.precision.count)
    exponents: list[Array] = []
    parts: list[tuple[Array, Array, Array]] = []  # entries, features, weights
    for penalty, hyper, span in precision.parts:
        if isinstance(penalty, DiagonalPenalty | SparsePenalty):
            table = -penalty.jacobian(np.zeros(len(hyper))) / 2
            features, entries = np.nonzero(table)
            parts.append(
                (span.start + entries, len(exponents) + features, table[features, entries])
            )
            exponents += list(-2 * identity[hyper])
        elif isinstance(penalty, LocalPenalty):
            entries = np.arange(penalty.rank)
            parts.append((span.start + entries, len(exponents) + entries, penalty.weights))
            exponents += list(-2 * (identity[hyper[0]] + identity[hyper[1:]]))
    count, blocks, block_hyper = len(exponents), [], list[int]()
    for penalty, hyper, span in precision.parts:
        if isinstance(penalty, CorrelatedPenalty):
            d, entries = len(penalty.names), np.arange(span.stop - span.start)
            parts.append((span.start + entries, count + entries % d**2, np.ones(len(entries))))
            blocks.append((d, penalty.groups, count, len(block_hyper)))
            count, block_hyper = count + d**2, [*block_hyper, *hyper]
    entries, features, weights = (_joined(part[k] for part in parts) for k in range(3))
    entries, features = _integers(entries), _integers(features)
    rows, columns = precision.rows[entries], precision.columns[entries]
    order = np.lexsort((rows, features))
    _, starts, owner = np.unique((features * precision.size + rows)[order], True, True)
    spans = [
        rows[order][starts],
        features[order][starts],
        starts,
        np.append(starts, len(order))[1:],
    ]
    arrays = PriorArrays(
        _floats(exponents, precision.count),
        _integers(blocks, 4),
        _integers(block_hyper),
        count,
        _integers(np.column_stack(spans), 4),
        _floats(np.bincount(owner, (weights * (rows == columns))[order])),
        _integers(columns[order]),
        weights[order],
        problem.priors.mean,
        problem.priors.precision,
    )
    return arrays, sparse.csr_array((weights, (entries, features)), (len(precision.rows), count))


def _map_arrays(whitening: Whitening, by_feature: sparse.csr_array) -> MapArrays:
    rows, start, slot, coupled, turned, stages = [], 0, 0, 0, 0, whitening.stages
    for stage in stages:
        size, rotated = len(stage.places), stage.rotation is not None
        shape = (start, start + size, stage.information.shape[1], stage.coupling.shape[1])
        rows.append((*shape, slot, coupled, turned if rotated else -1))
        start, slot = start + size, slot + stage.information.size
        coupled, turned = coupled + stage.coupling.size, turned + rotated * size**2
    prior = (sparse.vstack([stage.prior for stage in stages], "csr") @ by_feature).tocoo()
    return MapArrays(
        _integers(rows, 7),
        _integers(_joined(stage.places for stage in stages)),
        _joined(stage.information for stage in stages),
        _joined(stage.target for stage in stages),
        _joined(stage.coupling.T for stage in stages),
        _joined(stage.rotation for stage in stages if stage.rotation is not None),
        _integers(np.column_stack([prior.row, prior.col]), 2),
        _floats(prior.data),
    )


def _band_arrays(whitening: Whitening, size: int) -> BandArrays:
    terms, spans, lengths, columns = whitening.banded, [], [], []
    start, first, offset = whitening.size - sum(len(term.places) for term in terms), 0, 0
    for term in terms:
        factor, count = term.map.inverse.factor.T, len(term.places)
        lengths.append(factor.shape[1] - np.argmax(factor[:, ::-1] != 0, axis=1))
        columns.append(factor[np.arange(factor.shape[1]) < lengths[-1][:, None]])
        spans.append((start + first, start + first + count, first, term.map.leading, offset))
        first, offset = first + count, offset + term.map.left.size
    links = sparse.vstack([sparse.csr_array((0, size)), *(term.links for term in terms)], "csr")
    return BandArrays(
        _integers(spans, 5),
        _integers(np.append(0, np.cumsum(_joined(lengths)))),
        _joined(columns),
        _joined(term.map.left.T for term in terms),
        _joined(term.map.right.T for term in terms),
        _integers(links.indptr),
        _integers(links.indices),
        _floats(links.data),
    )


def _in_blocks(matrix: Array) -> Array:
    """Each block of rows transposed, and the last padded with zeros."""
    count, width = -(-len(matrix) // likelihood.BLOCK), matrix.shape[1]
    blocks = np.zeros((count, width, likelihood.BLOCK))
    for block, start in zip(blocks, range(0, len(matrix), likelihood.BLOCK), strict=True):
        rows = matrix[start : start + likelihood.BLOCK]
        block[:, : len(rows)] = rows.T
    return blocks.reshape(count * width, likelihood.BLOCK)


def _tally(family: Family, data: Observations) -> Array:
    if family.name == "gamma":
        return np.column_stack(np.unique(data.weights, return_counts=True))
    if family.name == "tweedie":
        pairs, rows = np.unique(np.column_stack([data.y, data.size]), axis=0, return_inverse=True)
        totals = np.bincount(rows.ravel(), data.weights)
        return np.column_stack([pairs[:, 0], totals, pairs[:, 1]])[pairs[:, 0] > 0]
    if family.name == "negative_binomial":
        levels, rows = np.unique(np.round(data.y * data.size, 9), return_inverse=True)
        return np.column_stack([levels, np.bincount(rows, data.weights)])[levels > 0]
    if family.name in ("student_t", "beta"):
        return np.array([[0, data.weights.sum()]])
    return np.array([[0, len(data) * family.dispersed]])


def _limits(family: Family) -> tuple[float, float]:
    """The floor and span of a second parameter."""
    if len(family.parameters) < 2:
        return 0.0, 0.0
    second = family.parameters[1]
    if second.name in family.fixed:
        return family.fixed[second.name], 0.0
    return second.lower, second.upper - second.lower if second.link == "logit" else 1.0


def _data_arrays(problem: Problem) -> likelihood.DataArrays:
    family, data, matrix = problem.structure.family, problem.data, problem.matrices[0]
    name, link, dense, y, mass = family.name, family.link, matrix.dense, data.y, data.mass
    thin, offset = matrix.sparse.data, problem.offsets[0]
    starts, places = matrix.sparse.indptr, matrix.sparse_places[matrix.sparse.indices]
    if isinstance(family, Quantile):  # whose loss is a logistic regression's, in (y − μ)/corner
        name, link, corner = "binomial", "logit", data.corner
        dense, thin = (
            -dense / corner[:, None],
            -thin / np.repeat(corner, np.diff(matrix.sparse.indptr)),
        )
        offset, y = (y - offset) / corner, np.full(len(y), family.tuned.above)
        mass = mass * family.power(data)
    if name == "negative_binomial":  # a rate, which has the log link here, becomes a count
        y, mass, offset = y * data.size, data.weights, offset + np.log(data.size)
    code = families.FAMILIES.index(name)
    tally = _tally(family, data)
    if isinstance(problem.linear, GaussianLikelihood):
        code, dense, y = families.PRODUCTS, problem.linear.products, problem.linear.reference
        tally, dense_places = np.array([[0, problem.linear.rows]]), np.arange(len(dense))
        if isinstance(dense, Arrow):
            inside = sparse.diags_array(np.isin(dense_places, dense.cells.flat) * 1.0)
            cells, dense_places = sparse.csr_array(inside @ dense.matrix @ inside), dense.border
            starts, places, thin = cells.indptr, cells.indices, cells.data
            dense = dense.matrix[dense_places].toarray()
    else:
        dense, dense_places = _in_blocks(dense), matrix.dense_places
    mixing, softness = np.empty((0, 0)), np.zeros(problem.structure.size)
    if isinstance(problem.likelihood, WarpedLikelihood):
        mixing = problem.likelihood.mixing
        for placed in problem.structure.placed:
            softness[placed.places] = placed.warp.softness if placed.warp else 0
    return likelihood.DataArrays(
        code,
        families.LINKS.index(link),
        _floats(dense),
        _integers(dense_places),
        _integers(starts),
        _integers(places),
        _floats(thin),
        _floats(offset),
        _floats(y),
        _floats(mass),
        _floats(tally),
        _floats(_limits(family)),
        _floats(mixing),
        softness,
    )
