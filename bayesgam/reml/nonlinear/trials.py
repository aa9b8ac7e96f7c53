"""Fit a non-linear model roughly from one start, and see what the data tell there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.linalg.arrow import plus_diagonal
from bayesgam.linalg.factor import Factorization, damped
from bayesgam.observations.nonlinear.mean import Guess, NonlinearMean
from bayesgam.observations.nonlinear.rows import NonlinearRows
from bayesgam.observations.nonlinear.surface import Surface
from bayesgam.problem.problem import Problem
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.reml.criteria import Evaluation, Laplace
from bayesgam.reml.nonlinear.optima import Optimum
from bayesgam.reml.nonlinear.pooled import Pooled
from bayesgam.reml.pirls import GaussianPrior, penalized_irls
from bayesgam.reml.start import begin, check_rows
from bayesgam.reml.unbounded import INTERVAL_DROP
from bayesgam.state import Array

_SD_OF_LOG, _SD_OF_SHARE = 2.5, 1.5  # of the weak priors under those links
_SPREADS, _ERRORS, _MOST_SPREADS = 5, 10, 1000  # that the sd of any other weak prior spans
_ROUNDING = 1e-4  # of a corner, as a share of the rows' distances from it
_WELL_KNOWN = 0.005  # the share of a coefficient's precision that its weak prior gives
_FAR_ERRORS, _FARTHEST = (
    8,
    30,
)  # how far a profile goes: in standard errors, and at most in prior sds
_NO_DROP = 0.05  # in log likelihood, below which there is no optimum short of infinity


def first_guess(problem: Problem, optimum: Optimum) -> Guess:
    """From an optimum of the pooled problem."""
    pooled = Pooled(problem, len(problem.data))
    mean, values = pooled.mean, pooled.values_at(optimum.typical)
    calculator = mean.calculator(NumericOps, lambda name, x: 0.0)
    with np.errstate(all="ignore"):
        calculator.value(mean.tree, values)
        linked = {name: mean.link(name)(values[name]) for name in mean.predictors}
    sizes = [np.sqrt(np.mean(np.square(gap))) for gap in calculator.gaps]
    jets = {name: Jet.variable(linked[name], k, 1) for k, name in enumerate(mean.predictors)}
    eta = pooled.evaluate(mean.on_own_scales(NumericOps, jets))
    spreads = _spreads(problem, mean, eta, optimum.typical)
    rounding = tuple(float(_ROUNDING * size) or _ROUNDING for size in sizes)
    return Guess(optimum.typical, spreads, _prior_sds(mean, spreads, {}), rounding)


def _spreads(
    problem: Problem, mean: NonlinearMean, eta: Jet, typical: Mapping[str, float]
) -> dict[str, float]:
    """`eta` is a jet in the predictors. One that does not move it gets its own size."""
    found = {}
    for k, name in enumerate(mean.predictors):
        with np.errstate(all="ignore"):
            slope = np.sqrt(np.mean(np.square(eta.derivative(k))))
            spread = problem.structure.mu_predictor.spread / slope
        if not 0 < spread < np.inf:
            spread = abs(typical.get(name, 0.0)) or 1.0
        found[name] = float(spread if mean.link(name).name == "identity" else min(spread, 1.0))
    return found


def _prior_sds(
    mean: NonlinearMean, spreads: Mapping[str, float], errors: Mapping[str, float]
) -> dict[str, float]:
    """Without a link, a prior is also far wider than its parameter's standard error."""
    sds = {}
    for name, link in mean.links.items():
        wide = min(_ERRORS * errors.get(name, 0.0), _MOST_SPREADS * spreads[name])
        linked = _SD_OF_LOG if link == "log" else _SD_OF_SHARE
        sds[name] = max(_SPREADS * spreads[name], wide) if link == "identity" else linked
    return sds


