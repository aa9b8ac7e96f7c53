"""A graph as an ONNX model, in double precision, with an input for each column."""

import json
import re
from functools import reduce
from typing import Any

import numpy as np

from bayesgam.bases.forms import Kernel
from bayesgam.errors import ModelError
from bayesgam.export.graph import Input, NotExportable, Step, in_steps
from bayesgam.export.scoring import Scoring
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.version import __version__

# A tensor of text has no missing value. These are what Python's become in one.
MISSING_TEXTS = ("", "None", "nan", "<NA>")
_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8
_KNOTS_AT_ONCE = 128
_PLAIN = {
    **{name: name.title() for name in ("exp", "log", "sqrt", "abs", "floor", "sin", "less")},
    **{"equal": "Equal", "at_most": "LessOrEqual", "where": "Where"},
    **{"negate": "Neg", "multiply": "Mul", "divide": "Div"},
}


def onnx_bytes(scoring: Scoring) -> bytes:
    """The model's file. Its one output has a row for each of the inputs' rows."""
    try:
        import onnx
    except ImportError as error:
        raise ModelError(
            "Writing ONNX needs the package onnx. Run: pip install 'bayesgam[onnx]'"
        ) from error
    if not scoring.inputs:
        raise NotExportable("This model reads no column, so ONNX could not count the rows.")
    writer = _Writer(onnx, scoring.inputs)
    steps, places = in_steps(scoring.outputs)
    names: list[str] = []
    for step in steps:
        names.append(writer.write(step, [names[place] for place in step.arguments], steps))
    output = writer.finish([names[place] for place in places], bool(scoring.labels))

    helper, types = onnx.helper, onnx.TensorProto
    inputs = [
        helper.make_tensor_value_info(
            source.name, types.STRING if source.kind == "text" else types.DOUBLE, ["rows"]
        )
        for source in scoring.inputs
    ]
    shape = ["rows", len(scoring.labels)] if scoring.labels else ["rows"]
    outputs = [helper.make_tensor_value_info(output, types.DOUBLE, shape)]
    model = helper.make_model(
        helper.make_graph(writer.nodes, "bayesgam", inputs, outputs, writer.constants),
        opset_imports=[helper.make_opsetid(*pair) for pair in _OPSETS.items()],
        ir_version=_IR_VERSION,
        producer_name="bayesgam",
        producer_version=__version__,
    )
    structure = scoring.evaluator.fitted.structure
    notes = {
        "formulas": structure.formulas,
        "family": structure.family.name,
        "inputs": {source.name: source.kind for source in scoring.inputs},
        "columns": scoring.labels,
    }
    helper.set_model_props(model, {key: json.dumps(value) for key, value in notes.items()})
    return bytes(model.SerializeToString())


