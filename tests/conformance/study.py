"""A case's data and fit, with the answers to the questions that have been put to it."""

import inspect
import traceback
import warnings
from dataclasses import dataclass, field
from functools import cache, cached_property
from types import SimpleNamespace

import numpy as np
import pandas as pd
from conformance.case import LAGS
from conformance.changes import NONE
from scipy import stats

import bayesgam as bg

NEW_ROWS = 6
TRUE_RESPONSES = 4000  # for each new row
DRAWS, CHAINS = 500, 2
RAW = "a raw"  # starts the description of any error that is no BayesGAMError


@dataclass
class Outcome:
    """What a call gave. `fault` describes any error, and `warnings` any warnings."""

    result: object = None
    error: Exception | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def crashed(self):
        return self.error is not None and not isinstance(self.error, bg.BayesGAMError)

    @property
    def fault(self):
        frame = traceback.extract_tb(self.error.__traceback__)[-1]
        text = f"{type(self.error).__name__}: {self.error} ({frame.filename}:{frame.lineno})"
        return f"{RAW} {text}" if self.crashed else text


def attempt(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome = Outcome(call())
        except Exception as error:
            outcome = Outcome(error=error)
    ours = (bg.BayesGAMWarning, RuntimeWarning)
    outcome.warnings = [str(w.message) for w in caught if issubclass(w.category, ours)]
    return outcome


class Study:
    """`rows` and `new_rows` are as simulated. `data` and `new` are the same after the change."""

    def __init__(self, case, rows, change=NONE, sampled=False):
        self.case, self.rows, self.change, self.sampled = case, rows, change, sampled
        self._outcomes = {}

    def changed(self, change):
        return Study(self.case, self.rows, change, self.sampled)

    def _written(self, rows):
        """A distributed lag needs matrices, which a DataFrame cannot hold."""
        if not self.case.has("lags"):
            return rows
        heat = rows.filter(regex=r"heat\d").to_numpy()
        return dict(rows) | {"heat": heat, "lag": np.tile(np.arange(LAGS), (len(rows), 1))}

    @cached_property
    def _arranged(self):
        return self.change.rows(self.change.columns(self.rows))

    @cached_property
    def new_rows(self):
        """Rows from all along x, with every level of f. None is at an edge of the data."""
        inside = self.rows[self.rows[["x", "z"]].sub(0.5).abs().max(axis=1) < 0.47]
        levels = np.resize(list("abc"), NEW_ROWS)
        places = np.linspace(0.1, 0.9, NEW_ROWS)
        nearest = [
            (inside.x[inside.f == level] - x).abs().idxmin()
            for level, x in zip(levels, places, strict=True)
        ]
        return self.rows.loc[nearest]

    @property
    def data(self):
        hidden = self.case.unknown[2] if self.case.unknown else lambda rows: rows
        return self._written(hidden(self._arranged))

    @cached_property
    def new(self):
        return self._written(self.change.columns(self.new_rows))

    @property
    def new_row(self):
        return self._written(self.change.columns(self.new_rows[:1]))

    @property
    def new_group(self):
        return self.new.assign(g="unseen")

    @property
    def slope_of_z(self):
        return next(name for name in self.fit.coefficients.index if name.split()[-1] == "z")

    @cached_property
    def true_responses(self):
        """Simulations by new rows, and then by responses if there are several."""
        rows = self.new_rows.iloc[np.tile(np.arange(NEW_ROWS), TRUE_RESPONSES)]
        truth = self.case.truth(rows.reset_index(drop=True))
        draws = np.asarray(self.case.draw(np.random.default_rng(0), truth))
        return draws.reshape(TRUE_RESPONSES, NEW_ROWS, *draws.shape[1:])

    @property
    def true_new_responses(self):
        """The same, less those that truncation would hide, which are missing."""
        draws = self.true_responses.astype(float)
        rows = self.new_rows.iloc[np.tile(np.arange(NEW_ROWS), TRUE_RESPONSES)]
        if self.case.has("truncated"):
            rows = rows.assign(y=draws.ravel(), place=np.arange(draws.size))
            kept = self.case.record(np.random.default_rng(0), rows).place
            draws[~np.isin(np.arange(draws.size), kept).reshape(draws.shape)] = np.nan
        return draws

    def simulate(self, new):
        """Draws by rows, and then by responses if there are several."""
        simulating = attempt(lambda: self.fit.simulate(new))
        if simulating.error:
            raise simulating.error
        return simulating.result.values[0]

    @property
    def batches(self):
        """Ten copies, each with a tenth of the true responses."""
        parts = np.split(self.true_responses, 10)
        return [SimpleNamespace(case=self.case, true_responses=part) for part in parts]

    @cached_property
    def model(self):
        options = self.case.options(self.change.move)
        if self.change.frequencies:
            options = options | {"frequencies": self.change.frequencies}
        return bg.GAM(self.case.formulas, self.data, self.case.families, **options)

    @cached_property
    def fitting(self):
        if self.sampled:
            return attempt(lambda: self.model.sample(DRAWS, CHAINS, seed=1, tune=200, cores=1))
        return attempt(lambda: self.model.fit())

    @property
    def fit(self):
        if self.fitting.error:
            raise self.fitting.error
        is_joint = self.case.partner or self.case.unknown
        return self.fitting.result[-1] if is_joint else self.fitting.result

    def call(self, method, arguments):
        attribute = getattr(self.fit, method)
        return attribute(**arguments) if inspect.ismethod(attribute) else attribute

    def takes(self, question):
        return question.asked_of in ("both", "posterior" if self.sampled else "mode")

    def applicable(self, questions):
        return [q for q in questions if self.takes(q) and q.applies_to(self.case)]

    def ask(self, question):
        """The outcome, as it would be for the data before their change."""

        def answer():
            result = question.read(self.call(question.method, question.arguments(self)), self)
            if question.by_row:
                labels = self._arranged.index.repeat(self._arranged.get("n", 1))
                result = result.iloc[np.argsort(labels, kind="stable")]
            if question.per_unit:
                result = (
                    result[["mean", "sd", "lower", "upper"]] * self.change.unit**question.per_unit
                )
            return result

        if question.name not in self._outcomes:
            self._outcomes[question.name] = attempt(answer)
        return self._outcomes[question.name]

    def try_out(self, question):
        """The outcome of a question that does not apply, if it can be put at all."""
        arguments = attempt(lambda: question.arguments(self))
        if arguments.error:
            return Outcome()
        # A fine grid takes minutes for a field in time, which is drawn at each new time.
        coarse = {"points": 4} if question.method in ("peak", "stretches", "monotone") else {}
        return attempt(lambda: self.call(question.method, arguments.result | coarse))

    def draws(self, question):
        """Draws by the table's rows, or else None if the question has no draws."""
        method, arguments = f"{question.method}_draws", question.arguments(self)
        if arguments.pop("interval", None):
            method = "simulate"
        if self.ask(question).error or not hasattr(self.fit, method):
            return None
        draws = attempt(lambda: self.call(method, arguments))
        if draws.error:
            raise draws.error
        return draws.result.values.reshape(-1, draws.result[0, 0].size)

    def kurtosis(self, question):
        """The greatest among an answer's rows. The Monte Carlo error of an sd grows with it."""
        if question.by_row or (draws := self.draws(question)) is None:
            return 3
        return np.max(stats.kurtosis(draws[:, draws.std(axis=0) > 0], fisher=False), initial=3)

    def estimate(self, question):
        """The means and the sds, or else None if there is no answer."""
        table = self.ask(question).result
        if not isinstance(table, pd.DataFrame):
            return None
        return np.ravel(table["mean"]).astype(float), np.ravel(table["sd"]).astype(float)


@cache
def mode_of(case):
    """Each process fits a case once, for all its tests."""
    return Study(case, case.simulate())
