"""Sparse solvers as PyTensor operations, which the tape computes. PyTensor has none of its own."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numba
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from scipy import sparse

from bayesgam.autodiff.ops import Profile, Value
from bayesgam.state import Array
from bayesgam.tape.gradient import gradient_of
from bayesgam.tape.ops import TapeOps
from bayesgam.tape.program import Program
from bayesgam.tape.traced import Traced


def triangular_solve(lower: sparse.csc_array, x: Value, transposed: bool) -> Value:
    size = lower.shape[0]
    return OnTape(partial(TapeOps.triangular_solve, lower, transposed=transposed), size, size)(x)


def solve_band(profile: Profile, entries: Value, target: Value, z: Value) -> tuple[Value, Value]:
    size = profile.size
    solve = OnTape(partial(_solve_joined, profile), len(profile.rows) + 2 * size, size + 1)
    result = solve(pt.concatenate([target, z, entries]))
    return result[:size], result[size]


def _solve_joined(profile: Profile, joined: Traced) -> Value:
    size = profile.size
    target, z, entries = joined[:size], joined[size : 2 * size], joined[2 * size :]
    return TapeOps.concatenate(TapeOps.solve_band(profile, entries, target, z))


class OnTape(Op):
    """A function from one vector to another. It has a gradient, unless it is one itself."""

    def __init__(self, function: Callable[[Traced], Value], inputs: int, outputs: int) -> None:
        self.function = function
        self.inputs = inputs
        self.outputs = outputs

    @cached_property
    def program(self) -> Program:
        point = Traced.point(self.inputs)
        return Program(point, 0.0, self.function(point))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the program, which holds addresses in this process."""
        return {name: value for name, value in vars(self).items() if name != "program"}

    def make_node(self, x: Value) -> Apply:
        return Apply(self, [pt.cast(x, "float64")], [pt.tensor("y", shape=(self.outputs,))])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.program(inputs[0])[1]

    def pullback(self, inputs: list[Value], outputs: list[Value], gradients: list[Value]) -> Any:
        if getattr(self.function, "func", None) is _pulled_back:
            return [grad_not_implemented(self, 0, inputs[0], "It has no second derivative.")]
        pull = partial(_pulled_back, self.function, self.inputs)
        joined = pt.concatenate([inputs[0], gradients[0]])
        return [OnTape(pull, self.inputs + self.outputs, self.inputs)(joined)]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


def _pulled_back(function: Callable[[Traced], Value], size: int, joined: Traced) -> Value:
    """The gradient in x of g·function(x), where `joined` holds x and then g."""
    weighted = function(joined[:size]) * TapeOps.constant(joined[size:])
    return gradient_of(TapeOps.sum(weighted), joined)[:size]


@numba_funcify.register(OnTape)
def _for_numba(op: OnTape, **_: Any) -> Callable[[Array], Array]:
    def compute(x: Array) -> Array:
        return op.program(x)[1]

    @numba.njit
    def run(x: Array) -> Array:
        with numba.objmode(y="float64[::1]"):
            y = compute(x)
        return y

    return run
