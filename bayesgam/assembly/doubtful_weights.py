"""Weights that look like one thing, in a family that reads them as another.

Each test asks for a pattern that the family's own kind of weight seldom has.
"""

import numpy as np
import pandas as pd

from bayesgam.errors import warn
from bayesgam.families.observed import INTERVAL, Observations
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Factor
from bayesgam.tables.table import Table

_LEAST_COUNT = 1.2  # the mean count from which reading it as a precision raises σ by a tenth
_FEWEST_BINS, _FEWEST_BARS = 3, 7
# Fractional weights with a mean beyond these bring a warning, since it divides every variance.
_MOST_MEAN, _MOST_MEAN_OF_TRIALS, _LEAST_MEAN = 3.0, 1.5, 0.1
_SURVEY_WEIGHT, _SURVEY_ROWS = 20, 100  # the least of each, where the weights are whole
_MOST_EQUAL_AMOUNTS = 5  # the mean number of times that a continuous amount could recur
_CLEAR = 3.5  # a z score


def warn_of_doubtful_weights(structure: Structure, frame: Table, data: Observations) -> None:
    response, family = structure.response, structure.family
    assert response is not None
    if not response.weights or response.trials == "weights" or response.member:
        return
    if not (used := data.mass > 0).all():
        frame, data = frame.take(used), data.take(used)
    name = "The weights" + f" ({response.weights})" * (not response.weights.startswith("("))
    if family.takes_exposure and not family.discrete:
        if not family.states_exposure and _are_exposures(data):
            warn(
                f"{name} look like exposures, but {family.name} reads a weight as a number of "
                "equal rows, as mgcv does. That misstates sigma, the likelihood, the bands and new "
                f'responses. Write family="{family.name}(exposure=TRUE)" if they are exposures, '
                "and (exposure=FALSE) if they are not."
            )
    elif family.weights_divide_variance:
        if _are_counts_of_bins(data, structure, frame):
            warn(
                f"{name} look like the counts of a binned table, but {family.name} reads a weight "
                "as a precision, so its sigma and bands would be wrong. Pass counts as "
                "frequencies=. If they are precisions, divide them by their mean to silence this."
            )
    elif family.repeats_rows and _are_of_a_survey(data, structure, frame):
        total = data.weights.sum()
        unit = "trials" if family.has_trials else "observations"
        counts = "cbind(successes, failures)" if family.has_trials else "frequencies="
        warn(
            f"{name} look like a survey's, but {family.name} reads them as {total:,.0f} "
            f"{unit} in {len(data):,} rows, so the bands and the smoothness would be wrong. Divide "
            "survey weights by their mean, and take the bands from fit().robust(cluster=...), with "
            f"the sampling units as clusters. For true counts, use {counts}."
        )


def _are_whole(weights: Array) -> bool:
    return np.allclose(weights, np.round(weights), rtol=0, atol=1e-6)


def _are_exposures(data: Observations) -> bool:
    """Whether the weights look like exposures, and not like numbers of equal rows.

    A continuous amount seldom recurs, and a zero is rarer the longer the exposure.
    """
    weights, is_positive = data.weights, data.y > 0
    if not _are_whole(weights) or weights[is_positive].mean() > _MOST_EQUAL_AMOUNTS:
        return True
    if not (np.ptp(weights) and (~is_positive).any()):
        return False
    return np.corrcoef(weights, is_positive)[0, 1] * np.sqrt(len(data)) > _CLEAR


def _are_counts_of_bins(data: Observations, structure: Structure, frame: Table) -> bool:
    """Whether rows with the same covariates run through a few bins, or the midpoints of bins."""
    if not _are_whole(data.weights) or data.weights.mean() < _LEAST_COUNT:
        return False
    values = np.unique(data.y)
    if not np.ptp(data.weights) or len(values) < _FEWEST_BINS:
        return False
    patterns = _patterns(structure, frame)
    rows_of_each = len(data) / (patterns.max() + 1)
    is_interval = np.broadcast_to(np.equal(data.side, INTERVAL), len(data))
    if is_interval.any():
        lower, upper = np.unique([data.y[is_interval], data.upper[is_interval]], axis=1)
        overlaps = upper[:-1] - lower[1:] > 1e-6 * (upper - lower)[1:]
        return rows_of_each >= 1.5 and not overlaps.any()
    sides = np.broadcast_to(data.side, len(data))
    if rows_of_each < _FEWEST_BINS or np.unique([patterns, data.y, sides], axis=1).shape[1] < len(
        data
    ):
        return False  # a table has each combination once
    steps = np.diff(values)
    is_even = np.mean(np.isclose(steps, steps.min(), rtol=1e-6, atol=0)) > 0.6
    return is_even or 2 * len(values) <= len(data) or _is_histogram(data, patterns)


def _is_histogram(data: Observations, patterns: Array) -> bool:
    """Whether the weights rise and fall smoothly with the response, where no covariate varies."""
    if patterns.any() or len(data) < _FEWEST_BARS:
        return False
    rises = np.diff(data.weights[np.argsort(data.y)])
    turns = np.count_nonzero(np.diff(np.sign(rises[rises != 0])))
    return bool(6 * turns <= np.count_nonzero(rises))  # by chance, two steps in three are turns


def _are_of_a_survey(data: Observations, structure: Structure, frame: Table) -> bool:
    """Whether the weights look like a survey's.

    Whole weights may be counts, unless all are large in rows that make no table.
    """
    weights = data.weights
    if not _are_whole(weights):
        most = _MOST_MEAN_OF_TRIALS if structure.family.has_trials else _MOST_MEAN
        return not _LEAST_MEAN < weights.mean() < most
    if len(data) < _SURVEY_ROWS or weights.min() < _SURVEY_WEIGHT or (data.size != 1).any():
        return False
    # In a table, the rows with the same covariates have each response equally often.
    patterns, responses = _patterns(structure, frame), pd.factorize(data.y)[0]
    combinations, sizes = np.unique([patterns, responses], axis=1, return_counts=True)
    of_pattern = pd.Series(sizes).groupby(combinations[0])
    return not ((of_pattern.nunique() == 1) & (of_pattern.size() > 1)).mean() > 0.9


def _patterns(structure: Structure, frame: Table) -> Array:
    """A number for each row, which is the same in rows that have the same covariates."""
    names = {name for placed in structure.placed for name in placed.term.variables}
    names -= {structure.response.variable} if structure.response else set()
    columns = [frame[name] for name in sorted(names)]
    values = [column.codes if isinstance(column, Factor) else column.values for column in columns]
    keys = np.column_stack([np.zeros(len(frame)), *(v.reshape(len(frame), -1) for v in values)])
    table = pd.DataFrame(keys)
    return table.groupby(list(table), sort=False).ngroup().to_numpy()
