"""Test whether residuals are correlated along a time in the model, and say which term mends that.

Fitting makes neighbouring residuals correlate negatively, most of all in short series. At a draw
from the posterior it does not, so a statistic there has its usual null distribution (Johnson 2007).
Each test averages its statistic over some draws, which leaves less variance than one draw has.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse

from bayesgam.errors import listing
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.syntax import Name, spell
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, row_shape
from bayesgam.terms.base import Role

_FALSE_ALARMS = 0.01  # over all the tests of one fit
_NEGATIVE_SHARE = 0.1  # of those, for negative correlation, which only makes bands too wide
_LEAST_CORRELATION = 0.05  # any less does no harm, however many rows show it
_LEAST_NEGATIVE = 0.2
_LEAST_INFLATION = 1.5  # of the variance of the residuals' total at one time
_FEWEST_PAIRS = 12
_FEWEST_STEPS = 30  # from which a column that counts the rows is a time, whatever its name
_MOST_GROUPINGS = 5
_DRAWS = 50
_MOST_VALUES = 2e6  # draws times rows
_TIME_WORDS = re.compile(
    r"(t|ds|doy|yr|wk|julian|(date|time)\w*|\w*(time|year)|"
    r"(second|minute|hour|day|week|month|quarter|year|period|visit|wave|occasion|epoch)s?)"
)


@dataclass(frozen=True)
class _Ordering:
    """The rows along one time, in separate series for the groups of some variables.

    The rows of a series that share a time form one step, whose residual is their scaled total.
    """

    time: str
    groups: tuple[str, ...]
    steps: Array  # the number of each row's step, in the order of groups and then of time
    later: Array  # the steps that follow another in their series

    @classmethod
    def of(cls, time: str, values: Array, groups: dict[str, Array]) -> "_Ordering":
        keys, steps = np.unique([*groups.values(), values], axis=1, return_inverse=True)
        follows = ~np.diff(keys[:-1]).any(axis=0)
        return cls(time, tuple(groups), steps.ravel(), np.flatnonzero(follows) + 1)

    @property
    def has_ties(self) -> bool:
        return bool(self.steps.max() + 1 < len(self.steps))

    def totals(self, values: Array) -> Array:
        """Sum values over the rows of each step: steps by draws, from rows by draws."""
        rows = np.arange(len(self.steps))
        return sparse.csr_array((np.ones(len(rows)), (self.steps, rows))) @ values

    def lagged(self, residuals: Array) -> tuple[float, float]:
        """The correlation of neighbouring steps, and its z statistic.

        Its variance is estimated from the products, so the noise need not be normal or of one size.
        """
        values = self.totals(residuals) / np.sqrt(np.bincount(self.steps))[:, None]
        first, second = values[self.later - 1], values[self.later]
        sums = np.sum(first * second, axis=0)
        z = sums / np.sqrt(np.sum((first * second) ** 2, axis=0) + 1e-300)
        variance = max(1 - z.var() * (1 - 1 / len(z)), 0.3)
        correlation = sums.sum() / np.sqrt(np.sum(first**2) * np.sum(second**2) + 1e-300)
        return float(correlation), float(z.mean() / np.sqrt(variance))

    def shared(self, residuals: Array) -> tuple[float, float]:
        """How much more the steps' totals vary than independent rows allow, and its p-value."""
        is_tied = np.bincount(self.steps) > 1
        squares, if_independent = (
            self.totals(residuals)[is_tied] ** 2,
            self.totals(residuals**2)[is_tied],
        )
        total = np.sum(squares / (if_independent + 1e-300), axis=0).mean()
        # A step of m rows adds a variance of 2 − 2/m, if their residuals are alike in size.
        scale = np.mean(1 - 1 / np.bincount(self.steps)[is_tied])
        p_value = scipy.stats.chi2.sf(total / scale, is_tied.sum() / scale)
        return float(squares.sum() / (if_independent.sum() + 1e-300)), float(p_value)


