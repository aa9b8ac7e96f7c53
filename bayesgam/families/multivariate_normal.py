"""Several responses with correlated normal errors, whose covariance is Σ over the weight."""

import itertools
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import FormulaError, listing
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.families.shared.outcomes import Outcomes
from bayesgam.families.shared.several import SeveralPredictors
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table

LKJ_SHAPE = 2.0


@frozen("family multivariate_normal")
class MultivariateNormal(SeveralPredictors):
    """Σ is made of a σ for each response and a ρ for each pair i < j.

    That ρ is the partial correlation given the responses before i. Any values between −1 and 1
    then give a valid Σ, and independent beta priors on them are the LKJ prior, which treats all
    responses alike (Lewandowski, Kurowicka and Joe 2009).
    """

    spreads: tuple[float, ...] = ()  # each response's sd, which is the unit of its σ's prior

    name = "multivariate_normal"
    dispersed = True

    def for_responses(self, names: tuple[str, ...], spreads: tuple[float, ...]) -> Self:
        """The family for responses with these names and standard deviations."""
        return replace(self, layout=Outcomes(names), spreads=spreads)

    @cached_property
    def _names(self) -> list[str]:
        """The responses' names, without the slash that PyMC and netCDF refuse in a name."""
        return [name.replace("/", "÷") for name in self.layout.names]

    @cached_property
    def _sigmas(self) -> list[Parameter]:
        return [
            Parameter(f"sigma_{name}", "log", float(np.log(spread)), half_t_unit=spread)
            for name, spread in zip(self._names, self.spreads, strict=True)
        ]

    @cached_property
    def _partials(self) -> dict[tuple[int, int], Parameter]:
        names, found = self._names, {}
        for i, j in itertools.combinations(range(len(names)), 2):
            name = "_".join(["rho", names[i], names[j], *["given"] * bool(i), *names[:i]])
            shape = LKJ_SHAPE + (len(names) - 2 - i) / 2
            sd = float(np.sqrt(2 * special.polygamma(1, shape)))  # of the beta's logit
            found[i, j] = Parameter(name, "logit", 0.0, sd, -1.0, 1.0, beta_shape=shape)
        return found

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*super().parameters, *self._sigmas, *self._partials.values())

    def predictor_spreads(self) -> dict[str, float]:
        shared = [min(self.spreads[k] for k in members) for members in self.layout.shared]
        means = dict(zip(self.layout.parameters, [*self.spreads, *shared], strict=True))
        return super().predictor_spreads() | means

    def first_guesses(self, data: Observations) -> dict[str, float]:
        means = np.average(data.responses, axis=0, weights=data.weights)
        return dict(zip(self.layout.parameters[1:], means[1:].tolist(), strict=False))

    def summary_line(self, frame: Table) -> str:
        names = self.layout.names
        numbers = f"; labels with .1 are of {names[1]}" * self.layout.numbered
        return f"Responses: {listing(names, 50)}{numbers}"

    def _whiten(self, ops: Any, gaps: list[Any], at: Values) -> tuple[list[Any], Any]:
        """L⁻¹·gaps and log|L|, for Σ = LLᵀ. Each response is regressed on the earlier in turn."""
        scores: list[Any] = []
        log_determinant: Any = 0.0
        for j, (gap, sigma) in enumerate(zip(gaps, self._sigmas, strict=True)):
            score = gap / at[sigma.name]
            log_determinant = log_determinant + ops.log(at[sigma.name])
            for i in range(j):
                rho = at[self._partials[i, j].name]
                log_left = ops.log1p(-rho * rho) / 2
                score = (score - rho * scores[i]) * ops.exp(-log_left)
                log_determinant = log_determinant + log_left
            scores.append(score)
        return scores, log_determinant

    def _gaps(self, data: Observations, at: Values) -> list[Any]:
        return [data.responses[:, k] - eta for k, eta in enumerate(self.layout.etas(at))]

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        scores, log_determinant = self._whiten(ops, self._gaps(data, at), at)
        constant = len(scores) * (np.log(data.weights) - LOG_2PI)
        return (constant - data.weights * sum(z * z for z in scores)) / 2 - log_determinant

    def _correlation_root(self, at: Values) -> Array:
        """The Cholesky factor of the correlations, on two new last axes."""
        shape = np.broadcast_shapes(*(np.shape(at[p.name]) for p in self._partials.values()))
        count = len(self._names)
        root = np.zeros((*shape, count, count))
        for j in range(count):
            left: Any = 1.0  # the length of the rest of the row
            for i in range(j):
                rho = at[self._partials[i, j].name]
                root[..., j, i] = left * rho
                left = left * np.sqrt(1 - rho**2)
            root[..., j, j] = left
        return root

    def _sds(self, data: Observations, at: Values) -> Array:
        sds = [at[sigma.name] / np.sqrt(data.weights) for sigma in self._sigmas]
        return np.stack(np.broadcast_arrays(*sds), axis=-1)

    def outcome_mean(self, name: str, at: Values) -> Array:
        return self.layout.eta(self.layout.names.index(name), at)

    def variance(self, data: Observations, at: Values) -> Array:
        """The variances, with the responses along a new last axis."""
        return self._sds(data, at) ** 2

    def reported(self, at: Values) -> dict[str, Any]:
        if any(parameter.name not in at for parameter in self._partials.values()):
            return super().reported(at)
        found = {sigma.name: at[sigma.name] for sigma in self._sigmas if sigma.name in at}
        root = self._correlation_root(at)
        for i, j in self._partials:
            correlation = np.sum(root[..., i, :] * root[..., j, :], axis=-1)
            found[f"cor {self._names[i]}, {self._names[j]}"] = correlation
        return found

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        """New responses, which lie along a new last axis."""
        means = np.stack(np.broadcast_arrays(*self.layout.etas(at)), axis=-1)
        sds = self._sds(data, at)
        noise = generator.standard_normal(np.broadcast_shapes(means.shape, sds.shape))
        return means + sds * (self._correlation_root(at) @ noise[..., None])[..., 0]

    def deviance(self, data: Observations, at: Values) -> Array:
        """The squared Mahalanobis distance."""
        scores, _ = self._whiten(NumericOps, self._gaps(data, at), at)
        return data.weights * sum(z * z for z in scores)

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        """The distribution function of the squared Mahalanobis distance, which is χ²."""
        share = special.chdtr(len(self._names), self.deviance(data, at))
        return share, share

    def outcome_residuals(self, data: Observations, at: Values, kind: str) -> Array:
        """Deviance residuals are made independent by the symmetric root of the correlations."""
        gaps = np.stack(self._gaps(data, at), axis=-1)
        if kind in ("response", "working"):
            return gaps
        scores = gaps / self._sds(data, at)
        if kind != "deviance":
            return scores
        vectors, values, _ = np.linalg.svd(self._correlation_root(at))
        return ((vectors / values[..., None, :]) @ vectors.mT @ scores[..., None])[..., 0]


@frozen("family mvn")
class Mvn(MultivariateNormal):
    """mgcv's spelling, with its labels."""

    d: float = 2.0

    name = "mvn"
    positional = "d"

    def for_responses(self, names: tuple[str, ...], spreads: tuple[float, ...]) -> Self:
        if len(names) != self.d:
            raise FormulaError(
                f"mvn(d={self.d:g}) needs {self.d:g} responses, but the formulas have "
                f"{listing(names)}. Write mvn(d={len(names)})."
            )
        return replace(self, layout=Outcomes(names, numbered=True), spreads=spreads)
