"""The order in which a graph's nodes are computed, and the place of each in the workspace.

Steps along the rows of the data are run together on one block of rows after another. A block of the
model matrix then stays in the processor's cache from the product that gives the linear predictor to
the one that gives the gradient, and the vectors between them are never longer than a block.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from bayesgam.tape.graph import Constant, Node, Point, Slice, Step, in_order, inputs
from bayesgam.tape.kernels.registry import Role

BLOCK = 256  # rows
_ALIGNMENT = 4  # floats, the width of a vector register


@dataclass(frozen=True)
class Phase:
    nodes: list[Node]
    in_blocks: bool


@dataclass(frozen=True)
class Workspace:
    """Offsets and the size count floats."""

    offsets: dict[Node, int]
    temporary: set[Node]  # the vectors along the rows of which only the present block is held
    size: int


def phases_of(results: Sequence[Node], rows: int) -> list[Phase]:
    """Each node is computed as early as it can be: after any pass over the rows that it awaits."""
    passes_before: dict[Node, int] = {}
    members: dict[tuple[int, bool], list[Node]] = defaultdict(list)
    for node in in_order(results, inputs):
        by_rows = _inputs_by_rows(node) if _runs_in_blocks(node, rows) else []
        passes = 0
        for earlier in inputs(node):
            must_finish = _runs_in_blocks(earlier, rows) and earlier not in by_rows
            passes = max(passes, passes_before[earlier] + must_finish)
        passes_before[node] = passes
        members[passes, _runs_in_blocks(node, rows)].append(node)
    return [Phase(members[passes, in_blocks], in_blocks) for passes, in_blocks in sorted(members)]


def is_split(length: int, rows: int) -> bool:
    """Whether work on vectors of some length is done in blocks."""
    return length == rows and rows > 2 * BLOCK


def _runs_in_blocks(node: Node, rows: int) -> bool:
    if not isinstance(node, Step) or node.kernel.roles.get("count") is not Role.COUNT:
        return False
    return is_split(cast(int, node.arguments["count"]), rows)


def _inputs_by_rows(node: Node) -> list[Node]:
    """Those of which a step needs only the present block."""
    assert isinstance(node, Step)
    roles = node.kernel.roles
    whole = [value for name, value in node.arguments.items() if roles.get(name) is not Role.ROWS]
    return [value for value in inputs(node) if value not in whole and _is_along_rows(value)]


def _is_along_rows(node: Node) -> bool:
    """Whether a block of it is complete as soon as its step has seen that block."""
    return isinstance(node, Step) and node.kernel.roles["out"] is Role.ROWS


def workspace_of(phases: Sequence[Phase], results: Sequence[Node], point: Point) -> Workspace:
    """A vector's memory is used again once its last reader has run, which keeps it in cache."""
    temporary = _temporary(phases, results)
    released = _released_after(phases, results, temporary)
    offsets: dict[Node, int] = {point: 0}
    end = point.size
    spare: dict[int | None, list[int]] = defaultdict(list)  # by size, and under None for blocks
    for phase in phases:
        for node in phase.nodes:
            if isinstance(node, Slice):
                offsets[node] = offsets[node.source] + node.start
            elif not isinstance(node, Point | Constant):
                if unused := spare[None if node in temporary else node.size]:
                    offsets[node] = unused.pop()
                else:
                    size = BLOCK if node in temporary else node.size
                    offsets[node] = end + (-end % _ALIGNMENT if size > 1 else 0)
                    end = offsets[node] + size
            for done in released[node]:
                spare[None if done in temporary else done.size].append(offsets[done])
    return Workspace(offsets, temporary, end)


def _temporary(phases: Sequence[Phase], results: Sequence[Node]) -> set[Node]:
    """The vectors along the rows that nothing reads after their own pass."""
    phase_of = {node: phase for phase in phases for node in phase.nodes}
    found = {node for node, phase in phase_of.items() if phase.in_blocks and _is_along_rows(node)}
    for node, phase in phase_of.items():
        found -= {earlier for earlier in inputs(node) if phase_of[earlier] is not phase}
    return found - set(results)


def _released_after(
    phases: Sequence[Phase], results: Sequence[Node], temporary: set[Node]
) -> dict[Node, list[Node]]:
    """For each node, the vectors that are not read again once it has been computed."""
    last_reader: dict[Node, Node] = {}
    for phase in phases:
        for node in phase.nodes:
            for earlier in map(_owner, inputs(node)):
                for_every_block = phase.in_blocks and earlier not in temporary
                last_reader[earlier] = phase.nodes[-1] if for_every_block else node
    needed_at_end = set(map(_owner, results))
    released: dict[Node, list[Node]] = defaultdict(list)
    for node, reader in last_reader.items():
        if node not in needed_at_end and not isinstance(node, Point | Constant):
            released[reader].append(node)
    return released


def _owner(node: Node) -> Node:
    """The vector whose memory this one lies in."""
    return _owner(node.source) if isinstance(node, Slice) else node
