"""Ways of writing the same data, on which no answer may depend."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from conformance.case import DAYS, LAGS

TIMES = ["x", "z", "t", "stage"]
OTHER_NUMBERS = ["east", "north", *(f"heat{lag}" for lag in range(LAGS))]
FACTORS = ["f", "g", "h"]
FIRST_DAY = pd.Timestamp("2010-01-01")


@dataclass(frozen=True)
class Change:
    """Each covariate v becomes origin + unit · v. Then `rows` may rearrange the table."""

    origin: float = 0.0
    unit: float = 1.0
    dates: bool = False  # whether the times are then written as dates, which count in days
    rows: Callable = lambda rows: rows
    frequencies: str | None = None

    def move(self, values):
        return self.origin + self.unit * values

    def move_time(self, values):
        if self.dates:
            return FIRST_DAY + pd.to_timedelta(np.round(np.multiply(values, DAYS)), "D")
        return self.move(np.asarray(values))

    def restore_time(self, values):
        if self.dates:
            return ((pd.to_datetime(values) - FIRST_DAY) / pd.Timedelta(days=DAYS)).to_numpy()
        return (np.asarray(values, float) - self.origin) / self.unit

    def columns(self, rows):
        times = {name: self.move_time(rows[name].to_numpy()) for name in TIMES}
        return rows.assign(**times, **self.move(rows[OTHER_NUMBERS]))


def levels_reversed(rows):
    levels = {name: sorted(set(rows[name]), reverse=True) for name in FACTORS}
    return rows.assign(**{name: pd.Categorical(rows[name], levels[name]) for name in FACTORS})


def counted(rows):
    """Counts that go with a covariate, so that to overlook them shifts every average."""
    return rows.assign(n=1 + (rows.x > rows.x.median()) * (rows.index % 3 == 0))


def repeated(rows):
    return rows.loc[rows.index.repeat(counted(rows).n)].reset_index(drop=True)


def reordered(rows):
    return levels_reversed(rows.sample(frac=1, random_state=0))


NONE = Change()
REPEATED = Change(rows=repeated)
MILLISECONDS = {"origin": 1.262304e12, "unit": DAYS * 86_400_000}  # since 1970
CHANGES = {
    "years": Change(origin=2010, unit=10),
    "dates": Change(origin=14610, unit=DAYS, dates=True),
    "milliseconds": Change(**MILLISECONDS),
    "small units": Change(unit=1e-6),
    "order": Change(rows=reordered),
    "at once": Change(**MILLISECONDS, rows=reordered),
    "counts": Change(rows=counted, frequencies="n"),  # which is compared with REPEATED
}
