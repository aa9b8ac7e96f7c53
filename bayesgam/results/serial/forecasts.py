"""Predictions that are conditional on the observed residuals of AR(1) errors.

In units of σ/√weight, an error whose nearest observed neighbours have the correlations a and b with
it is normal, with the mean

    (a(1 − b²)·earlier + b(1 − a²)·later) / (1 − a²b²)

and the variance (1 − a²)(1 − b²)/(1 − a²b²). Where there is no such neighbour, a or b is 0.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesgam.errors import DataError, listing, warn
from bayesgam.families.serial import SerialGaussian
from bayesgam.fitted.scalar_belief import scalar_covariance
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.serial.spacing import steps_between, times_of
from bayesgam.processes.series import correlated_bridge
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Quantity, constant
from bayesgam.results.evaluation.inputs import read_inputs
from bayesgam.results.evaluation.new_weights import new_observations
from bayesgam.results.evaluation.term_sums import Linear
from bayesgam.results.predict.predictions import Prediction
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.terms.grouping import Grouping

_STEP = 1e-4  # of a central difference in ρ, in its standard deviations


@dataclass(frozen=True)
class Neighbours:
    """For each new row, another row, or else −1, and the steps between the two."""

    rows: Array
    steps: Array

    def correlation(self, rho: Array, rows: slice | Array) -> Array:
        """The correlation with the neighbour, as some rows by the values of ρ."""
        steps = self.steps[rows, None]
        # A mode whose ρ is positive may have a few negative draws, which have no fractional power.
        return (self.rows[rows, None] >= 0) * np.where(steps % 1, np.maximum(rho, 0), rho) ** steps


class Forecast:
    """The new rows of a prediction, placed among the observed ones of their series."""

    def __init__(self, prediction: Prediction, family: SerialGaussian, weights: Any) -> None:
        """If the prediction reads no time of the series, its rows follow the data."""
        self.fitted, self.belief = prediction.fitted, prediction.belief
        self.family = family
        self.prediction = prediction
        sizes = new_observations(
            prediction.structure, prediction.source, prediction.inputs, weights
        )
        self.root_weights = np.sqrt(sizes.weights)
        if prediction.size:
            self._link_rows()

    def _link_rows(self) -> None:
        """Sets `earlier` and `later`, to observed rows, and `previous`, to new ones in a gap."""
        observed, frame = self.fitted.used_frame, self.prediction.inputs.frame
        grouping = Grouping.observe(self.family.groups, observed)
        known = grouping.locate(observed)[0]
        asked, unseen = grouping.locate(frame)
        if unseen:
            warn(
                f"forecast has no effect on the series {listing(map(':'.join, unseen))}, of which "
                "the fit has no residuals."
            )
        past = times_of(self.family, observed)
        if self.family.time not in frame.columns:
            last = pd.Series(past.values).groupby(known).max().reindex(asked, fill_value=0)
            times = Numeric(last.to_numpy() + self._ranks() * (self.family.step or 1))
        else:
            times = times_of(self.family, frame)
        whole = replace(past, values=np.append(past.values, times.values))
        series = np.append(known, asked)
        order = np.lexsort([whole.values, series])  # in a tie, the observed row comes first
        place = np.arange(len(order))
        is_observed = order < len(known)
        of_new = np.argsort(order)[len(known) :]

        def link(others: Array) -> Neighbours:
            """The neighbours at these places in the order, if they are in the same series."""
            rows, mine = order[np.clip(others, 0, len(order) - 1)], order[of_new]
            exists = (others >= 0) & (others < len(order)) & (series[rows] == series[mine])
            steps = np.zeros(len(rows))
            steps[exists] = steps_between(self.family, whole, rows[exists], mine[exists])
            return Neighbours(np.where(exists, rows, -1), steps)

        self.earlier = link(np.maximum.accumulate(np.where(is_observed, place, -1))[of_new])
        following = np.minimum.accumulate(np.where(is_observed, place, len(order))[::-1])[::-1]
        self.later = link(following[of_new])
        self.previous = link(of_new - 1)
        self.order = np.argsort(of_new)
        steps = np.concatenate([self.earlier.steps, self.later.steps, self.previous.steps])
        if (steps % 1).any() and (self._scalars(self.belief.root is not None)[0] < 0).any():
            raise DataError(
                "ar1(): rho may be negative, which means nothing between whole steps. Space "
                f"{self.family.time} as it was in the fit."
            )

    def _ranks(self) -> Array:
        """Each new row's number in its series, from 1. An incomplete row counts too."""
        groups = self.family.groups
        named = read_inputs(self.fitted.structure, self.prediction.source, groups)
        series = Grouping.observe(groups, named.frame).locate(named.frame)[0]
        ranks = np.zeros(len(named.present))
        ranks[named.present] = pd.Series(series).groupby(series).cumcount() + 1
        return ranks[self.prediction.inputs.present]

    def _scalars(self, centre: bool) -> tuple[Array, Array]:
        """ρ and σ: at the centre of the belief, or at each draw."""
        structure = self.fitted.structure
        hyper = self.belief.hyper_centre[None] if centre else self.belief.hyper
        if "rho" in self.family.fixed:
            rho = np.full(len(hyper), self.family.fixed["rho"])
        else:
            rho = structure.scalars[-1].transform.inverse(hyper[:, -1])
        return rho, np.exp(structure.log_sigma(hyper))

    def _bridge(self, rows: slice, rho: Array) -> tuple[Array, Array, Array]:
        return correlated_bridge(
            self.earlier.correlation(rho, rows), self.later.correlation(rho, rows)
        )

    def _shares(self, rows: slice, rho: Array) -> list[tuple[Array, Array]]:
        """For each side, the neighbours among the fit's rows, and the share of their residuals."""
        found = []
        for link, shares in zip((self.earlier, self.later), self._bridge(rows, rho), strict=False):
            others = np.maximum(link.rows[rows], 0)
            ratio = np.sqrt(self.fitted.data.weights[others]) / self.root_weights[rows]
            found.append((others, shares * ratio[:, None]))
        return found

    @property
    def is_normal(self) -> bool:
        """Whether the conditional mean has a normal distribution, with the sd `sd_at_mode`."""
        return self.belief.root is not None

    def _neighbours(self, rows: slice, rho: Array) -> list[tuple[Linear, Array]]:
        """For each side, minus the neighbours' residuals, and the share of those that carries."""
        fitted = self.fitted
        found = []
        for others, shares in self._shares(rows, rho):
            offset = fitted.rows.mu_offset[others] - fitted.data.y[others]
            matrix = fitted.structure.matrix(
                fitted.structure.parameters.mu, fitted.used_frame.take(others)
            )
            found.append((Linear(matrix, offset), shares))
        return found

    def mean_draws(self, rows: slice) -> Array:
        draws = self.prediction.linear_mu(rows).draws(self.belief)
        for neighbour, shares in self._neighbours(rows, self._scalars(False)[0]):
            draws = draws - shares * neighbour.draws(self.belief)
        return draws

    def mean_at_mode(self, rows: slice, rho: Array | None = None) -> Linear:
        """At one ρ, by default the estimate, the conditional mean is linear in the coefficients."""
        rho = self._scalars(True)[0] if rho is None else rho
        linear = self.prediction.linear_mu(rows)
        matrix, offset = linear.matrix, linear.offset
        for neighbour, shares in self._neighbours(rows, rho):
            matrix = _sum_of_rows(neighbour.matrix, -shares[:, 0], matrix)
            offset = offset - shares[:, 0] * neighbour.offset
        return replace(linear, matrix=matrix, offset=offset)

    def mean(self, rows: slice) -> Array:
        """What a table gives: for a mode, the value at the estimates."""
        if self.belief.root is None:
            return self.mean_draws(rows).mean(axis=1)
        return self.mean_at_mode(rows).centre(self.belief)

    def sd_at_mode(self, rows: slice) -> Array:
        """The sd of the conditional mean, with the uncertainty of ρ to first order."""
        sd = self.mean_at_mode(rows).sd(self.belief)
        if "rho" in self.family.fixed:
            return sd
        link, hyper = self.fitted.structure.scalars[-1].transform, self.belief.hyper_centre
        step = _STEP * scalar_covariance(self.fitted)[-1, -1] ** 0.5
        up, down = (
            self.mean_at_mode(rows, link.inverse(hyper[-1:] + h)).centre(self.belief)
            for h in (step, -step)
        )
        return np.hypot(sd, (up - down) / (2 * _STEP))

    def noise_sd(self, rows: slice, centre: bool) -> Array:
        rho, sigma = self._scalars(centre)
        return sigma * np.sqrt(self._bridge(rows, rho)[2]) / self.root_weights[rows, None]

    def noise_paths(self) -> Array:
        """All rows by draws. Within a gap, each new row is drawn given the one before it."""
        rho, sigma = self._scalars(False)
        generator = self.belief.stream.generator("responses")
        noise = np.zeros((self.prediction.size, len(rho)))
        for row in self.order:
            here = np.array([row])
            links = (link.correlation(rho, here)[0] for link in (self.previous, self.later))
            carry, _, variance = correlated_bridge(*links)
            noise[row] = np.sqrt(variance) * generator.standard_normal(len(rho))
            if (before := self.previous.rows[row] - len(self.fitted.data)) >= 0:
                noise[row] += carry * noise[before]
        return noise * sigma / self.root_weights[:, None]