@dataclass(frozen=True, eq=False)
class Trial:
    """A model under its weak priors, at a rough maximum of its marginal likelihood."""

    optimum: Optimum
    flat: Problem  # without those priors
    criterion: Laplace
    at: Evaluation

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, optimum: Optimum, assembly: Assembly) -> "Trial":
        flat = Problem(assembly)
        check_rows(flat)
        problem = with_weak_priors(flat)
        criterion = Laplace(problem, problem.priors.precision, restricted=False)
        search, point = begin(criterion)
        return cls(optimum, flat, criterion, search.descend(point, tolerance=0.05).at)

    @property
    def surface(self) -> Surface:
        assert isinstance(self.flat.rows, NonlinearRows)
        return self.flat.rows.surface

    @cached_property
    def weights(self) -> Array:
        return self.flat.structure.column_weights(self.at.inner.beta)

    @cached_property
    def typical(self) -> dict[str, float]:
        etas = self.surface.predictors(self.weights)
        return {name: float(etas[name].mean()) for name in self.optimum.typical}

    @property
    def arguments(self) -> Mapping[str, Array]:
        return self.surface.tangent(self.weights, order=1).arguments

    @cached_property
    def _factors(self) -> dict[bool, Factorization]:
        """Of the coefficients' precision, by whether it lacks the weak priors."""
        theta = self.at.hyper[self.criterion.scalars]
        information = self.flat.likelihood.expand(self.at.inner.beta, theta, True).information
        whole = information + self.criterion.prior(self.at.hyper).precision
        return {False: damped(whole), True: damped(plus_diagonal(whole, -self._weak))}

    def errors(self, is_flat: bool) -> dict[str, float]:
        """The standard errors of the `typical` values, with or without the weak priors."""
        factor = self._factors[is_flat]
        found = {}
        for name in self.typical:
            matrix = self.surface.matrices[name]
            level = matrix.transpose_dot(np.full(matrix.rows, 1 / matrix.rows))
            found[name] = float(np.sqrt(np.abs(level @ factor.solve(level))))
        return found

    def guess(self) -> Guess:
        """A better one than that from which it started."""
        mean = self.surface.mean
        assert mean.guess is not None
        eta = self.surface.tangent(self.weights, order=1).eta
        spreads = _spreads(self.flat, mean, eta, self.typical)
        drops = {name: self._least_drop(name) for name in mean.links}
        undetermined = tuple(name for name in drops if drops[name] < INTERVAL_DROP)
        errors = {k: v for k, v in self.errors(is_flat=True).items() if k not in undetermined}
        return replace(
            mean.guess,
            typical=self.typical,
            spreads=spreads,
            prior_sds=_prior_sds(mean, spreads, errors),
            undetermined=undetermined,
            held=tuple(name for name in drops if drops[name] < _NO_DROP),
        )

    @cached_property
    def _weak(self) -> Array:
        """The precision of each coefficient's weak prior."""
        return self.criterion.problem.priors.precision - self.flat.priors.precision

    def _least_drop(self, parameter: str) -> float:
        """How far the profile likelihood of its flat coefficients falls far out, at the least."""
        drops = [np.inf]
        for place in self.flat.flat_places(parameter):
            unit = 1.0 * (np.arange(len(self._weak)) == place)
            sd = self._weak[place] ** -0.5
            if self.at.inner.curvature.solve(unit)[place] > _WELL_KNOWN * sd**2:
                error = np.sqrt(np.abs(self._factors[True].solve(unit)[place]))
                far = np.clip(_FAR_ERRORS * error, 2 * sd, _FARTHEST * sd)
                stops = np.geomspace(sd / 4, far, 1 + round(np.log2(4 * far / sd)))
                drops += [self._drop_along(place, way * stops) for way in (-1, 1)]
        return min(drops)

    @np.errstate(all="ignore")
    def _drop_along(self, place: int, moves: Array) -> float:
        """Hold a coefficient ever further out, by a stiff prior, and fit the others each time.

        The result is infinite if the likelihood falls below a 95% interval's on the way.
        """
        inner, prior = self.at.inner, self.criterion.prior(self.at.hyper)
        theta, likelihood = self.at.hyper[self.criterion.scalars], self.criterion.likelihood
        is_held = np.arange(len(inner.beta)) == place
        stiff = plus_diagonal(prior.precision, 1e8 * self._weak * is_held)

        def loss(beta: Array) -> float:
            weak = self._weak @ (beta - prior.mean) ** 2 / 2
            return float(prior.cost(beta) - weak - likelihood.value(beta, theta))

        beta, drop = inner.beta, np.inf
        for value in inner.beta[place] + moves:
            held = GaussianPrior(stiff, np.where(is_held, value, prior.mean))
            try:
                beta = penalized_irls(likelihood, held, theta, beta, most_steps=30).beta
            except np.linalg.LinAlgError:
                return np.inf
            has_arrived = abs(beta[place] - value) < 0.05 * abs(moves[0])
            if not (has_arrived and (drop := loss(beta) - loss(inner.beta)) < INTERVAL_DROP):
                return np.inf
        return drop
