"""Lay a scheduled graph out as instructions for the interpreter."""

import ctypes
from typing import Any

import numpy as np

from bayesgam.autodiff.ops import Value
from bayesgam.state import Array
from bayesgam.tape import graph
from bayesgam.tape.graph import Constant, Node, Point, Scatter, Step
from bayesgam.tape.kernels import arithmetic, interpreter
from bayesgam.tape.kernels.registry import Kernel, Role, aligned
from bayesgam.tape.schedule import BLOCK, Phase, is_split, phases_of, workspace_of
from bayesgam.tape.traced import Traced, stored

_WORD = 8  # bytes in a float
_MATRICES = (Role.COLUMNS, Role.SINGLE_COLUMNS)


class Program:
    """Computes a scalar and a vector from a point, such as a log density and its gradient.

    `rows` is the length of the vectors that are to be taken in blocks. `header` is what the
    interpreter takes, and is valid for as long as this object lives.
    """

    def __init__(self, point: Traced, scalar: Value, vector: Value, rows: int = 0) -> None:
        assert isinstance(point.node, Point)
        results = graph.without_repeats([_in_workspace(scalar), _in_workspace(vector)])
        phases = phases_of(results, rows)
        self._workspace = workspace_of(phases, results, point.node)
        self._constants: dict[tuple[Node, Any], Array] = {}  # by the type of their elements too
        self._rows = rows
        self.instructions = np.vstack([self._phase(phase) for phase in phases])
        self.header = np.zeros(1, interpreter.HEADER)
        self.header["instructions"] = self.instructions.ctypes.data
        self.header["instruction_count"] = len(self.instructions)
        self.header["workspace_size"] = self._workspace.size
        self.header["scalar_offset"] = self._workspace.offsets[results[0]]
        self.header["vector_offset"] = self._workspace.offsets[results[1]]
        self.header["vector_size"] = results[1].size
        self.header["interpreter"] = interpreter.run.address

    def __call__(self, point: Array) -> tuple[float, Array]:
        size = int(self.header["vector_size"][0])
        return evaluate(interpreter.run, self.header, point, size)

    def _phase(self, phase: Phase) -> Array:
        """Its instructions, in rows. Those of a pass in blocks are repeated for each block."""
        if phase.in_blocks:
            starts = np.arange(0, self._rows, BLOCK)
            steps = [node for node in phase.nodes if isinstance(node, Step)]
            by_block = np.stack([self._step_in_blocks(step, starts) for step in steps], axis=1)
            return by_block.reshape(-1, interpreter.INSTRUCTION_SIZE)
        instructions = []
        for node in phase.nodes:
            if isinstance(node, Step):
                instructions.append(self._instruction(node.kernel, node, node.arguments))
            elif isinstance(node, Scatter):
                instructions += self._scatter(node)
        return np.array(instructions, np.int64).reshape(-1, interpreter.INSTRUCTION_SIZE)

    def _instruction(
        self, kernel: Kernel, out: Node, arguments: dict[str, Node | int], skip: int = 0
    ) -> list[int]:
        """`skip` is the number of elements at the start of `out` that the kernel does not see."""
        words = [interpreter.KERNELS.index(kernel)]
        for name, role in kernel.roles.items():
            if name == "out":
                words.append(self._address(out, role) - skip * _WORD)
            elif role is Role.RESUME:
                words.append(0)
            else:
                value = arguments[name]
                words.append(self._address(value, role) if isinstance(value, Node) else value)
        return words + [0] * (interpreter.INSTRUCTION_SIZE - len(words))

    def _step_in_blocks(self, step: Step, starts: Array) -> Array:
        """One instruction for each block, given the blocks' first rows."""
        words = np.tile(self._instruction(step.kernel, step, step.arguments), (len(starts), 1))
        for place, (name, role) in enumerate(step.kernel.roles.items(), 1):
            value = step if name == "out" else step.arguments.get(name)
            if role is Role.COUNT:
                words[:, place] = np.minimum(self._rows - starts, BLOCK)
            elif role is Role.RESUME:
                words[:, place] = starts > 0
            elif role in (Role.ROWS, Role.ROW_INDICES, *_MATRICES):
                if isinstance(value, Constant):
                    row_bytes = value.values[0].size * np.dtype(role.element).itemsize
                    words[:, place] += starts * row_bytes
                elif value not in self._workspace.temporary:
                    words[:, place] -= starts * _WORD
        return words

    def _scatter(self, node: Scatter) -> list[list[int]]:
        coverage = np.bincount(
            np.concatenate([places for places, _ in node.parts]), None, node.size
        )
        is_tiled = (coverage == 1).all() and all(graph.is_run(places) for places, _ in node.parts)
        instructions = []
        if not is_tiled:
            zeros: dict[str, Node | int] = {"count": node.size, "value": graph.scalar(0)}
            instructions.append(self._instruction(arithmetic.fill, node, zeros))
        for places, part in node.parts:
            arguments: dict[str, Node | int] = {"count": part.size, "x": part}
            if graph.is_run(places):
                kernel = arithmetic.copy if is_tiled else arithmetic.add_to
                instructions.append(self._instruction(kernel, node, arguments, skip=places[0]))
            else:
                arguments["places"] = Constant(places)
                instructions.append(self._instruction(arithmetic.add_at, node, arguments))
        return instructions

    def _address(self, node: Node, role: Role) -> int:
        if not isinstance(node, Constant):
            return -self._workspace.offsets[node] * _WORD
        if (key := (node, role.element)) not in self._constants:
            self._constants[key] = self._laid_out(node.values, role)
        return self._constants[key].ctypes.data

    def _laid_out(self, values: Array, role: Role) -> Array:
        """A constant as a kernel reads it, starting on a cache line."""
        flat = aligned(values.size, role.element)
        if role not in _MATRICES:
            flat[: values.size] = values.ravel()
            return flat
        rows, width = values.shape
        height = BLOCK if is_split(rows, self._rows) else rows
        for start in range(0, rows, height):
            block = values[start : start + height]
            flat[start * width :][: block.size] = block.T.ravel()
        return flat


def _in_workspace(value: Value) -> Node:
    """The node of a result, which is copied if it is constant."""
    node = stored(value, int(np.size(value)))
    if isinstance(node, Constant):
        return Step(node.size, arithmetic.copy, {"count": node.size, "x": node})
    return node


def evaluate(callback: Any, user_data: Array, point: Array, size: int) -> tuple[float, Array]:
    """The scalar and the vector from a C function of nutpie's signature, or else NaN."""
    scalar = np.full(1, np.nan)
    vector = np.full(size, np.nan)
    arrays = np.array(point, np.float64), vector, scalar
    pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays]
    callback.ctypes(len(point), *pointers, user_data.ctypes.data)
    return float(scalar[0]), vector
