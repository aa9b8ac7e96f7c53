"""A mode's normal stand-in for a horseshoe, in the manner of expectation propagation.

Without its own prior, a coefficient has the likelihood exp(pull·β − information·β²/2), given all
other priors. Under the horseshoe its posterior mean is then a one-dimensional integral, and it gets
the normal prior that gives the same mean. τ follows from the product of those integrals.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from bayesgam.linalg.arrow import Covariance
from bayesgam.linalg.factor import Factorization, damped
from bayesgam.reml.criteria import Criterion
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.pirls import InnerFit, penalized_irls
from bayesgam.state import Array
from bayesgam.structure.structure import Structure

_LOG_SCALES = np.arange(-9, 16, 0.25)  # the nodes of the integrals over log ψ
_LOG_PRIOR = -np.logaddexp(_LOG_SCALES, -_LOG_SCALES)  # of a half-Cauchy ψ, up to a constant
_ROUNDS = 30
_SWEEPS = 10  # in a round, between searches for the other hyperparameters
_DAMPING = 0.6
_SETTLED = 0.01  # the most that a sweep moves any coefficient, in its standard deviations


@dataclass(frozen=True)
class Sites:
    """The coefficients under such priors, with the places of their log τ and log ψ."""

    places: Array
    taus: Array
    locals: Array
    weights: Array

    @classmethod
    def of(cls, structure: Structure) -> "Sites | None":
        parts = []
        for placed in structure.penalized:
            if placed.term.penalty and (penalty := placed.term.penalty.local) and penalty.adapts:
                taus = np.full(penalty.rank, placed.hyper[0])
                parts.append((placed.penalized, taus, placed.hyper[1:], penalty.weights))
        return cls(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

    def cavities(self, hyper: Array, beta: Array, covariance: Covariance) -> "Cavities":
        variances = covariance.diagonal()[self.places]
        precisions = self.weights * np.exp(-2 * (hyper[self.taus] + hyper[self.locals]))
        information = np.maximum(1 / variances - precisions, 1e-10 * precisions)
        return Cavities(beta[self.places] / variances, information, self.weights)


@dataclass(frozen=True)
class Cavities:
    """What the data and the other priors say of each coefficient."""

    pulls: Array
    information: Array
    weights: Array

    def take(self, mask: Array) -> "Cavities":
        return Cavities(self.pulls[mask], self.information[mask], self.weights[mask])

    def at_nodes(self, log_tau: Array | float) -> tuple[Array, Array, Array]:
        """Coefficients by nodes: the log weight, the prior variance and the share shrunk away."""
        log_sd = np.reshape(log_tau, (-1, 1)) + _LOG_SCALES
        variances = np.exp(2 * log_sd) / self.weights[:, None]
        shrunk = 1 / (1 + variances * self.information[:, None])
        squares = self.pulls[:, None] ** 2 * variances * shrunk
        return _LOG_PRIOR + (np.log(shrunk) + squares) / 2, variances, shrunk

    def best_log_tau(self, near: float) -> float:
        """The mode of log τ under a flat prior on τ. At τ = 0, weak data would give no band."""

        def loss(log_tau: float) -> float:
            return -special.logsumexp(self.at_nodes(log_tau)[0], axis=1).sum() - log_tau

        bounds = near - 2, near + 2
        return scipy.optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3}).x

    def matching_variances(self, log_tau: Array) -> Array:
        """Of the normal priors that give the horseshoe's posterior means."""
        log_weights, variances, shrunk = self.at_nodes(log_tau)
        shares = special.softmax(log_weights, axis=1) * shrunk
        return np.sum(shares * variances, axis=1) / shares.sum(axis=1)

    def missed_variances(self, log_tau: Array) -> Array:
        """What the horseshoe's posterior variances have beyond those under such normal priors."""
        log_weights, variances, shrunk = self.at_nodes(log_tau)
        shares, means = (
            special.softmax(log_weights, axis=1),
            self.pulls[:, None] * variances * shrunk,
        )
        centres = np.sum(shares * means, axis=1, keepdims=True)
        return np.sum(shares * (means - centres) ** 2, axis=1)


def adapt_local_scales(search: Search, point: Point) -> Point:
    """Move the offsets of the search's space, where τ and ψ are held, until they suit the fit."""
    structure = search.criterion.problem.structure
    if (sites := Sites.of(structure)) is None:
        return point
    is_free = np.isnan(structure.per_penalty("fixed"))
    for _ in range(_ROUNDS):
        hyper, beta, first_move = _sweeps(search, point, sites, is_free)
        space = search.space
        search.space = replace(space, offset=space.offset + hyper - point.at.hyper)
        if (moved := search.evaluate(point.x, [beta, point.at.inner.beta])) is None:
            search.space = space
            break
        point = search.descend(moved, tolerance=0.01)
        if first_move < _SETTLED:
            return point
    search.is_settled = first_move < 10 * _SETTLED
    return point


def _sweeps(
    search: Search, point: Point, sites: Sites, is_free: Array
) -> tuple[Array, Array, float]:
    """New hyperparameters and coefficients, and how far the first sweep moved those."""
    criterion, inner, hyper = search.criterion, point.at.inner, point.at.hyper.copy()
    counts = np.bincount(sites.locals)[sites.locals]  # categories may share a scale
    moves = []
    for _ in range(_SWEEPS):
        covariance = _covariance(criterion, hyper, inner)
        cavities = sites.cavities(hyper, inner.beta, covariance)
        before = hyper[sites.taus] + hyper[sites.locals]
        for place in filter(is_free.__getitem__, np.unique(sites.taus)):
            hyper[place] = cavities.take(sites.taus == place).best_log_tau(hyper[place])
        wanted = np.log(cavities.matching_variances(hyper[sites.taus]) * sites.weights) / 2
        log_scales = before + _DAMPING * (wanted - before) - hyper[sites.taus]
        hyper[sites.locals] = np.bincount(sites.locals, log_scales / counts)[sites.locals]
        beta, prior = inner.beta, criterion.prior(hyper)
        inner = penalized_irls(criterion.likelihood, prior, hyper[criterion.scalars], beta)
        moves.append(np.max(np.abs(inner.beta - beta) / np.sqrt(covariance.diagonal())))
        if moves[-1] < max(_SETTLED, moves[0] / 10):
            break
    return hyper, inner.beta, float(moves[0])


def _covariance(criterion: Criterion, hyper: Array, inner: InnerFit) -> Covariance:
    """From the expected information. Under heavy tails the observed one would never settle."""
    likelihood = criterion.likelihood
    if likelihood.quadratic:
        return inner.curvature.inverse
    information = likelihood.expand(inner.beta, hyper[criterion.scalars], expected=True).information
    return damped(information + criterion.prior(hyper).precision).inverse


def missed_root(structure: Structure, hyper: Array, beta: Array, factor: Factorization) -> Array:
    """A root of what the uncertainty of the local scales adds to the covariance."""
    if (sites := Sites.of(structure)) is None:
        return np.empty((structure.size, 0))
    missed = sites.cavities(hyper, beta, factor.inverse).missed_variances(hyper[sites.taus])
    columns = factor.solve(1.0 * (np.arange(structure.size)[:, None] == sites.places))
    return columns * np.sqrt(missed) / columns[sites.places, np.arange(len(missed))]
