"""Record the gradient of a traced scalar, by the chain rule in reverse."""

from typing import TypeAlias

import numpy as np

from bayesgam.autodiff.ops import Value
from bayesgam.state import Array
from bayesgam.tape import graph
from bayesgam.tape.traced import Traced, number, reshaped, scatter

Share: TypeAlias = tuple[Array | None, Value]  # part of a gradient: at some places, or else at all


def gradient_of(result: Value, point: Traced) -> Value:
    if not isinstance(result, Traced):
        return np.zeros(point.size)
    order = graph.in_order([result], lambda value: [each.value for each in value.sources])
    shares: dict[int, list[Share]] = {id(result): [(None, 1.0)]}
    for value in reversed(order):
        if value is not point:
            gradient = _sum_of_shares(value.node.size, shares.pop(id(value)))
            for each in value.sources:
                shares.setdefault(id(each.value), []).append((each.places, each.pull(gradient)))
    return _sum_of_shares(point.size, shares.get(id(point), [])) + np.zeros(point.size)


def _sum_of_shares(size: int, shares: list[Share]) -> Value:
    terms = [_as_stored(share) for places, share in shares if places is None]
    if parts := [(places, _as_stored(share)) for places, share in shares if places is not None]:
        terms.append(scatter(size, parts))
    terms.sort(key=lambda term: (np.size(term), isinstance(term, Traced)))  # the cheap sums first
    return _as_stored(sum(terms, 0.0))


def _as_stored(value: Value) -> Value:
    """As a scalar, if it is stored as one."""
    if isinstance(value, Traced):
        return reshaped(value, ()) if value.node.size == 1 else value
    single = number(value)
    return value if single is None else single
