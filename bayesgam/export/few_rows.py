"""`predict`'s mean at a few ordinary rows, in a small fraction of its time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.export.cells import reader_of, records_of
from bayesgam.export.graph import NotExportable, Value, any_of, outside, patch
from bayesgam.export.levels import locate_together
from bayesgam.export.python import Program
from bayesgam.export.scoring import Scoring, scoring_of
from bayesgam.fitted.fitted import Fitted, once_per_fit
from bayesgam.results.evaluation.data_support import curves_at
from bayesgam.results.inference.estimability import dropped_terms
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric, as_factor
from bayesgam.tables.gaps import gap_name


def score_rows(fitted: Fitted, rows: Any, names: Sequence[Any] | None = None) -> Array | None:
    """The column mean of `predict`, or None if the caller must ask `predict` itself.

    The rows are a short DataFrame, a dict, a list of dicts, or an array whose columns have these
    `names`. The result is None for any other rows, for a model that has no exact graph, and
    wherever `predict` might warn, refuse or leave a blank. The graph is built at the first call,
    and is no part of the fit, which can be pickled as before.
    """
    if (records := records_of(rows, names)) is None or (scorer := _scorer(fitted)) is None:
        return None
    try:
        means = [scorer.score(record) for record in records]
    except (KeyError, ValueError, ArithmeticError):
        return None
    return None if None in means else np.array(means)


@dataclass(frozen=True)
class _Scorer:
    """The program's first output says whether the row is exceptional, and the others are means."""

    program: Program
    readers: list[tuple[str, Callable[[Any], Any]]]
    has_several: bool
    gap_marks: frozenset[str]  # the columns by which a row can tell `predict` of a filled gap

    def score(self, record: Mapping[str, Any]) -> float | list[float] | None:
        if not self.gap_marks.isdisjoint(record):
            return None
        is_exceptional, *means = self.program([read(record[name]) for name, read in self.readers])
        if is_exceptional or not all(map(math.isfinite, means)):
            return None
        return means if self.has_several else float(means[0])


@once_per_fit
def _scorer(fitted: Fitted) -> _Scorer | None:
    try:
        scoring = scoring_of(fitted)
    except NotExportable:
        return None
    if not scoring.is_exact or dropped_terms(fitted):
        return None
    beyond = [*_beyond_data(scoring), *_beyond_levels(scoring)]
    variables = scoring.variables
    program = Program([any_of([*variables.faults, *variables.doubts, *beyond]), *scoring.means])
    readers = [(source.name, reader_of(source)) for source in program.inputs]
    gap_marks = frozenset(map(gap_name, fitted.structure.fills))
    return _Scorer(program, readers, bool(scoring.labels), gap_marks)


def _beyond_data(scoring: Scoring) -> list[Value]:
    """The conditions under which a covariate leaves the range of all training rows."""
    variables, found = scoring.variables, []
    for name in dict.fromkeys(n for placed in scoring.evaluator.terms for n in placed.term.bounded):
        if isinstance(variables.variables[name].extent, Numeric):
            low, high = variables.extent(name)
            slack = 1e-7 * (high - low)  # for rounding, and less than `predict` allows
            found += [outside(x, low - slack, high + slack) for x in variables.numbers(name)]
    return found


def _beyond_levels(scoring: Scoring) -> list[Value]:
    """The conditions under which a covariate leaves the range of its level's training rows."""
    variables, training = scoring.variables, scoring.evaluator.fitted.curve_rows
    found = []
    for curves in curves_at(training, scoring.evaluator.terms, training):
        split, rows = curves.split, training.take(curves.trained >= 0)
        numbers = curves.trained[curves.trained >= 0]
        firsts = rows.take(np.unique(numbers, return_index=True)[1])
        levels = [as_factor(firsts[name]).display() for name in split.factors]
        members = list(zip(*levels, strict=True))
        curve = locate_together(list(map(variables.categories, split.factors)), members)
        for name in split.bounded:
            if isinstance(column := rows[name], Numeric):
                ends = pd.Series(column.values).groupby(numbers).agg(["min", "max"])
                (x,) = variables.numbers(name)
                found.append(x < patch([*ends["min"], np.inf], curve))
                found.append(x > patch([*ends["max"], -np.inf], curve))
    return found
