"""Random variables that start at a chosen value.

PyMC's `initval=` would do that too, but a model that has one cannot be copied, and so loses
`pm.do`, `pm.compute_log_likelihood` and the like. Here the start is the distribution's own support
point instead, as it is for a `pm.CustomDist`.
"""

import copy
import types
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point

from bayesgam.state import Array


def starting_at(distribution: Any, start: Array | None) -> Any:
    """A variable made with `.dist()`, as one that is the same in all but its support point.

    `start` has the variable's shape.
    """
    if start is None:
        return distribution
    node, values = distribution.owner, np.array(start, dtype=float)
    # PyMC finds a density, a transform and a support point by the class of the operation.
    kind: Any = type(node.op)
    started = types.new_class(kind.__name__, (kind,))

    def support_point(operation: Any, variable: Any, *parameters: Any) -> Any:
        return pt.constant(values, dtype=variable.dtype)

    _support_point.register(started, support_point)
    operation = copy.copy(node.op)
    operation.__class__ = started
    return operation.make_node(*node.inputs).outputs[distribution.index]
