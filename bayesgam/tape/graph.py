"""A recorded formula: vectors, each of which is given, or computed from earlier ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from bayesgam.state import Array
from bayesgam.tape.kernels import arithmetic
from bayesgam.tape.kernels.registry import Kernel

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Point:
    """The formula's argument."""

    size: int


@dataclass(frozen=True, eq=False)
class Constant:
    """Numbers, indices or a matrix, as the kernel that reads it requires."""

    values: Array

    @property
    def size(self) -> int:
        return self.values.size


@dataclass(frozen=True, eq=False)
class Step:
    """What a kernel writes to its `out`. The other arguments go by their names."""

    size: int
    kernel: Kernel
    arguments: dict[str, "Node | int"]


@dataclass(frozen=True, eq=False)
class Slice:
    """A run of another vector's elements, which needs no copy."""

    size: int
    source: "Node"
    start: int


@dataclass(frozen=True, eq=False)
class Scatter:
    """The sum of vectors, each put at its places among zeros."""

    size: int
    parts: tuple[tuple[Array, "Node"], ...]


Node: TypeAlias = Point | Constant | Step | Slice | Scatter


def scalar(value: float) -> Constant:
    return Constant(np.array([value], dtype=float))


def number_in(node: Node) -> float | None:
    """The value of a constant scalar."""
    return float(node.values[0]) if isinstance(node, Constant) and node.size == 1 else None


def affine(x: Node, factor: Node, shift: Node) -> Node:
    """factor·x + shift. Two such steps in a row become one where their scalars allow."""
    if isinstance(x, Step) and x.kernel is arithmetic.affine:
        inner, inner_factor, inner_shift = inputs(x)
        numbers = [number_in(node) for node in (factor, shift, inner_factor, inner_shift)]
        if None not in numbers and np.isfinite(values := np.array(numbers)).all():
            a, b, inner_a, inner_b = values
            return affine(inner, scalar(a * inner_a), scalar(a * inner_b + b))
        if number_in(factor) == 1 and number_in(inner_shift) == 0:
            return affine(inner, inner_factor, shift)
    if number_in(factor) == 1 and number_in(shift) == 0:
        return x
    return Step(
        x.size, arithmetic.affine, {"count": x.size, "x": x, "factor": factor, "shift": shift}
    )


def inputs(node: Node) -> list[Node]:
    if isinstance(node, Step):
        return [value for value in node.arguments.values() if isinstance(value, Node)]
    if isinstance(node, Slice):
        return [node.source]
    if isinstance(node, Scatter):
        return [part for _, part in node.parts]
    return []


def is_run(places: Array) -> bool:
    """Whether each place follows the one before."""
    return bool((np.diff(places) == 1).all())


def in_order(results: Sequence[T], inputs_of: Callable[[T], Iterable[T]]) -> list[T]:
    """The results and all that they depend on, each after its inputs."""
    ordered: list[T] = []
    seen: set[int] = set()
    waiting = [(result, False) for result in reversed(results)]
    while waiting:
        item, is_ready = waiting.pop()
        if is_ready:
            ordered.append(item)
        elif id(item) not in seen:
            seen.add(id(item))
            waiting.append((item, True))
            waiting.extend((earlier, False) for earlier in inputs_of(item))
    return ordered


def without_repeats(results: Sequence[Node]) -> list[Node]:
    """The same results, in a graph that computes nothing twice."""
    kept: dict[Node, Node] = {}
    by_content: dict[object, Node] = {}
    for node in in_order(results, inputs):
        rebuilt, content = _rebuilt(node, kept)
        kept[node] = by_content.setdefault(content, rebuilt)
    return [kept[result] for result in results]


def _rebuilt(node: Node, kept: dict[Node, Node]) -> tuple[Node, object]:
    """A node on the inputs that were kept, and a key that it shares with any node equal to it."""
    if isinstance(node, Step):
        arguments = {
            name: kept[value] if isinstance(value, Node) else value
            for name, value in node.arguments.items()
        }
        return Step(node.size, node.kernel, arguments), (node.kernel, *arguments.items())
    if isinstance(node, Slice):
        source = kept[node.source]
        return Slice(node.size, source, node.start), (source, node.start, node.size)
    if isinstance(node, Scatter):
        parts = tuple((places, kept[part]) for places, part in node.parts)
        content = tuple((places.tobytes(), part) for places, part in parts)
        return Scatter(node.size, parts), (node.size, content)
    if isinstance(node, Constant) and node.values.ndim == 1:
        return node, (node.values.dtype, node.values.tobytes())
    return node, node
