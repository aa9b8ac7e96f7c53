"""Whether the rows of Surv(start, stop, event) are spans of longer paths, or one for each patient.

A later span starts just where another row stops without an event. So may a patient who enters late,
if the times are coarse, and the tests here tell the two apart.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from bayesgam.assembly.ties import resolution_of, tied
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor
from bayesgam.tables.table import Source

_TIMES_CHANCE = 3.0  # how much more often than by chance the starts of spans meet stops
_LEAST_SHARE = 0.8  # of a patient's consecutive rows that follow on without a gap
_FEWEST_PAIRS = 3
_MOST_ROWS = 20_000  # about, that are sorted to try a column as the patient's mark


def look_like_spans(
    starts: Array, stops: Array, is_censored: Array, columns: Iterable[Array]
) -> bool:
    """`columns` number the values of other columns, of which one may tell the patients apart."""
    starts, stops = tied(starts, stops, resolution_of(starts, stops))
    times, places = np.unique(np.append(starts, stops[is_censored]), return_inverse=True)
    begun, ended = (np.bincount(p, minlength=len(times)) for p in np.split(places, [len(starts)]))
    met = np.minimum(begun, ended).sum()
    if not met:
        return False
    if met == begun[1:].sum() and 2 * met >= ended.sum():  # all start together, and then follow on
        return True
    by_chance = max(
        np.minimum(begun[1:], ended[:-1]).sum(), np.minimum(begun[:-1], ended[1:]).sum()
    )
    if met >= _FEWEST_PAIRS and met > _TIMES_CHANCE * by_chance:
        return True
    return any(_marks_patients(codes, starts, stops) for codes in columns)


def _marks_patients(codes: Array, starts: Array, stops: Array) -> bool:
    """Whether the rows that share a value follow one another in time."""
    rows = np.flatnonzero((codes >= 0) & (codes % (len(codes) // _MOST_ROWS + 1) == 0))
    rows = rows[np.lexsort([starts[rows], codes[rows]])]
    follows = (starts[rows[1:]] == stops[rows[:-1]])[np.diff(codes[rows]) == 0]
    return len(follows) >= _FEWEST_PAIRS and follows.mean() >= _LEAST_SHARE


def numbered_columns(source: Source, rows: Array) -> Iterator[Array]:
    """For each plain column of the data, a number for its value in some rows, or −1 for none."""
    for values in source.as_given().values():
        if isinstance(values, Column):
            values = values.codes if isinstance(values, Factor) else values.values
        try:
            yield pd.factorize(pd.Series(np.asarray(values)[rows]))[0]
        except (TypeError, ValueError, IndexError):  # a matrix, or objects that cannot be compared
            continue
