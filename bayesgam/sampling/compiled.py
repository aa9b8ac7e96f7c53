"""Pack a problem into the arrays of the Numba kernels, where they cover it."""

import ctypes
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgam.assembly.gaussian import GaussianLikelihood
from bayesgam.assembly.likelihood import WarpedLikelihood
from bayesgam.assembly.problem import Problem
from bayesgam.families.quantile import Quantile
from bayesgam.sampling.kernels import density, likelihood
from bayesgam.sampling.kernels.prior import PriorArrays
from bayesgam.sampling.kernels.whitening import MapArrays
from bayesgam.sampling.whitening import Whitening
from bayesgam.state import Array
from bayesgam.terms.arrow import Arrow
from bayesgam.terms.penalty import CorrelatedPenalty, DensePenalty, DiagonalPenalty, LocalPenalty


def is_covered(problem: Problem) -> bool:
    """Whether the kernels know the family, the priors and the penalties."""
    structure, priors = problem.structure, problem.priors
    dense = any(isinstance(placed.term.penalty, DensePenalty) for placed in structure.penalized)
    known = structure.family.name in (*likelihood.FAMILIES, "quantile")
    plain = len(structure.predictors) == 1 and len(structure.family.parameters) <= 1
    return known and plain and not (dense or priors.custom or priors.others)


class CompiledDensity:
    """The log posterior up to a constant, with its gradient."""

    def __init__(self, problem: Problem, whitening: Whitening) -> None:
        from bayesgam.sampling.kernels import callbacks  # which compiles them, or loads them

        self.arrays = (
            _hyper_arrays(problem, whitening),
            _prior_arrays(problem, whitening),
            _map_arrays(whitening),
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


def _prior_arrays(problem: Problem, whitening: Whitening) -> PriorArrays:
    precision, identity = problem.precision, np.eye(problem.precision.count)
    exponents: list[Array] = []
    parts: list[tuple[Array, Array, Array]] = []  # entries, features, weights
    for penalty, hyper, span in precision.parts:
        if isinstance(penalty, DiagonalPenalty):
            features, entries = np.nonzero(penalty.weights)
            parts.append(
                (
                    span.start + entries,
                    len(exponents) + features,
                    penalty.weights[features, entries],
                )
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
    slots, start = np.zeros(len(precision.rows)), 0
    for stage in whitening.stages:
        slots[stage.entries], start = start + stage.slots, start + stage.information.size
    entries, features, weights = (_joined(part[k] for part in parts) for k in range(3))
    entries = entries.astype(int)
    order = np.argsort(slots[entries], kind="stable")
    triplets = np.column_stack(
        [precision.rows[entries], precision.columns[entries], features, slots[entries]]
    )
    return PriorArrays(
        _floats(exponents, precision.count),
        _integers(blocks, 4),
        _integers(block_hyper),
        count,
        _integers(triplets[order], 4),
        weights[order],
        problem.priors.mean,
        problem.priors.precision,
    )


def _map_arrays(whitening: Whitening) -> MapArrays:
    rows, start, slot, coupled, turned = [], 0, 0, 0, 0
    for stage in whitening.stages:
        size, rotated = len(stage.places), stage.rotation is not None
        rows.append(
            (
                start,
                start + size,
                stage.information.shape[1],
                slot,
                coupled,
                turned if rotated else -1,
            )
        )
        start, slot = start + size, slot + stage.information.size
        coupled, turned = coupled + stage.coupling.size, turned + rotated * size**2
    places, *arrays = (
        _joined(value for stage in whitening.stages if (value := getattr(stage, name)) is not None)
        for name in ("places", "information", "target", "coupling", "rotation")
    )
    return MapArrays(_integers(rows, 6), _integers(places), *arrays)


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
    code = likelihood.FAMILIES.index(name)
    tally = np.array([[0, len(data) * family.dispersed]])
    if isinstance(problem.linear, GaussianLikelihood):
        code, dense, y = likelihood.PRODUCTS, problem.linear.products, problem.linear.reference
        tally = np.array([[0, problem.linear.rows]])
        if isinstance(dense, Arrow):
            starts, places, thin = dense.matrix.indptr, dense.matrix.indices, dense.matrix.data
            dense = np.empty((0, 0))
    if code in (likelihood.GAMMA, likelihood.NEGATIVE_BINOMIAL):
        levels, rows = np.unique(
            data.weights if code == likelihood.GAMMA else y, return_inverse=True
        )
        tally = np.column_stack(
            [levels, np.bincount(rows, None if code == likelihood.GAMMA else data.weights)]
        )
    mixing, softness = np.empty((0, 0)), np.zeros(problem.structure.size)
    if isinstance(problem.likelihood, WarpedLikelihood):
        mixing = problem.likelihood.mixing
        for placed in problem.structure.placed:
            softness[placed.places] = placed.warp.softness if placed.warp else 0
    return likelihood.DataArrays(
        code,
        likelihood.LINKS.index(link),
        _floats(dense),
        _integers(matrix.dense_places),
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