class NonlinearForecast(Forecast):
    """A forecast about a non-linear mean, whose uncertainty always comes from draws."""

    is_normal = False

    def _conditional_mean(self, rows: slice, centre: bool) -> Array:
        belief, fitted = self.belief, self.fitted
        weights = belief.centre[:, None] if centre else belief.column_weights
        means = self.prediction.parameters(rows, centre)["mu"].T
        for others, shares in self._shares(rows, self._scalars(centre)[0]):
            fits = fitted.rows.take(others).predictors_at_draws(weights)["mu"]
            means = means + shares * (fitted.data.y[others] - fits).T
        return np.asarray(means)

    def mean_draws(self, rows: slice) -> Array:
        return self._conditional_mean(rows, centre=False)

    def mean(self, rows: slice) -> Array:
        return self._conditional_mean(rows, centre=self.belief.root is not None).mean(axis=1)


def _sum_of_rows(whole: ModelMatrix, factors: Array, part: ModelMatrix) -> ModelMatrix:
    """diag(factors)·whole + part, where `part` has no column that `whole` lacks."""
    identity = sparse.eye_array(whole.size, format="csr")
    into_dense = identity[part.dense_places][:, whole.dense_places]
    into_sparse = identity[part.sparse_places][:, whole.sparse_places]
    dense = factors[:, None] * whole.dense + part.dense @ into_dense
    thin = sparse.diags_array(factors, format="csr") @ whole.sparse + part.sparse @ into_sparse
    blocks = [(dense, whole.dense_places), (thin, whole.sparse_places)]
    return ModelMatrix(blocks, whole.rows, whole.size)


