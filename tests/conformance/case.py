"""What a case is: a model, and a simulation from a truth that the model can describe.

The simulations use NumPy and SciPy alone, so that they are independent of what they test.
"""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import signal, special

DAYS = 3650  # the times x, z, t and stage move in steps of 1 / DAYS, so dates can hold them
LAGS = 5
SPREAD = 0.4  # the sd of the groups' intercepts


def covariates(generator, rows, groups):
    """The columns that any formula may name, and the random effects that any truth may use.

    Each group g is seen once at each time t, and four times at each stage.
    The groups are also the cells of a square map.
    """
    time, group = np.divmod(generator.permutation(rows), groups)
    other = generator.integers(groups, size=rows)
    intercepts, slopes = generator.normal(0, SPREAD, (2, groups))
    steps = generator.normal(size=time.max() + 1)
    side = round(np.sqrt(groups))
    return pd.DataFrame(
        {
            "x": generator.integers(DAYS + 1, size=rows) / DAYS,
            "z": generator.integers(DAYS + 1, size=rows) / DAYS,
            "t": time * 50 / DAYS,
            "stage": time // 4 * 200 / DAYS,
            "f": generator.choice(list("abc"), rows),
            "g": [f"g{number:04}" for number in group],
            "h": [f"g{number:04}" for number in other],
            "east": generator.random(rows),
            "north": generator.random(rows),
            "latitude": generator.uniform(-80, 80, rows),
            "longitude": generator.uniform(-180, 180, rows),
            "size": generator.integers(4, 13, rows),
            "kind": generator.integers(1, 3, rows),
            **{f"heat{lag}": generator.random(rows) for lag in range(LAGS)},
            "intercept_g": intercepts[group],
            "intercept_h": intercepts[other],
            "slope_g": 2 * slopes[group],
            "map_g": np.sin(4 * (group // side) / side) * np.cos(4 * (group % side) / side),
            "series_t": signal.lfilter([0.3], [1, -0.6], steps)[time],
            "walk_t": 0.2 * np.cumsum(steps)[time],
        }
    )


def wave(rows):
    return 0.6 * np.sin(2 * np.pi * rows.x)


def lines(rows):
    return 0.2 + 0.5 * rows.z + 0.3 * (rows.f == "b")


# A parameter beside the mean is a function of a shift, which is 0 unless it has a formula.


def positive(value, floor=0):
    return lambda shift: floor + (value - floor) * np.exp(0.6 * shift)


def between(value, lower=0, upper=1):
    middle = special.logit((value - lower) / (upper - lower))
    return lambda shift: lower + (upper - lower) * special.expit(middle + shift)


def real(value):
    return lambda shift: value + 0.2 * shift


@dataclass(frozen=True, eq=False)
class Case:
    """One model. The defaults are those of a Gaussian response, with a smooth, a line and a factor.

    Attributes:
        name: its name in the tests' ids and in the table of exceptions.
        draw: from a generator and the truth at some rows, their responses before any censoring.
            The truth holds `eta`, each parameter, and `rows`.
        parameters: the truth of each parameter beside the mean.
        modelled: those of them that have the formula "~ z", and so a trend.
        signal: the true linear predictor at some rows.
        record: from a generator and rows with the response y, the rows as they are recorded.
        traits: what decides which questions apply. `questions.py` lists them.
        curve: the label of the term that is asked about, and `along` the covariate it follows.
        options: further arguments of `GAM`, from a function that moves coordinates as the data's.
        partner: in a joint model, a count w that comes first: its terms, and its true log mean.
        unknown: a covariate whose model comes first: its formula, its family, and what takes the
            rows to those that the model is given. Questions are put at its true values.
    """

    name: str
    family: str = "gaussian"
    draw: Callable = lambda g, p: g.normal(p.eta, p.sigma)
    parameters: Mapping[str, Callable] = field(default_factory=lambda: {"sigma": positive(0.5)})
    traits: str = "continuous mean"
    response: str = "y"
    terms: str = "s(x, k=7) + z + f"
    signal: Callable = lambda rows: wave(rows) + lines(rows)
    modelled: tuple[str, ...] = ()
    further: tuple[str, ...] = ()  # formulas of other categories or responses
    record: Callable = lambda generator, rows: rows
    curve: str | None = "s(x)"
    along: str | None = "x"
    grouping: str | None = None  # the label of a random effect
    options: Callable = lambda move: {}
    partner: tuple[str, Callable] | None = None
    unknown: tuple[str, str, Callable] | None = None
    rows: int = 1000
    groups: int = 25

    @property
    def formulas(self):
        later = [f"{name} ~ z" for name in self.modelled]
        first = [f"w ~ {self.partner[0]}"] if self.partner else []
        first += self.unknown[:1] if self.unknown else []
        return [*first, f"{self.response} ~ {self.terms}", *self.further, *later]

    @property
    def families(self):
        if self.unknown:
            return [self.unknown[1], self.family]
        return ["poisson", self.family] if self.partner else self.family

    @property
    def constants(self):
        return [name for name in self.parameters if name not in self.modelled]

    def has(self, trait):
        if trait in ("curve", "along", "grouping", "constants"):
            return bool(getattr(self, trait))
        return trait in self.traits.split()

    def truth(self, rows):
        shift = rows.z.to_numpy() - 0.5
        values = {
            name: value(shift * (name in self.modelled)) for name, value in self.parameters.items()
        }
        return SimpleNamespace(eta=np.asarray(self.signal(rows), float), rows=rows, **values)

    def simulate(self, seed=0):
        generator = np.random.default_rng([seed, zlib.crc32(self.name.encode())])
        rows = covariates(generator, self.rows, self.groups)
        if self.partner:
            rows["w"] = generator.poisson(np.exp(self.partner[1](rows)))
        return self.recorded(generator, rows, self.draw(generator, self.truth(rows)))

    def recorded(self, generator, rows, responses):
        """The data that these responses give. Several responses are the columns y and y2."""
        columns = np.transpose(responses) if np.ndim(responses) == 2 else [responses]
        rows = rows.assign(**dict(zip(["y", "y2"], columns, strict=False)))
        return self.record(generator, rows).reset_index(drop=True)