def findings(fitted: Fitted) -> list[tuple[str, bool, str]]:
    """The lines that `check()` gives on autocorrelation: a topic, whether it passed, a message.

    There are none if the model has no time, or already allows for any order.
    """
    sandwich = fitted.sandwich
    if fitted.all_rows or (sandwich and sandwich.clusters):
        return []
    times = _times(fitted)
    orderings = {time: list(_orderings(fitted, time, times)) for time in times}
    tests = sum(
        len(ordering.later) >= _FEWEST_PAIRS for along in orderings.values() for ordering in along
    )
    tests += sum(along[0].has_ties for along in orderings.values())
    if not tests:
        return []
    with np.errstate(all="ignore"):
        sets = _residuals(fitted)
        level = _FALSE_ALARMS / tests / len(sets)
        found = [
            _problem(fitted, along, each, level) for along in orderings.values() for each in sets
        ]
    if problems := [problem for problem in found if problem]:
        # One correlation shows along every measure of time, so only the plainest is reported.
        return [("Autocorrelation", False, max(problems)[1])]
    return [("Autocorrelation", True, f"No sign of it along {listing(times)}.")]


def _times(fitted: Fitted) -> dict[str, Array]:
    """The data's columns that the terms read, and that are times by their type, use or name."""
    structure, found = fitted.structure, {}
    of_series = structure.inputs_of(
        p.term.variables[0]
        for p in structure.placed
        if p.term.role is Role.LATENT and len(p.term.covariates) == 1
    )
    for name in structure.inputs_of(v for p in structure.placed for v in p.term.variables):
        column = fitted.table[name].take(fitted.used)
        if not isinstance(column, Numeric) or row_shape(column):
            continue
        distinct = np.unique(column.values)
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
        counts_rows = len(distinct) == len(column) >= _FEWEST_STEPS and np.all(
            np.diff(distinct) == 1
        )
        is_named = any(map(_TIME_WORDS.fullmatch, words))
        if len(distinct) > 2 and (column.clock or is_named or counts_rows or name in of_series):
            found[name] = column.values
    return found


def _orderings(fitted: Fitted, time: str, times: dict[str, Array]) -> Iterator[_Ordering]:
    """The orderings along one time: all rows as one series, then a series for each group."""
    pooled = _Ordering.of(time, times[time], {})
    yield pooled
    frame, structure = fitted.used_frame, fitted.structure
    read = [name for placed in structure.placed for name in placed.term.variables]
    factors = [name for name in dict.fromkeys(read) if isinstance(frame[name], Factor)]
    groupings = [p.group_variables for p in structure.placed if p.group_variables]
    groupings += [(name,) for name in [*factors, *times]] + [tuple(factors)]
    orderings = []
    for names in filter(None, dict.fromkeys(groupings)):
        columns = {n: times[n] if n in times else _numbers(frame[n]) for n in names}
        if all(values.ndim == 1 for values in columns.values()):
            ordering = _Ordering.of(time, times[time], columns)
            is_new = not np.array_equal(ordering.steps, pooled.steps)
            orderings += [ordering] * (is_new and len(ordering.later) >= _FEWEST_PAIRS)
    yield from sorted(orderings, key=lambda ordering: -ordering.steps.max())[:_MOST_GROUPINGS]


def _numbers(column: Column) -> Array:
    return column.codes if isinstance(column, Factor) else column.values


def _residuals(fitted: Fitted) -> Array:
    """Centred score residuals at some draws, as outcomes by rows by draws."""
    count = len(fitted.belief().hyper)
    wanted = min(count, int(np.clip(_MOST_VALUES / len(fitted.data), 10, _DRAWS)))
    at = fitted.at_draws(np.linspace(0, count - 1, wanted).astype(int))
    each = [
        fitted.observation_model.score_residuals(
            fitted.data, {name: v[draw] if np.ndim(v) == 2 else v for name, v in at.items()}
        )
        for draw in range(wanted)
    ]
    residuals = np.nan_to_num(np.transpose(each), posinf=0, neginf=0)
    # A mode's draws are rough where the likelihood is far from quadratic, and can shift all rows.
    return residuals - residuals.mean(axis=1, keepdims=True)