def forecast_mean(forecast: Forecast) -> Answer:
    """The expected response, given the residuals. Its band leaves out the errors to come."""
    prediction, belief = forecast.prediction, forecast.belief
    quantity = Quantity(prediction.size, forecast.mean_draws)
    if belief.root is not None:
        quantity = replace(
            quantity,
            centre=forecast.mean,
            sd=forecast.sd_at_mode if forecast.is_normal else None,
        )
    return prediction.answer("mu", quantity)


def forecast_response(forecast: Forecast, jointly: bool) -> Answer:
    """New responses, given the residuals. Only `jointly` are the rows' errors correlated."""
    fitted, prediction, belief = forecast.fitted, forecast.prediction, forecast.belief
    paths = forecast.noise_paths() if jointly and prediction.size else None

    def draws(rows: slice) -> Array:
        means = forecast.mean_draws(rows)
        if paths is not None:
            return means + paths[rows]
        noise = belief.stream.generator("responses", rows.start).standard_normal(means.shape)
        return means + forecast.noise_sd(rows, False) * noise

    def sd(rows: slice) -> Array:
        return np.hypot(forecast.sd_at_mode(rows), forecast.noise_sd(rows, True)[:, 0])

    assert fitted.structure.response is not None
    quantity = Quantity(
        prediction.size,
        draws,
        forecast.mean,
        sd if forecast.is_normal else None,
        df=constant(prediction.size, fitted.residual_df),
    )
    return prediction.answer(fitted.structure.response.variable, quantity)
