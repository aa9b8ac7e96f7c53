"""Whether the rows of Surv(start, stop, event) are spans of longer paths, or one for each patient.

A later span starts just where another row stops without an event. So may a patient who enters late,
if the times are coarse, and the tests here tell the two apart.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from bayesgam.errors import DataError
from bayesgam.observations.response.ties import resolution_of, tied
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric
from bayesgam.tables.table import Source

_TIMES_CHANCE = 3.0  # how much more often the starts of spans meet censored stops than events
_UNLIKELY = 1e-3
_LEAST_LATE_SHARE = 0.25  # of the late starts, that continue a row
_LEAST_SHARE = 0.8  # of a patient's consecutive rows, that follow on without a gap
_FEWEST_PAIRS = 3
_MOST_ROWS = 20_000  # about, that are sorted to try a column as the patients' mark


def look_like_spans(
    starts: Array, stops: Array, is_censored: Array, columns: Iterable[Array]
) -> bool:
    """`columns` number the values of other columns, of which one may tell the patients apart."""
    starts, stops = tied(starts, stops, resolution_of(starts, stops))
    times = np.union1d(starts, stops)
    begun, censored, events = (
        np.bincount(np.searchsorted(times, some), minlength=len(times))
        for some in (starts, stops[is_censored], stops[~is_censored])
    )
    if not (begun * censored).any():
        return False
    return _meet_too_often(begun, censored, events) or any(
        _marks_patients(codes, starts, stops) for codes in columns
    )


def _meet_too_often(begun: Array, censored: Array, events: Array) -> bool:
    """Whether more starts meet a censored stop than would by chance, from the number at each time.

    No row goes on after a death, so the starts that meet an event show what chance does.
    """
    late = begun[1:].sum()
    met, controls = (np.minimum(begun, ended).sum() for ended in (censored, events))
    if met == late and 2 * met >= censored.sum():  # all start together, and most rows go on
        return True
    if met >= _FEWEST_PAIRS and max(begun[1:].max(), (censored + events).max()) == 1:
        return True  # the times are so fine that no others are tied
    if not events.any() or met < _LEAST_LATE_SHARE * late:
        return False
    by_chance = (controls + 1) * max(1, censored.sum() / events.sum())
    if met == late and min(by_chance / late, 1) ** late < _UNLIKELY:
        return True
    share = censored.sum() / (censored + events).sum()
    is_unlikely = special.bdtrc(met - 1, met + controls, share) < _UNLIKELY
    return bool(is_unlikely and met > _TIMES_CHANCE * by_chance)


def _marks_patients(codes: Array, starts: Array, stops: Array) -> bool:
    """Whether the rows that share a value follow one another in time."""
    rows = np.flatnonzero((codes >= 0) & (codes % (len(codes) // _MOST_ROWS + 1) == 0))
    rows = rows[np.lexsort([starts[rows], codes[rows]])]
    follows = (starts[rows[1:]] == stops[rows[:-1]])[np.diff(codes[rows]) == 0]
    return len(follows) >= _FEWEST_PAIRS and follows.mean() >= _LEAST_SHARE


def numbered_columns(source: Source, rows: Array) -> Iterator[Array]:
    """For each plain column of the data, a number for its value in some rows, or −1 for none."""
    try:
        columns = source.as_given()
    except DataError:  # two columns of one name, which is no fault where no formula reads them
        return
    for values in columns.values():
        if isinstance(values, Factor | Numeric):
            values = values.codes if isinstance(values, Factor) else values.values
        try:
            yield pd.factorize(pd.Series(np.asarray(values)[rows]))[0]
        except (TypeError, ValueError, IndexError):  # a matrix, or objects that have no hash
            continue
