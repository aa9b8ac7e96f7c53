"""Read the log density of a user's PyMC distribution onto the tape, so that nothing compiles.

The log density of a univariate distribution is a PyTensor graph of elementwise operations. The
parts that do not depend on the variable are computed at once.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import Cast
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import All
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.shape import Shape, SpecifyShape

from bayesgam.autodiff.ops import Value
from bayesgam.sampling.pymc.priors import allowed_start, sized_copy
from bayesgam.state import Array
from bayesgam.tape.ops import TapeOps as ops
from bayesgam.tape.traced import Traced, Untraceable


def _log_erfc(x: Value) -> Value:
    return np.log(2) + ops.log_ndtr(-np.sqrt(2) * x)


def _of_many(pairwise: Callable[[Value, Value], Value]) -> Callable[..., Value]:
    return lambda *values: functools.reduce(pairwise, values)


# By the name of PyTensor's scalar operation.
_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "Add": _of_many(operator.add),
    "Mul": _of_many(operator.mul),
    "AND": _of_many(operator.and_),
    "OR": _of_many(operator.or_),
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "Pow": operator.pow,
    "Neg": operator.neg,
    "Invert": operator.invert,
    "Abs": abs,
    "LT": operator.lt,
    "LE": operator.le,
    "GT": operator.gt,
    "GE": operator.ge,
    "EQ": operator.eq,
    "NEQ": operator.ne,
    "Switch": ops.where,
    "Exp": ops.exp,
    "Log": ops.log,
    "Log1p": ops.log1p,
    "Log1mexp": ops.log1mexp,
    "Softplus": ops.softplus,
    "GammaLn": ops.gammaln,
    "ArcTan": ops.arctan,
    "Identity": lambda x: x,
    "Second": lambda like, x: x + np.zeros(like.shape),
    "Reciprocal": lambda x: 1 / x,
    "Sqr": lambda x: x * x,
    "Sqrt": lambda x: x**0.5,
    "Sign": lambda x: (x > 0) - (x < 0),
    "Sigmoid": lambda x: ops.exp(-ops.softplus(-x)),
    "Erf": lambda x: 1 - ops.exp(_log_erfc(x)),
    "Erfc": lambda x: ops.exp(_log_erfc(x)),
    "Erfcx": lambda x: ops.exp(x * x + _log_erfc(x)),
    "IsInf": lambda x: abs(x) == np.inf,
    "IsNan": lambda x: x != x,
    "Maximum": lambda a, b: ops.where(a > b, a, b),
    "Minimum": lambda a, b: ops.where(a < b, a, b),
    "Clip": lambda x, low, high: ops.where(x < low, low, ops.where(x > high, high, x)),
}


class Unconstrained:
    """A distribution as PyMC samples it: through its default transform, if it has one."""

    def __init__(self, key: str, distribution: Any, size: int | None, start: Any) -> None:
        self.key = key
        with pm.Model(model=None) as model:
            variable = model.register_rv(sized_copy(distribution, size), "variable")
        self._argument = model.rvs_to_values[variable]
        self._results = [*model.replace_rvs_by_values([variable]), *model.logp(sum=False)]
        self.start = np.zeros(size or 1)
        if (allowed := allowed_start(distribution, start)) is not None:
            initial = pt.as_tensor(np.asarray(allowed, dtype=float))
            if transform := model.rvs_to_transforms[variable]:
                initial = transform.forward(initial, *variable.owner.inputs)
            self.start += initial.eval(mode="FAST_COMPILE")

    def __call__(self, x: Traced) -> tuple[Value, Value]:
        """The variable's value, and the log density of x."""
        value, log_densities = _read(self.key, self._results, self._argument, x)
        return value, ops.sum(log_densities)


def log_density(key: str, distribution: Any, values: Traced) -> Value:
    """A distribution's log density at each element of a vector. `key` names it in errors."""
    argument = pt.vector(shape=values.shape)
    return _read(key, [pm.logp(distribution, argument)], argument, values)[0]


def _read(key: str, results: Sequence[Any], argument: Any, value: Traced) -> list[Value]:
    """The values on the tape of some PyTensor `results`, where their `argument` has a `value`."""
    known = {argument: value}

    def value_of(variable: Any) -> Value:
        if variable not in known:
            if variable.owner is None:
                known[variable] = _leaf(variable)
            else:
                operands = [value_of(earlier) for earlier in variable.owner.inputs]
                known[variable] = _apply(variable.owner, operands)[variable.index]
        return known[variable]

    try:
        with np.errstate(all="ignore"):
            return [value_of(result) for result in results]
    except Untraceable as error:
        raise Untraceable(f"the prior for '{key}' ({error})") from error


def _leaf(variable: Any) -> Value:
    """The value of a constant or a shared variable."""
    if hasattr(variable, "get_value"):
        return variable.get_value()
    if hasattr(variable, "data"):
        return variable.data
    raise Untraceable("it depends on another variable")


def _compute(node: Any, operands: list[Value]) -> list[Value]:
    """The outputs of a node whose operands are all known.

    PyMC keeps a small whole number as an int8. NumPy would take its log in half precision, and its
    reciprocal as 0, so any operation that gives floats is done in double precision.
    """
    if isinstance(node.op, Elemwise) and node.outputs[0].dtype.startswith("float"):
        operands = [np.asarray(operand, dtype=float) for operand in operands]
        if isinstance(node.op.scalar_op, Cast):
            return operands
        node = node.op.make_node(*map(pt.as_tensor, operands))
    results: list[list[Value]] = [[None] for _ in node.outputs]
    node.op.perform(node, operands, results)
    return [result[0] for result in results]


def _apply(node: Any, operands: list[Value]) -> list[Value]:
    """The outputs of a PyTensor node, whose operands may be on the tape."""
    operation = node.op
    if isinstance(operation, RNGConsumerOp):
        raise Untraceable("it depends on another variable")
    if not any(isinstance(operand, Traced) for operand in operands):
        return _compute(node, operands)
    first = operands[0]
    if isinstance(operation, Elemwise):
        name = type(operation.scalar_op).__name__.removeprefix("Scalar")
        if name == "Cast" and node.outputs[0].dtype.startswith("float"):
            return [first]
        if name in _FUNCTIONS:
            numbers = [x if isinstance(x, Traced) else np.asarray(x, float) for x in operands]
            return [_FUNCTIONS[name](*numbers)]
        raise Untraceable(f"it uses {name}")
    if isinstance(operation, Shape):
        return [np.array(np.shape(first), dtype=np.int64)]
    if isinstance(operation, Alloc):
        return [first + np.zeros(tuple(operands[1:]))]
    if isinstance(operation, All):
        return [ops.sum(1 - first) == 0]
    if isinstance(operation, SpecifyShape):
        return [first]
    if isinstance(operation, DimShuffle) and node.outputs[0].ndim <= 1:
        return [first[None] if node.outputs[0].ndim > node.inputs[0].ndim else ops.sum(first)]
    if isinstance(operation, CheckAndRaise):  # PyMC turns a check that fails into −∞
        holds: Array = functools.reduce(operator.mul, operands[1:])
        return [ops.where(holds, first, -np.inf)]
    raise Untraceable(f"it uses {type(operation).__name__}")