def _problem(
    fitted: Fitted, orderings: list[_Ordering], residuals: Array, level: float
) -> tuple[float, str] | None:
    """If residuals are correlated along one time: the evidence as a z statistic, and a message."""
    pooled = orderings[0]
    high, low = scipy.stats.norm.isf([level, level * _NEGATIVE_SHARE])
    found = []
    for ordering in (ordering for ordering in orderings if len(ordering.later) >= _FEWEST_PAIRS):
        r, z = ordering.lagged(residuals)
        if (z > high and r > _LEAST_CORRELATION) or (z < -low and r < -_LEAST_NEGATIVE):
            found.append((abs(z), r, ordering))
    inflation, p_value = pooled.shared(residuals) if pooled.has_ties else (1.0, 1.0)
    is_shared = p_value < level and inflation > _LEAST_INFLATION
    if not found and not is_shared:
        return None
    if not found:
        return 0.0, (
            f"The residuals at one {pooled.time} are correlated, so that their total varies "
            f"{inflation:.1f} times as much as it should, and the bands are too narrow. "
            + _mend(fitted, [pooled])
        )
    z, r, ordering = max(found, key=lambda each: each[0])
    needed = [ordering]
    if is_shared and ordering.groups:
        # What all groups have in common needs one series. They may have their own beside it.
        central = residuals.mean(axis=1, keepdims=True)
        means = pooled.totals(central) / np.bincount(pooled.steps)[:, None]
        within_r, within_z = ordering.lagged(central - means[pooled.steps])
        needed = (
            [pooled, ordering]
            if within_z > high + 1 and within_r > _LEAST_CORRELATION
            else [pooled]
        )
    elif pooled.has_ties and not is_shared and not ordering.groups:
        needed = [max(found, key=lambda each: (bool(each[2].groups), each[0]))[2]]
    within = f" within {':'.join(ordering.groups)}" * bool(ordering.groups)
    return z, (
        f"Residuals that are neighbours in {ordering.time}{within} have the correlation {r:.2f}, "
        f"so the bands are too {'narrow' if r > 0 else 'wide'}. {_mend(fitted, needed)}"
    )


def _mend(fitted: Fitted, orderings: list[_Ordering]) -> str:
    """Advice on how to allow for correlation along these orderings."""
    if fitted.observation_model.is_tuned and not all(ordering.has_ties for ordering in orderings):
        # A latent series with a value for each row would leave a loss no residuals to be tuned by.
        return (
            "Allow for it by robust(cluster=...), with a cluster for each series or long span of "
            "time, or use the gaussian family with ar1()."
        )
    terms = " + ".join(_term(fitted, ordering) for ordering in orderings)
    written = re.sub(r"\s", "", "".join(fitted.structure.formulas)).replace("'", '"')
    if re.sub(r"\s", "", terms) in written:
        return "The model's series does not account for it. Look for a missing trend or cycle."
    return f"Add {terms} to the formula, unless a missing trend or cycle is the cause."


def _term(fitted: Fitted, ordering: _Ordering) -> str:
    """The text of a term to add: `ar1()` if the model can have it, or else a latent series."""
    structure, frame, time = fitted.structure, fitted.used_frame, spell(Name(ordering.time))
    variables = structure.variables
    groups = [variables[g].text if g in variables else spell(Name(g)) for g in ordering.groups]
    if structure.is_plain and structure.family.linear_normal and not ordering.has_ties:
        return f"ar1({time} | {':'.join(groups)})" if groups else f"ar1({time})"
    if not groups:
        return f's({time}, bs="ar1")'
    if groups[1:]:
        by = f"interaction({', '.join(groups)})"
    else:
        is_factor = isinstance(frame.columns.get(ordering.groups[0]), Factor)
        by = groups[0] if is_factor else f"factor({groups[0]})"
    return f's({time}, by={by}, bs="ar1", id="{ordering.time}")'