class _Writer:
    """Collects ONNX's nodes. Each method gives the name of the tensor that it has made."""

    def __init__(self, onnx: Any, inputs: list[Input]) -> None:
        self.onnx, self.inputs = onnx, inputs
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self.prefix = "step"
        while any(source.name.startswith(self.prefix) for source in inputs):
            self.prefix += "_"

    def constant(self, value: Any, dtype: Any = np.float64) -> str:
        name = f"{self.prefix}c{len(self.constants)}"
        self.constants.append(self.onnx.numpy_helper.from_array(np.asarray(value, dtype), name))
        return name

    def node(self, kind: str, *inputs: Any, **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self.constant(each) for each in inputs]
        name = f"{self.prefix}{len(self.nodes)}"
        self.nodes.append(self.onnx.helper.make_node(kind, names, [name], **attributes))
        return name

    def column(self, vector: str) -> str:
        return self.node("Reshape", vector, self.constant([-1, 1], np.int64))

    def row_sums(self, matrix: str) -> str:
        return self.node("ReduceSum", matrix, self.constant([1], np.int64), keepdims=0)

    def as_double(self, tensor: str) -> str:
        return self.node("Cast", tensor, to=self.onnx.TensorProto.DOUBLE)

    def write(self, step: Step, arguments: list[str], steps: list[Step]) -> str:
        settings = step.settings
        match step.operation:
            case "constant":
                return self.constant(settings[0])
            case "number" | "text":
                return str(settings[0].name)
            case "match":
                return self.match(arguments[0], settings[0])
            case "add" | "any":
                kind = "Add" if step.operation == "add" else "Or"
                return reduce(lambda a, b: self.node(kind, a, b), arguments)
            case "is_missing" if (source := steps[step.arguments[0]]).operation == "text":
                texts = [text for text in MISSING_TEXTS if text not in source.settings[0].levels]
                return self.node("Less", self.match(arguments[0], texts), len(texts))
            case "is_missing":
                return self.node("IsNaN", *arguments)
            case "outside":
                above = self.node("LessOrEqual", settings[0], *arguments)
                below = self.node("LessOrEqual", *arguments, settings[1])
                return self.node("Not", self.node("And", above, below))
            case "short_search":
                passed = self.node("LessOrEqual", settings[0], self.column(arguments[0]))
                return self.row_sums(self.as_double(passed))
            case "scaled":
                return self.node("Mul", *arguments, settings[0])
            case "patch":
                cell = self.node("Cast", arguments[0], to=self.onnx.TensorProto.INT64)
                return self.polynomial(settings[0], cell, arguments[1:])
            case "radial":
                kernel, knots, weights = settings
                return self.radial(kernel, knots, weights, arguments)
        return self.node(_PLAIN[step.operation], *arguments)

    def match(self, text: str, levels: Any) -> str:
        """A level that is a whole number also matches the text of its float, such as "10.0"."""
        if not levels:
            return self.constant(0.0)
        exact = {level: place for place, level in enumerate(levels)}
        keys = {f"{k}.0": place for k, place in exact.items() if re.fullmatch(r"-?\d+", k)} | exact
        places = self.node(
            "LabelEncoder",
            text,
            domain="ai.onnx.ml",
            keys_strings=[level.encode() for level in keys],
            values_int64s=list(keys.values()),
            default_int64=len(levels),
        )
        return self.as_double(places)

    def polynomial(self, table: Array, cell: str, coordinates: list[str]) -> str:
        if not coordinates:
            return self.node("Gather", table, cell)
        *lower, highest = table.swapaxes(0, 1)
        value = self.polynomial(highest, cell, coordinates[1:])
        for part in reversed(lower):
            raised = self.node("Mul", value, coordinates[0])
            value = self.node("Add", raised, self.polynomial(part, cell, coordinates[1:]))
        return value

    def radial(self, kernel: Kernel, knots: Array, weights: Array, points: list[str]) -> str:
        """The knots come a few at a time, since each needs a number for every row."""
        columns, total = list(map(self.column, points)), self.constant(0.0)
        for some in spans(len(knots), _KNOTS_AT_ONCE):
            squares = self.constant(0.0)
            for column, places in zip(columns, knots[some].T, strict=True):
                gap = self.node("Sub", column, places)
                squares = self.node("Add", squares, self.node("Mul", gap, gap))
            distances = self.node("Max", self.node("Sqrt", squares), 1e-100)  # which have a log
            r = self.node("Mul", distances, 1 / kernel.reach)
            terms = self.node("Mul", self.kernel(kernel, r), weights[some])
            total = self.node("Add", total, self.row_sums(terms))
        return total

    def kernel(self, kernel: Kernel, r: str) -> str:
        if kernel.cap:
            r = self.node("Min", r, kernel.cap)
        value = self.constant(kernel.polynomial[-1])
        for factor in kernel.polynomial[-2::-1]:
            value = self.node("Mul", value, r)
            value = self.node("Add", value, factor) if factor else value
        if kernel.decay:
            rate = r if kernel.decay == 1 else self.node("Pow", r, kernel.decay)
            return self.node("Mul", value, self.node("Exp", self.node("Neg", rate)))
        return self.node("Mul", value, self.node("Log", r)) if kernel.has_log else value

    def finish(self, outputs: list[str], is_matrix: bool) -> str:
        """Join the outputs under a name that no input has."""
        rows = self.node("Shape", self.inputs[0].name)
        outputs = [self.node("Expand", output, rows) for output in outputs]
        if is_matrix:
            outputs = [self.node("Concat", *map(self.column, outputs), axis=1)]
        name = "prediction"
        while any(source.name == name for source in self.inputs):
            name += "_"
        self.nodes.append(self.onnx.helper.make_node("Identity", outputs, [name]))
        return name
