"""The incomplete beta function as one PyTensor operation, which the tape computes.

Written out in tensors, its formula takes PyTensor minutes to rewrite.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from bayesgam.autodiff.ops import Value
from bayesgam.state import Array
from bayesgam.tape.gradient import gradient_of
from bayesgam.tape.ops import TapeOps
from bayesgam.tape.program import Program
from bayesgam.tape.traced import Traced


def log_beta_tails(a: Value, b: Value, logit: Value) -> tuple[Value, Value]:
    arguments = pt.broadcast_arrays(*(pt.cast(x, "float64") for x in (a, b, logit)))
    tails, _ = BetaTails()(pt.stack([x.ravel() for x in arguments]))
    shape, known_shape = arguments[0].shape, arguments[0].type.shape
    lower, upper = (tails[k].reshape(shape, ndim=len(known_shape)) for k in range(2))
    return pt.specify_shape(lower, known_shape), pt.specify_shape(upper, known_shape)


class BetaTails(Op):
    """From a, b and the logit (3 by n), the log tails (2 by n) and their slopes (2 by 3 by n)."""

    __props__ = ()

    def make_node(self, arguments: Value) -> Apply:
        return Apply(self, [arguments], [pt.dmatrix(), pt.dtensor3()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = _tails_and_slopes(inputs[0])

    def pullback(self, inputs: list[Value], outputs: list[Value], gradients: list[Value]) -> Any:
        by_tails, by_slopes = gradients
        if not isinstance(by_slopes.type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "Tails have no second derivative.")]
        return [(by_tails[:, None, :] * outputs[1]).sum(axis=0)]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


@numba_funcify.register(BetaTails)
def _for_numba(op: BetaTails, **_: Any) -> Callable[[Array], tuple[Array, Array]]:
    @numba.njit
    def run(arguments: Array) -> tuple[Array, Array]:
        with numba.objmode(tails="float64[:, ::1]", slopes="float64[:, :, ::1]"):
            tails, slopes = _tails_and_slopes(arguments)
        return tails, slopes

    return run


def _tails_and_slopes(arguments: Array) -> tuple[Array, Array]:
    count = arguments.shape[1]
    results = _program(count)(arguments.ravel())[1] if count else np.empty(0)
    return results[: 2 * count].reshape(2, count), results[2 * count :].reshape(2, 3, count)


@lru_cache(maxsize=8)
def _program(count: int) -> Program:
    point = Traced.point(3 * count)
    tails = TapeOps.log_beta_tails(*(point[k * count : (k + 1) * count] for k in range(3)))
    slopes = [gradient_of(TapeOps.sum(tail), point) for tail in tails]
    return Program(point, 0.0, TapeOps.concatenate([*tails, *slopes]), count)
