"""A linear predictor at rows of which some columns are tensors: `pm.Data`, or random variables.

A spline of one such column, and a plain slope, are written in PyTensor's own operations. Any other
term calls back to NumPy for its columns, which is slower, and needs a backend that can call Python.
"""

import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.raise_op import CheckAndRaise

from bayesgam.errors import DataError
from bayesgam.expressions.variables import evaluate_all
from bayesgam.linalg.matrix import dense
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.placed import Placed
from bayesgam.sampling.pymc.tensors import TensorOps
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role
from bayesgam.terms.tabulated import Pieces, tabulate

_STEP = 1e-6  # of a central difference, as a share of the column's range
_TABLES: weakref.WeakKeyDictionary[Placed, Pieces | None] = weakref.WeakKeyDictionary()


class TensorRows:
    """Rows with some tensors among their columns.

    `table` has the fixed columns, and `training` all columns as the terms were built on them.
    """

    def __init__(
        self, structure: Structure, training: Table, table: Table, tensors: Mapping[str, Any]
    ) -> None:
        self.structure = structure
        self.training = training
        self.table = table
        self.tensors = {name: pt.as_tensor(x).astype("float64") for name, x in tensors.items()}

    def reads_tensor(self, variables: Sequence[str]) -> bool:
        """Whether any of these variables depends on a tensor."""
        return not self.tensors.keys().isdisjoint(self.structure.inputs_of(variables))

    def term(self, placed: Placed, column_weights: Any) -> Any:
        """What a term that reads a tensor adds to each row."""
        term, of_term = placed.term, column_weights[placed.places]
        name, *others = term.variables
        is_bare = not others and name in self.tensors and self.tensors[name].ndim == 1
        is_bare = is_bare and isinstance(self.training[name], Numeric)
        if is_bare and term.coded_columns and not term.coded_columns.are_mixed:
            return self.tensors[name] * of_term[0]
        if is_bare and term.role is Role.SMOOTH and (pieces := self._pieces(placed)):
            return pieces.times(TensorOps, self.tensors[name], of_term)
        matrix = self._computed(term.variables, partial(_with_known_part, placed))
        return pt.dot(matrix[:, :-1], of_term) + matrix[:, -1]

    def offset(self, name: str) -> Any:
        """The value of an offset that reads a tensor."""
        if name in self.tensors:
            return self.tensors[name]
        return self._computed([name], lambda frame: total_offset((name,), frame)[:, None])[:, 0]

    def with_fixed_rows(self, total: Any, fixed: Sequence[str]) -> Any:
        """The total of the tensors' terms, which must have the rows of the `fixed` columns."""
        message = (
            f"The tensors have another number of rows than {', '.join(fixed)}, which is fixed at "
            f"{len(self.table)}. Pass that as pm.Data too, or use Predictor.at for new rows."
        )
        return CheckAndRaise(ValueError, message)(total, pt.eq(total.shape[0], len(self.table)))

    def _pieces(self, placed: Placed) -> Pieces | None:
        """A smooth of one tensor as cubic pieces, or None if it cannot be written so."""
        term = placed.term
        (name,) = term.variables
        basis, column = term.margins[0].basis, self.training[name]
        is_plain = not (term.known or term.factors or term.margins[0].has_boundary)
        if not (is_plain and isinstance(column, Numeric)):
            return None

        def evaluate(x: Array) -> Array:
            return dense(term.block(Table({name: Numeric(x)}, pd.RangeIndex(len(x)))))

        if placed not in _TABLES:
            low, high = basis.cycle or (column.values.min(), column.values.max())
            _TABLES[placed] = tabulate(evaluate, low, high, basis.cycle is not None)
        return _TABLES[placed]

    def _computed(self, variables: Sequence[str], function: Callable[[Table], Array]) -> Any:
        """A NumPy function of the frame of these variables, as a function of the tensors."""
        columns = self.structure.inputs_of(variables)
        names = [name for name in columns if name in self.tensors]
        fixed = {name: self.table[name] for name in columns if name not in names}
        tensors = [self.tensors[name] for name in names]
        if fixed:
            tensors[0] = self.with_fixed_rows(tensors[0], list(fixed))
        evaluate = partial(_at_values, self.structure, self.training, variables, fixed, names)
        ranges = [np.ptp(getattr(self.training[name], "values", 0.0)) or 1.0 for name in names]
        return Computed(partial(evaluate, function), _STEP * np.array(ranges))(*tensors)


def _with_known_part(placed: Placed, frame: Table) -> Array:
    """A term's columns, and its known part as one more."""
    known = placed.term.known_part(frame) + np.zeros(len(frame))
    return np.column_stack([dense(placed.term.block(frame)), known])


def _at_values(
    structure: Structure,
    training: Table,
    variables: Sequence[str],
    fixed: dict[str, Any],
    names: Sequence[str],
    function: Callable[[Table], Array],
    *values: Array,
) -> Array:
    """`function` of the frame in which the tensors `names` have these `values`."""
    columns = {
        name: Numeric(x, getattr(training[name], "clock", None))
        for name, x in zip(names, values, strict=True)
    }
    table = Table(fixed | columns, pd.RangeIndex(len(values[0])))
    return function(evaluate_all((structure.variables[name] for name in variables), table))


class Computed(Op):
    """A matrix whose rows are a function, in NumPy, of the same rows of some tensors."""

    def __init__(self, function: Callable[..., Array], steps: Array) -> None:
        self.function = function
        self.steps = steps
        self._latest: tuple[list[Array], Array] | None = None  # data stay the same between calls

    def make_node(self, *tensors: Any) -> Any:
        return Apply(self, list(map(pt.as_tensor, tensors)), [pt.dmatrix()])

    def perform(self, node: Any, inputs: list[Array], outputs: Any) -> None:
        latest = self._latest
        if latest is None or not all(map(np.array_equal, inputs, latest[0])):
            latest = self._latest = [x.copy() for x in inputs], self.function(*inputs)
        outputs[0][0] = latest[1].copy()

    def pullback(self, inputs: list[Any], outputs: list[Any], gradients: list[Any]) -> list[Any]:
        found = []
        for place, x in enumerate(inputs):
            if x.ndim > 1:
                found.append(grad_not_implemented(self, place, x, "A matrix cannot be latent."))
                continue
            slopes = Computed(partial(_slopes, self.function, place, self.steps[place]), self.steps)
            found.append((gradients[0] * slopes(*inputs)).sum(axis=1))
        return found

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


def _slopes(function: Callable[..., Array], place: int, step: float, *values: Array) -> Array:
    """The central difference of `function` in its argument at `place`."""

    def moved(change: float) -> Array:
        return function(*(x + change * (k == place) for k, x in enumerate(values)))

    try:
        return (moved(step) - moved(-step)) / (2 * step)
    except DataError as error:
        raise DataError(f"A latent covariate must vary freely in its term. {error}") from error
