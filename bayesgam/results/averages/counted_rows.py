"""How much each row counts in an average, where a row is not one observation.

It may be one of a patient's spans, stand for several equal observations, or have an exposure.
"""

from typing import NamedTuple

import numpy as np

from bayesgam.assembly.frequencies import read_frequencies
from bayesgam.errors import listing, warn
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.survival.means import PATIENT, START, PathSurvival
from bayesgam.results.survival.paths import Paths, are_spans, read_paths
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Numeric, as_factor
from bayesgam.tables.table import Source, Table


class Rows(NamedTuple):
    """What an average reads of each row of the data."""

    table: Table  # the columns of the quantity
    factors: Table  # those of `by`
    weights: Array


def counted_rows(evaluator: Evaluator, source: Source, rows: Rows, is_training: bool) -> Rows:
    """The rows, with weights that count each observation or patient once."""
    if not is_training:
        weights = _with_frequencies(evaluator.fitted.structure, source, rows.weights)
        rows = rows._replace(weights=weights)
    return rows if evaluator.id is None else _by_patient(evaluator, source, rows)


def _with_frequencies(structure: Structure, source: Source, weights: Array) -> Array:
    """New data that have the fit's column of frequencies are a counted table too."""
    name = structure.response.frequencies if structure.response else None
    if name is None or name not in source:
        return weights
    counts = read_frequencies(name, source)
    return counts if np.array_equal(counts, weights, equal_nan=True) else counts * weights


def warn_of_total_of_rates(structure: Structure) -> None:
    """Warn that a total without weights adds up rates or shares, if the response is those."""
    response, family = structure.response, structure.family
    if response and response.trials and family.takes_exposure:
        column = repr(response.weights) if not str(response.weights).startswith("(") else "..."
        warn(
            "The response is per unit of exposure, so this total is that of one unit in each row. "
            f"For the rows' own exposures pass weights={column}, and else weights=1."
        )


def warn_of_averaged_spans(structure: Structure, source: Source | None) -> None:
    """Warn if the rows, or without a `source` the training rows, are spans of longer paths."""
    if are_spans(structure, source):
        warn(
            "These rows look like spans of longer paths, but each is averaged as if it were a "
            "patient, so those who live long count many times. Pass id=, the column that names "
            "the patient, or data with one row for each."
        )


def _by_patient(evaluator: Evaluator, source: Source, rows: Rows) -> Rows:
    """Each patient counts once, with the weight and the level of `by` of their first span.

    For survival all spans stay, in order, and share that weight. Otherwise the first stays.
    """
    paths = read_paths(evaluator.fitted.structure, source, evaluator.id)
    _warn_of_changes(paths, rows)
    firsts = paths.rows[paths.firsts]
    if not isinstance(evaluator, PathSurvival):
        return Rows(rows.table.take(firsts), rows.factors.take(firsts), rows.weights[firsts])
    table = rows.table.take(paths.rows)
    table = table.with_columns(
        {PATIENT: Numeric(1.0 * paths.patients), START: Numeric(paths.starts)}
    )
    shares = rows.weights[firsts] / np.maximum(np.bincount(paths.patients, ~table.missing), 1)
    return Rows(table, rows.factors.take(firsts[paths.patients]), shares[paths.patients])


def _warn_of_changes(paths: Paths, rows: Rows) -> None:
    values = {name: as_factor(column).codes for name, column in rows.factors.columns.items()}
    values["the weight"] = np.nan_to_num(rows.weights)
    firsts = paths.rows[paths.firsts][paths.patients]
    if changing := [name for name, v in values.items() if (v[paths.rows] != v[firsts]).any()]:
        warn(
            f"Along some paths {listing(changing)} changes. Each patient is counted with the value "
            "of their first span, since only those who survive reach a later one."
        )
