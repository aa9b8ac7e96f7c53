"""The functions of a formula, on traced vectors: each is a few kernels, and its derivative."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from bayesgam.autodiff import tails
from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import BlockPrecision, Matrix, Value
from bayesgam.state import Array
from bayesgam.tape import traced
from bayesgam.tape.graph import Constant, Node, Slice, Step
from bayesgam.tape.kernels import arithmetic, blocks, products, special, wright
from bayesgam.tape.kernels import softplus as softplus_kernels
from bayesgam.tape.kernels import tails as tail_kernels
from bayesgam.tape.products import LinearMap, times
from bayesgam.tape.traced import Traced, elementwise, source, stored, with_slopes


def _unless_constant(function: Callable[[Traced], Value]) -> "staticmethod[[Value], Value]":
    """What depends on the data alone is computed at once, by the function of the same name."""
    numeric = getattr(NumericOps, function.__name__)
    return staticmethod(lambda x: function(x) if isinstance(x, Traced) else numeric(x))


def expm1(x: Traced) -> Value:
    return elementwise(special.expm1, {"x": x}, x=lambda _: traced.exp(x))


def log1p(x: Traced) -> Value:
    return elementwise(special.log1p, {"x": x}, x=lambda _: 1 / (1 + x))


def softplus(x: Traced) -> Value:
    small = traced.exp(-abs(x))
    value = traced.where(x < 0, 0.0, x) + log1p(small)
    slopes = {"x": lambda _: traced.where(x < 0, small, 1.0) / (1 + small)}
    return with_slopes(value.node, {"x": x}, slopes)


def log1mexp(x: Traced) -> Value:
    rest = -expm1(x)
    return with_slopes(traced.log(rest).node, {"x": x}, {"x": lambda _: -traced.exp(x) / rest})


def log_ndtr(x: Traced) -> Value:
    def slope(result: Traced) -> Value:
        return traced.exp(-(x * x) / 2 - result) / np.sqrt(2 * np.pi)

    return elementwise(special.log_ndtr, {"x": x}, x=slope)


def gammaln(x: Traced) -> Value:
    return elementwise(
        special.gammaln, {"x": x}, x=lambda _: elementwise(special.digamma, {"x": x})
    )


def arctan(x: Traced) -> Value:
    return elementwise(special.arctan, {"x": x}, x=lambda _: 1 / (1 + x * x))


def floor(x: Traced) -> Value:
    return elementwise(arithmetic.floor, {"x": x})


def constant(x: Traced) -> Value:
    return Traced(x.node, x.shape)


class TapeOps:
    """`VectorOps` on traced vectors."""

    exp = _unless_constant(traced.exp)
    expm1 = _unless_constant(expm1)
    log = _unless_constant(traced.log)
    log1p = _unless_constant(log1p)
    softplus = _unless_constant(softplus)
    log1mexp = _unless_constant(log1mexp)
    log_ndtr = _unless_constant(log_ndtr)
    gammaln = _unless_constant(gammaln)
    arctan = _unless_constant(arctan)
    floor = _unless_constant(floor)
    constant = _unless_constant(constant)
    where = staticmethod(traced.where)
    scatter = staticmethod(traced.scatter)
    log_gamma_tails = classmethod(tails.log_gamma_tails)
    log_beta_tails = classmethod(tails.log_beta_tails)

    @staticmethod
    def beta_integral(a: Value, total: Value, x: Value, reach: Value) -> Value:
        operands = {"a": a, "total": total, "x": x, "reach": reach}
        if not any(isinstance(value, Traced) for value in operands.values()):
            return NumericOps.beta_integral(a, total, x, reach)
        count = max(traced.node_of(value).size for value in operands.values())
        arguments = {name: stored(value, count) for name, value in operands.items()}
        step = Step(4 * count, tail_kernels.beta_integral, {"count": count, **arguments})
        value, by_a, by_total, by_x = _split(step, [count] * 4)
        slopes = {"a": lambda _: by_a, "total": lambda _: by_total, "x": lambda _: by_x}
        return with_slopes(value.node, operands, slopes)

    @classmethod
    def log_sum(cls, term: Callable[..., Value], count: int, *arguments: Value) -> Value:
        """All terms are one long vector, with the rows for each k in turn."""
        if not any(isinstance(x, Traced) for x in arguments):
            return NumericOps.log_sum(term, count, *arguments)
        shape = np.broadcast_shapes(*map(np.shape, arguments))
        places = np.arange(count * math.prod(shape)).reshape(count, *shape)
        indices, rows = np.divmod(places.ravel(), math.prod(shape))
        terms = term(indices, *(x[rows % x.size] if np.ndim(x) else x for x in arguments))
        parts = [terms[each] for each in places]
        top = reduce(lambda a, b: cls.where(a < b, b, a), map(cls.constant, parts))
        return cls.log(sum(cls.exp(part - top) for part in parts)) + top

    @staticmethod
    def log_wright(log_z: Value, shape: Value) -> Value:
        if not isinstance(log_z, Traced) and not isinstance(shape, Traced):
            return NumericOps.log_wright(log_z, shape)
        count = max(traced.node_of(log_z).size, traced.node_of(shape).size)
        arguments = {"count": count, "log_z": stored(log_z, count), "shape": stored(shape, count)}
        step = Step(3 * count + wright.TABLE_SIZE, wright.log_wright, arguments)
        value, by_log_z, by_shape = _split(step, [count] * 3)
        slopes = {"log_z": lambda _: by_log_z, "shape": lambda _: by_shape}
        return with_slopes(value.node, {"log_z": log_z, "shape": shape}, slopes)

    @staticmethod
    def sum(x: Value) -> Value:
        return traced.total(x, np.size(x))

    @staticmethod
    def dot(matrix: Matrix, x: Value) -> Value:
        return times(matrix, x) if isinstance(x, Traced) else matrix @ x

    @classmethod
    def quadratic_form(cls, matrix: Matrix, x: Value) -> Value:
        if not isinstance(x, Traced):
            return x @ (matrix @ x)
        image = times(matrix, x)  # which is half the gradient too
        value = traced.node_of(cls.sum(x * image))
        return Traced(value, (), source(x, x.size, lambda gradient: 2 * gradient * image))

    @staticmethod
    def concatenate(parts: Sequence[Value]) -> Value:
        sizes = [np.size(part) for part in parts]
        places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return traced.scatter(sum(sizes), list(zip(places, parts, strict=False)))

    @staticmethod
    def band_solve(factor: Array, x: Value, transposed: bool = False) -> Value:
        columns = factor.T
        lengths = columns.shape[1] - np.argmax(columns[:, ::-1] != 0, axis=1)
        size = len(columns)
        constants: dict[str, Node | int] = {
            "count": size,
            "starts": Constant(np.append(0, np.cumsum(lengths))),
            "entries": Constant(columns[np.arange(columns.shape[1]) < lengths[:, None]]),
        }
        solve = LinearMap(products.band_solve, products.band_back_solve, size, size, constants)
        return solve.transposed(x) if transposed else solve(x)

    @staticmethod
    def solve_blocks(
        precision: BlockPrecision, prior: Value, target: Value, z: Value
    ) -> tuple[Value, Value]:
        count, width, _ = precision.information.shape
        size = count * width
        entries = len(precision.slots)
        padding = -width % blocks.LANES
        pitch = width + padding
        layout: dict[str, Node | int] = {
            "size": size,
            "width": width,
            "pitch": pitch,
            "stops": Constant(precision.stops),
            "entries": entries,
            "slots": Constant(precision.slots + precision.slots // width * padding),
        }
        padded = np.pad(precision.information, ((0, 0), (0, 0), (0, padding)))
        arguments: dict[str, Node | int] = {
            "information": Constant(padded.ravel()),
            "prior": stored(prior, entries),
            "target": stored(target, size),
            "z": stored(z, size),
        }
        solution = Step(blocks.solution_size(size, pitch), blocks.solve_blocks, layout | arguments)

        def pull(gradient: Value) -> list[Traced]:
            given = layout | {"solution": solution, "by_result": stored(gradient, size + 1)}
            length = blocks.adjoint_size(size, pitch, entries)
            step = Step(length, blocks.solve_blocks_adjoint, given)
            return _split(step, [size * pitch, size, size, entries])[1:]

        sources = [
            *source(z, size, lambda gradient: pull(gradient)[0]),
            *source(target, size, lambda gradient: pull(gradient)[1]),
            *source(prior, entries, lambda gradient: pull(gradient)[2]),
        ]
        result = Traced(Slice(size + 1, solution, solution.size - size - 1), (size + 1,), sources)
        return result[:size], result[size]


def solve_softplus(
    matrix: Array, is_soft: Array, centre: Array, diagonal: Value, right: Value, guess: Value
) -> Traced:
    """The g with matrix·w(g) + diagonal·g = right, without its derivatives.

    w is softplus where `is_soft`, and the identity elsewhere. `guess` is the solution if w were its
    tangent at `centre`.
    """
    width = len(matrix)
    padded = np.pad(matrix, ((0, 0), (0, -width % blocks.LANES)))
    arguments: dict[str, Node | int] = {
        "width": width,
        "pitch": padded.shape[1],
        "stops": Constant(np.full(width, width)),
        "matrix": Constant(padded.ravel()),
        "is_soft": stored(is_soft, width),
        "centre": stored(centre, width),
        "diagonal": stored(diagonal, width),
        "right": stored(right, width),
        "guess": stored(guess, width),
    }
    size = softplus_kernels.work_size(*padded.shape)
    return _split(Step(size, softplus_kernels.solve_softplus, arguments), [width])[0]


def _split(step: Step, sizes: list[int]) -> list[Traced]:
    """The results of a kernel that writes several, one after another."""
    starts = np.cumsum([0, *sizes[:-1]])
    return [
        Traced(Slice(size, step, int(start)), (size,))
        for size, start in zip(sizes, starts, strict=True)
    ]
