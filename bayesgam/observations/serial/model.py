"""The observation model of Gaussian errors that follow an AR(1) process within each series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.errors import FormulaError, ModelError
from bayesgam.families.base import Family
from bayesgam.families.gaussian import Gaussian
from bayesgam.families.observed import Values
from bayesgam.families.serial import SerialGaussian
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import Name, Node, label
from bayesgam.linalg.matrix import ModelMatrix, scaled_sum
from bayesgam.observations.builder import Builder
from bayesgam.observations.likelihood import Likelihood
from bayesgam.observations.model import ObservationModel, RowData, Use
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.observations.serial.likelihood import SerialLikelihood
from bayesgam.observations.serial.series import Series
from bayesgam.observations.serial.spacing import ROW, error_series, times_of, with_step_of
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array
from bayesgam.tables import time_steps
from bayesgam.tables.table import Source, Table


class SerialRows(RowLikelihood):
    """Rows whose errors are correlated along a `series`."""

    def __init__(self, parameters: Parameters, given: RowData, series: Series) -> None:
        super().__init__(parameters, given.data, given.matrices, given.offsets)
        self.series = series
        self.time_order = series.order

    def _errors(self, at: Values) -> Any:
        """Each row's error, in its standard deviations."""
        return np.sqrt(self.data.weights) * (self.data.y - at["mu"]) / at["sigma"]

    def log_densities(self, ops: Any, at: Values) -> Any:
        left = ops.log(1 - self.series.carry(at["rho"]) ** 2)
        squares = self.series.innovations(self._errors(at), at["rho"]) ** 2
        return (np.log(self.data.weights) - LOG_2PI - left - squares) / 2 - ops.log(at["sigma"])

    def _precision(self, at: Values) -> tuple[Array, Array, Array]:
        """The errors' precision: its diagonal, and the later rows of pairs with their entries."""
        series, roots = self.series, np.sqrt(self.data.weights) / at["sigma"]
        carry, later = series.carry(at["rho"]), np.flatnonzero(series.steps > 0)
        diagonal = 1 / (1 - carry**2)
        beside = -carry * diagonal * roots * roots[series.previous]
        diagonal[series.previous[later]] += (carry**2 * diagonal)[later]
        return diagonal * roots**2, later, beside[later]

    def mu_scores(self, beta: Array, theta: Array) -> Array:
        at = self.at(beta, theta)
        (diagonal, later, beside), errors = self._precision(at), self.data.y - at["mu"]
        scores, earlier = diagonal * errors, self.series.previous[later]
        scores[later] += beside * errors[earlier]
        scores[earlier] += beside * errors[later]
        return scores

    def mu_information(self, beta: Array, theta: Array, expected: bool) -> ModelMatrix:
        diagonal, later, beside = self._precision(self.at(beta, theta))
        matrix, previous = self.mu_matrix.in_memory(), self.series.previous
        following = np.arange(matrix.rows)
        following[previous[later]] = later
        before, after = np.zeros((2, matrix.rows))
        before[later] = after[previous[later]] = beside
        matrices = [matrix, matrix.take(previous), matrix.take(following)]
        return scaled_sum(matrices, [diagonal, before, after])

    def log_densities_given_others(self, at: Values) -> Array:
        series, errors = self.series, self._errors(at)
        carry, later = series.carry(at["rho"]), series.steps > 0
        precision = 1 / (1 - carry**2)
        pull = precision * (errors - carry * errors[..., series.previous])
        pull[..., series.previous[later]] -= (carry * pull)[..., later]
        precision[..., series.previous[later]] += (carry**2 * precision)[..., later]
        constant = np.log(self.data.weights * precision) - LOG_2PI
        return (constant - pull**2 / precision) / 2 - np.log(at["sigma"])

    def random(self, generator: np.random.Generator, at: Values) -> Array:
        return self.series.random(generator, self.data.weights, at)

    def decorrelated(self, residuals: Array, at: Values) -> Array:
        return self.series.innovations(residuals, at["rho"])


class SerialBuilder(Builder):
    """Turns the gaussian family into one with the errors that ar1() in the formula describes."""

    def _refusal(self) -> FormulaError:
        return FormulaError(
            "ar1() needs a GAM with one formula, the gaussian family and the identity link, and "
            "without cens(), trunc() or se(). Elsewhere, model the correlation by a smooth of time."
        )

    def __init__(self, family: Family, specs: list[FormulaSpec], weights: str | None) -> None:
        super().__init__(family, specs, weights)
        if specs[1:] or specs[0].serial is None or not family.linear_normal:
            raise self._refusal()
        self.serial = specs[0].serial

    def allow_lone_predictor(self) -> None:
        raise self._refusal()

    @property
    def nodes(self) -> list[Node]:
        return [] if self.serial.time else [Name(ROW)]

    def columns(self, source: Source) -> dict[str, Array]:
        """The rows are numbered before any is left out, so that such a one leaves a gap."""
        if self.serial.time or source.has_exactly(ROW):
            return {}
        return {ROW: np.arange(len(source.index))}

    def check_frequencies(self, counts: Array) -> None:
        if (counts > 1).any():
            raise ModelError(
                "A series with ar1() errors has one row at each time, which a frequency cannot "
                "repeat. If a row is the mean of several values, pass their number as weights=."
            )

    def assign_parameters(self, frame: Table) -> list[str]:
        family, serial = self.family, self.serial
        if not family.linear_normal:  # now that the response's censoring is known
            raise self._refusal()
        time, groups = label(serial.time or Name(ROW)), tuple(map(label, serial.groups))
        fixed = family.fixed if serial.rho is None else family.fixed | {"rho": serial.rho}
        self.family = with_step_of(SerialGaussian(family.link, fixed, time, groups), frame)
        return super().assign_parameters(frame)


@dataclass(frozen=True, eq=False)
class SerialErrors(ObservationModel):
    """A Gaussian response whose errors g steps apart have the correlation ρ^g."""

    family: SerialGaussian

    builder = SerialBuilder
    refusals = {
        Use.ROWS_LEFT_OUT: 'A model with ar1() errors cannot leave rows out. Use "sandwich".'
    }
    is_row_wise = False
    sums_over_chunks = False

    @property
    def linking_factors(self) -> tuple[str, ...]:
        return self.family.groups

    @property
    def series_variables(self) -> tuple[str, ...]:
        """The variables that place a row in a series."""
        return self.family.time, *self.family.groups

    def series(self, frame: Table) -> Series:
        """How the errors of these rows follow one another."""
        return error_series(self.family, frame)

    def independent_family(self) -> Family:
        return Gaussian(self.family.link)

    def rows(self, predictors: Predictors, given: RowData) -> SerialRows:
        return SerialRows(self.parameters, given, self.series(given.frame))

    def likelihood(self, predictors: Predictors, rows: RowLikelihood) -> SerialLikelihood:
        assert isinstance(rows, SerialRows)
        return SerialLikelihood(predictors, rows, rows.series)

    def search_likelihood(self, predictors: Predictors, rows: RowLikelihood) -> Likelihood:
        return self.likelihood(predictors, rows)

    def summary_line(self, frame: Table) -> str:
        family = self.family
        step = time_steps.name_step(
            family.step or 1, family.calendar, times_of(family, frame).clock
        )
        uneven = "" if family.on_grid else ", the median of its uneven gaps"
        return f"AR(1) errors: rho is their correlation {step} apart in {family.time}{uneven}"
