"""Where a quantile fit leaves the wrong share of the rows below it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesgam.families.quantile import tied_rows
from bayesgam.fitted.fitted import Fitted
from bayesgam.state import Array

_LEVEL = 0.01  # the chance of a false alarm, over all regions
_LEAST_ROWS = 20
_LEAST_GAP = 0.1  # between a share and the probability p, in units of √(p(1 − p))
_PAIRED = 8  # the most variables whose pairs are looked at


@dataclass(frozen=True)
class Partition:
    """Regions of the training rows, by name, and each row's region."""

    names: list[str]
    codes: Array

    def crossed(self, other: "Partition") -> "Partition":
        """The regions in which one of these meets one of `other`."""
        pairs, codes = np.unique(self.codes * len(other.names) + other.codes, return_inverse=True)
        firsts, seconds = np.divmod(pairs, len(other.names))
        names = [
            f"{self.names[first]} and {other.names[second]}"
            for first, second in zip(firsts, seconds, strict=True)
        ]
        return Partition(names, codes)


def off_regions(fitted: Fitted, probability: float) -> pd.DataFrame:
    """The regions of the covariates with the wrong share of rows below the fit, worst first.

    The table has their `rows`, `share` and `p_value`.
    """
    data = fitted.data
    gap = data.y - fitted.at["mu"]
    slack = _slack(fitted)
    tables = [
        _test_shares(partition, gap < -slack, gap <= slack, data.weights, probability)
        for partition in _partitions(fitted)
    ]
    table = pd.concat(tables)
    table = table[~table.index.duplicated() & (table["rows"] >= _LEAST_ROWS)]
    sizeable = np.abs(table["share"] - probability) > _LEAST_GAP * np.sqrt(
        probability * (1 - probability)
    )
    return table[sizeable & (table["p_value"] * len(table) < _LEVEL)].sort_values("p_value")


def _slack(fitted: Fitted) -> Array:
    """How far a row may lie from the fit and still count as on it, which only tied rows can."""
    tied = tied_rows(fitted.data.y)
    if not tied.any():
        return np.zeros(len(tied))
    spread = fitted.at_draws(slice(20))["mu"].std(axis=0)
    return tied * (2 * spread + 4 * fitted.data.corner)


def _test_shares(
    partition: Partition, below: Array, not_above: Array, weights: Array, probability: float
) -> pd.DataFrame:
    """Binomial tests of P(y < fit) ≤ probability ≤ P(y ≤ fit), with Kish's effective rows."""

    def total(values: Array) -> Array:
        return np.bincount(partition.codes, values, len(partition.names))

    mass = total(weights)
    share = np.clip(probability, total(weights * below) / mass, total(weights * not_above) / mass)
    size = mass**2 / total(weights**2)
    successes, failures = size * share, size * (1 - share)
    at_least = special.betainc(np.maximum(successes, 1e-9), failures + 1, probability)
    at_most = special.betainc(np.maximum(failures, 1e-9), successes + 1, 1 - probability)
    columns = {
        "rows": np.bincount(partition.codes),
        "share": share,
        "p_value": np.minimum(2 * np.minimum(at_least, at_most), 1),
    }
    return pd.DataFrame(columns, partition.names)


def _partitions(fitted: Fitted) -> Iterator[Partition]:
    """Split rows by thirds and tenths of each covariate and of the fit, and by pairs of thirds."""
    frame = fitted.used_frame.to_frame()
    names = [name for placed in fitted.structure.placed for name in placed.term.variables]
    covariates = {name: frame[name] for name in names if name in frame}
    thirds = [_cut(name, column, 3) for name, column in covariates.items()]
    yield from thirds
    yield from (_cut(name, column, 10) for name, column in covariates.items())
    yield from (_cut("the fit", pd.Series(fitted.at["mu"]), parts) for parts in (3, 10))
    yield from (one.crossed(other) for one, other in itertools.combinations(thirds[:_PAIRED], 2))


def _cut(name: str, column: pd.Series, parts: int) -> Partition:
    """Divide the rows by a factor's levels, or else into stretches of about equally many."""
    ordered = column.dtype.kind in "iufmM"
    keys = (column.rank(method="min") - 1) * parts // len(column) if ordered else column
    codes = pd.factorize(keys, sort=True)[0]
    values = (column if ordered else column.astype(str)).groupby(codes)
    names = [
        f"{name} is {_show(low)}" if low == high else f"{name} is {_show(low)} to {_show(high)}"
        for low, high in zip(values.min(), values.max(), strict=True)
    ]
    return Partition(names, codes)


def _show(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
