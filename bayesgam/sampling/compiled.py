"""Pack a problem into the arrays of the Numba kernels, where they cover it."""

import ctypes
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bayesgam.assembly.gaussian import GaussianLikelihood
from bayesgam.assembly.likelihood import WarpedLikelihood
from bayesgam.assembly.problem import Problem
from bayesgam.families.quantile import Quantile
from bayesgam.sampling.kernels import density, families, likelihood
from bayesgam.sampling.kernels.banded import BandArrays
from bayesgam.sampling.kernels.prior import PriorArrays
from bayesgam.sampling.kernels.whitening import MapArrays
from bayesgam.sampling.whitening import Whitening
from bayesgam.state import Array
from bayesgam.terms.arrow import Arrow
from bayesgam.terms.penalty import (
    CorrelatedPenalty,
    DensePenalty,
    DiagonalPenalty,
    LocalPenalty,
    SparsePenalty,
)


def is_covered(problem: Problem) -> bool:
    """Whether the kernels know the family, the priors and the penalties."""
    structure, priors = problem.structure, problem.priors
    dense = any(isinstance(placed.term.penalty, DensePenalty) for placed in structure.penalized)
    known = structure.family.name in (*families.FAMILIES, "quantile")
    plain = len(structure.predictors) == 1 and len(structure.family.parameters) <= 1
    return known and plain and not (dense or priors.custom or priors.others)


class CompiledDensity:
    """The log posterior up to a constant, with its gradient."""

    def __init__(self, problem: Problem, whitening: Whitening) -> None:
        from bayesgam.sampling.kernels import callbacks  # which compiles them, or loads them

        prior, by_feature = _prior_arrays(problem)
        self.arrays = (
            _hyper_arrays(problem, whitening),
            prior,
            _map_arrays(whitening, by_feature),
            _band_arrays(whitening, problem.structure.size),
            _data_arrays(problem),
        )
        self.callbacks, self.table = callbacks, callbacks.address_table(self.arrays)
        self.state_size = problem.precision.count + problem.structure.size

    def __call__(self, point: Array) -> tuple[float, Array]:
        arrays = point, gradient, value = _floats(point), np.empty(len(point)), np.empty(1)
        pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays]
        self.callbacks.density_callback.ctypes(len(point), *pointers, self.table.ctypes.data)
        return float(value[0]), gradient

    def for_nutpie(self, size: int, start: Callable[[int], Array]) -> Any:
        """nutpie's container for C callbacks. Its public `from_pyfunc` would hold the GIL, under
        which two chains at once run slower than one."""
        from nutpie.compile_pymc import CompiledPyMCModel

        shape = (self.state_size,)
        fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel)) | {
            "compiled_logp_func": self.callbacks.density_callback,
            "compiled_expand_func": self.callbacks.state_callback,
            "initial_point_func": start,
            "user_data": self.table,
            "logp_func": self,  # keeps the arrays alive
            "n_expanded": self.state_size,
            "shape_info": (["state"], [slice(self.state_size)], [shape]),
            "dims": {},
            "_n_dim": size,
            "_shapes": {"state": shape},
            "_coords": {},
        }
        return CompiledPyMCModel(**fields)


def _floats(values: Any, columns: int | None = None) -> Array:
    """One dtype and memory layout, so that the kernels have one signature."""
    array = np.require(values, np.float64, ("C", "W"))
    return array if columns is None else array.reshape(len(array), columns)


def _integers(values: Any, columns: int | None = None) -> Array:
    return _floats(values, columns).astype(np.int64)


def _joined(arrays: Any) -> Array:
    return np.concatenate([np.empty(0), *map(np.ravel, arrays)])


def _hyper_arrays(problem: Problem, whitening: Whitening) -> density.HyperArrays:
    structure, pilot = problem.structure, whitening.pilot
    matrix, offset = (
        np.pad(pilot.layout.matrix, ((0, 2), (0, 0))),
        np.pad(pilot.layout.offset, (0, 2)),
    )
    if structure.scalars:
        matrix[-2], offset[-2] = matrix[-3], offset[-3]
    elif structure.family.fixed:
        (offset[-2],) = np.log(list(structure.family.fixed.values()))
    if (place := structure.sigma_place) is not None:
        matrix[-1], offset[-1] = -2 * matrix[place], 2 * (pilot.hyper[place] - offset[place])
    priors = [problem.priors.hyper[place] for place in pilot.layout.free]
    return density.HyperArrays(
        _floats(matrix), offset, _floats([(p.kind, p.a, p.b) for p in priors], 3)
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
    firsts = np.flatnonzero(np.diff((features * precision.size + rows)[order], prepend=-1))
    own = np.bincount(
        np.searchsorted(firsts, np.arange(len(order)), "right") - 1,
        (weights * (rows == columns))[order],
    )
    arrays = PriorArrays(
        _floats(exponents, precision.count),
        _integers(blocks, 4),
        _integers(block_hyper),
        count,
        _integers(
            np.column_stack(
                [
                    rows[order][firsts],
                    features[order][firsts],
                    firsts,
                    np.append(firsts, len(order))[1:],
                ]
            ),
            4,
        ),
        _floats(own),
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


def _data_arrays(problem: Problem) -> likelihood.DataArrays:
    family, data, matrix = problem.structure.family, problem.data, problem.matrices[0]
    name, link, dense, y, mass = family.name, family.link, matrix.dense, data.y, data.mass
    thin, offset = matrix.sparse.data, problem.offsets[0]
    starts, places = matrix.sparse.indptr, matrix.sparse_places[matrix.sparse.indices]
    if isinstance(family, Quantile):  # whose loss is a logistic regression's, in (y − μ)/corner
        tuning, name, link = family.tuned, "binomial", "logit"
        corner = tuning.width * data.scale
        dense, thin = (
            -dense / corner[:, None],
            -thin / np.repeat(corner, np.diff(matrix.sparse.indptr)),
        )
        offset, y = (y - offset) / corner, np.full(len(y), tuning.above)
        mass = mass * tuning.rate * tuning.width
    code = families.FAMILIES.index(name)
    tally = np.array([[0, len(data) * family.dispersed]])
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
    if code in (families.GAMMA, families.NEGATIVE_BINOMIAL):
        levels, rows = np.unique(data.weights if code == families.GAMMA else y, return_inverse=True)
        tally = np.column_stack(
            [levels, np.bincount(rows, None if code == families.GAMMA else data.weights)]
        )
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
        _floats(mixing),
        softness,
    )
