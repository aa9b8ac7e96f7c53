"""The functions of a formula, on traced vectors: each is a few kernels, and its derivative."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from bayesgam.autodiff import tails
from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Matrix, Value
from bayesgam.state import Array
from bayesgam.tape import solvers, traced
from bayesgam.tape.graph import Constant, Node, Step
from bayesgam.tape.kernels import arithmetic, blocks, special, wright
from bayesgam.tape.kernels import softplus as softplus_kernels
from bayesgam.tape.kernels import tails as tail_kernels
from bayesgam.tape.products import times
from bayesgam.tape.traced import Traced, elementwise, source, split, stored, with_slopes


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


def sin(x: Traced) -> Value:
    return elementwise(special.sin, {"x": x}, x=lambda _: sin(x + np.pi / 2))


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
    sin = _unless_constant(sin)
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
        rule = {"nodes": Constant(tails.NODES), "weights": Constant(tails.WEIGHTS)}
        sizes = {"count": count, "size": len(tails.NODES)}
        length = tail_kernels.VECTORS * count
        step = Step(length, tail_kernels.beta_integral, {**sizes, **rule, **arguments})
        value, by_a, by_total, by_x = split(step, [count] * 4)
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
        value, by_log_z, by_shape = split(step, [count] * 3)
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
    def searchsorted(edges: Array, x: Value) -> Value:
        if not isinstance(x, Traced):
            return np.searchsorted(edges, x)
        count = x.node.size
        arguments = {"count": count, "x": x.node, "edges": Constant(edges), "size": len(edges)}
        return Traced(Step(count, arithmetic.searchsorted, arguments), x.shape)

    @staticmethod
    def gather(table: Value, places: Value) -> Value:
        if not isinstance(places, Traced):
            return table[places]
        count, size = places.node.size, np.size(table)
        shared = {"count": count, "places": places.node}

        def pull(gradient: Value) -> Traced:
            arguments = {**shared, "size": size, "x": stored(gradient, count)}
            return Traced(Step(size, arithmetic.gather_transposed, arguments), (size,))

        step = Step(count, arithmetic.gather, {**shared, "table": stored(table, size)})
        return Traced(step, places.shape, source(table, size, pull))

    @staticmethod
    def concatenate(parts: Sequence[Value]) -> Value:
        sizes = [np.size(part) for part in parts]
        places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return traced.scatter(sum(sizes), list(zip(places, parts, strict=False)))

    band_solve = staticmethod(solvers.band_solve)
    triangular_solve = staticmethod(solvers.triangular_solve)
    solve_blocks = staticmethod(solvers.solve_blocks)
    solve_band = staticmethod(solvers.solve_band)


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
    return split(Step(size, softplus_kernels.solve_softplus, arguments), [width])[0]
