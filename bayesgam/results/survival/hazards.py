"""A model's hazard and its integral at new rows and times, and those of a parametric family."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.observed import Observations, Values
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.extrapolation import outside_fit, warn_of_extrapolation
from bayesgam.results.evaluation.inputs import Inputs, as_source, read_inputs
from bayesgam.state import Array
from bayesgam.tables.table import Table

# Pairs by draws, as a function of what is added to some linear predictors, by their names.
ByShift: TypeAlias = Callable[[Mapping[str, Array]], Array]


class Hazards(ABC):
    """The hazards of new rows, or else of the training rows. `inputs` has their steady variables.

    The methods take pairs of a row of `inputs.frame` and a time, and give pairs by draws. At the
    `centre` of the belief, there is one draw. `also` names more variables for `inputs`.
    """

    def __init__(self, evaluator: Evaluator, new: Any, also: Sequence[str] = ()) -> None:
        self.evaluator = evaluator
        self.fitted = fitted = evaluator.fitted
        if fitted.all_rows:  # a fit without any rows refuses only when they are read
            fitted.whole()
        self.structure = structure = fitted.structure
        self.belief, self.terms = evaluator.belief, evaluator.terms
        names = [name for placed in self.terms for name in placed.term.variables]
        names += evaluator.population.variables if evaluator.population else []
        names += [*evaluator.offsets, *evaluator.row_variables, *self._baseline_variables()]
        varying = fitted.observation_model.time_variables
        steady = [*(name for name in names if name not in varying), *also]
        inputs = [column for name in steady for column in structure.variables[name].inputs]
        for name in [name for name in varying[1:] if name in names]:
            inputs += [
                column for column in structure.variables[name].inputs if column not in varying
            ]
        if new is None:
            table = fitted.table
            self.table = Table({name: table[name] for name in inputs}, table.index)
            frame = Table({name: fitted.frame[name] for name in steady}, table.index)
            self.inputs = Inputs(frame, table.index, np.ones(len(table), dtype=bool))
            return
        source = as_source(structure, new)
        found = read_inputs(structure, source, steady, self.terms)
        table = source.table(inputs)
        self.inputs = found.keeping(~table.missing[found.present])
        self.table = table.take(self.inputs.present)
        fixed_in_time = [placed for placed in self.terms if not structure.follows_time(placed)]
        warn_of_extrapolation(outside_fit(fitted, fixed_in_time, self.inputs.frame))

    def _baseline_variables(self) -> list[str]:
        """What the hazard reads of a row, beside the terms and offsets."""
        return []

    def follow_up(self, rows: Array) -> tuple[Array, Array]:
        """For each row, the times between which the data tell its hazard."""
        return np.zeros(len(rows)), np.full(len(rows), np.inf)

    def warn_beyond_follow_up(self, rows: Array, times: Array, kind: str) -> None:  # noqa: B027
        """Warn of pairs outside `follow_up`. `kind` is "survival" or "hazard"."""

    def prepare(self, rows: Array, times: Array, for_hazard: bool) -> None:  # noqa: B027
        """Say, once and in advance, which pairs will be asked for."""

    @abstractmethod
    def cumulative(self, rows: Array, times: Array, centre: bool) -> Array: ...

    @abstractmethod
    def log_hazard(self, rows: Array, times: Array, centre: bool) -> Array: ...

    @abstractmethod
    def between(self, rows: Array, starts: Array, ends: Array, centre: bool) -> ByShift:
        """The hazard's integral from each start to its end."""


class ParametricHazards(Hazards):
    """The hazards that follow from the density and the upper tail of a family."""

    def _parameters(self, rows: Array, centre: bool) -> Values:
        frame = self.inputs.frame.take(rows)
        return self.evaluator.parameters(self.evaluator.etas(frame, centre), frame, centre)

    def _cumulative(self, times: Array, at: Values) -> Array:
        family = self.structure.family.underlying
        is_start = ~family.allows(times) & (times == 0)
        upper = family.log_tails(NumericOps, _seen(np.where(is_start, 1.0, times)), at)[1]
        return np.where(is_start[:, None], 0.0, -upper)

    def cumulative(self, rows: Array, times: Array, centre: bool) -> Array:
        at = self._parameters(rows, centre)
        return self._cumulative(times, at)

    def between(self, rows: Array, starts: Array, ends: Array, centre: bool) -> ByShift:
        frame = self.inputs.frame.take(rows)
        etas = self.evaluator.etas(frame, centre)

        def rise(shifts: Mapping[str, Array]) -> Array:
            moved = {name: eta + shifts.get(name, 0.0) for name, eta in etas.items()}
            at = self.evaluator.parameters(moved, frame, centre)
            return self._cumulative(ends, at) - self._cumulative(starts, at)

        return rise

    def log_hazard(self, rows: Array, times: Array, centre: bool) -> Array:
        family, data = self.structure.family.underlying, _seen(times)
        at = self._parameters(rows, centre)
        return family.log_density(NumericOps, data, at) - family.log_tails(NumericOps, data, at)[1]


def _seen(times: Array) -> Observations:
    """An event at each time, in a column that meets the draws."""
    ones = np.ones((len(times), 1))
    return Observations(times[:, None], ones, ones)
