"""A quick fit of an intercept and some blocks, with approximate smoothing parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesgam.search.evidence import (
    Trial,
    drop_weak,
    fellner_schall,
    gram_of,
    inverse_of,
    natural_smoothing,
)
from bayesgam.search.working import Quadratic, Working
from bayesgam.state import Array

_MOST_PASSES = 8
_MOST_UPDATES = 10  # of the smoothing parameters, in each pass
_SETTLED = 0.2  # a gain in log likelihood


@dataclass(frozen=True)
class Additive:
    """Fitted terms, each with its λ and its log Bayes factor when it was last judged."""

    terms: list[Trial]
    places: list[Array]
    beta: Array
    covariance: Array  # over the scale
    prior: Array  # the diagonal of the prior precision, times the scale
    scale: float
    eta: Array
    at: Quadratic

    def part(self, place: int) -> Array:
        """One term's part of the predictor."""
        return self.terms[place].block.columns @ self.beta[self.places[place]]

    def evidence(self, working: Working, scale: float) -> float:
        """The log marginal likelihood at a given φ, up to a constant, by Laplace's method."""
        fit = working.value(self.eta) - self.beta @ (self.prior * self.beta) / 2
        volume = np.log(self.prior[1:]).sum() + np.linalg.slogdet(self.covariance)[1]
        return float(fit / scale + volume / 2)

    def without_weak(self, least: Sequence[float]) -> list[Trial]:
        """The terms whose log Bayes factors, given the others, reach their `least`."""
        covariance, prior = self.covariance * self.scale, self.prior / self.scale
        gains = drop_weak(self.places, least, self.beta, covariance, prior)
        pairs = zip(self.terms, gains, strict=True)
        return [Trial(t.block, t.smoothing, gain) for t, gain in pairs if gain is not None]


class _Design:
    """The columns of all blocks side by side, after the intercept's."""

    def __init__(self, terms: Sequence[Trial], rows: int) -> None:
        blocks = [np.ones((rows, 1)), *(term.block.columns for term in terms)]
        ends = np.cumsum([block.shape[1] for block in blocks])
        places = np.split(np.arange(ends[-1]), ends[:-1])
        self.places, self.size = places[1:], int(ends[-1])
        is_sparse = np.repeat([*map(sparse.issparse, blocks)], [*map(len, places)])
        self._dense_places = np.flatnonzero(~is_sparse)
        self._sparse_places = np.flatnonzero(is_sparse)
        self._dense = np.hstack([block for block in blocks if not sparse.issparse(block)])
        parts = [sparse.csr_array((rows, 0)), *filter(sparse.issparse, blocks)]
        self._sparse = sparse.hstack(parts, format="csr")

    def dot(self, beta: Array) -> Array:
        return self._dense @ beta[self._dense_places] + self._sparse @ beta[self._sparse_places]

    def transpose_dot(self, values: Array) -> Array:
        found = np.empty(self.size)
        found[self._dense_places] = values @ self._dense
        found[self._sparse_places] = self._sparse.T @ values
        return found

    def gram(self, weights: Array) -> Array:
        first, second = self._dense_places, self._sparse_places
        found = np.empty((self.size, self.size))
        found[np.ix_(first, first)] = gram_of(self._dense, weights)
        found[np.ix_(second, second)] = gram_of(self._sparse, weights)
        across = (sparse.diags_array(weights) @ self._sparse).T @ self._dense
        found[np.ix_(second, first)], found[np.ix_(first, second)] = across, across.T
        return found


def fit_additive(terms: Sequence[Trial], working: Working, eta: Array, scale: float) -> Additive:
    """Fit by penalized IRLS from a predictor and a scale, with λ chosen in each working model."""
    design, terms = _Design(terms, len(working)), list(terms)
    for _ in range(1 if working.is_exact else _MOST_PASSES):
        at = working.quadratic(eta)
        terms, beta, covariance, prior, scale = _smooth(design, terms, working, eta, at, scale)
        before, step = working.value(eta), design.dot(beta) - eta
        # A new penalty may well lower the likelihood, but only an overshoot does so by much.
        least = before - beta @ (prior * beta) - scale * len(beta)
        trials = (eta + share * step for share in (1, 0.5, 0.2, 0.05))
        eta = next((trial for trial in trials if working.value(trial) > least), eta)
        working.update_scalars(eta)
        if at.weights @ step**2 < 10 * _SETTLED * scale:
            break
    at = working.quadratic(eta)
    return Additive(terms, design.places, beta, covariance, prior, scale, eta, at)


def _smooth(
    design: _Design, terms: list[Trial], working: Working, eta: Array, at: Quadratic, scale: float
) -> tuple[list[Trial], Array, Array, Array, float]:
    """The terms with new λ, and then β, V/φ, the prior's diagonal and φ in one working model."""
    centre = np.average(eta + at.residuals, weights=at.weights)
    response = eta + at.residuals - centre
    gram, score = design.gram(at.weights), design.transpose_dot(at.weights * response)
    total, last = at.weights @ response**2, -np.inf
    information = np.diag(gram)
    natural = [
        natural_smoothing(term.block.penalties, information[own])
        for term, own in zip(terms, design.places, strict=True)
    ]
    for _ in range(_MOST_UPDATES):
        prior = np.concatenate([[0.0], *(t.smoothing @ t.block.penalties for t in terms)])
        prior[1:] += 1e-10 * information[1:]  # which keeps collinear terms apart in an exact fit
        covariance, log_determinant = inverse_of(gram + np.diag(prior))
        beta, variances = covariance @ score, np.diag(covariance)
        misfit = max(total - score @ beta, 0)
        scale = working.scale(misfit - beta @ (prior * beta), design.size - prior @ variances)
        value = (np.log(prior[1:]).sum() - log_determinant - misfit / scale) / 2
        value -= len(working) * np.log(scale) / 2
        if abs(value - last) < _SETTLED:
            break
        last = value
        terms = [
            Trial(
                term.block,
                fellner_schall(
                    term.block.penalties, term.smoothing, beta[own], variances[own], scale, level
                ),
                term.gain,
            )
            for term, own, level in zip(terms, design.places, natural, strict=True)
        ]
    beta[0] += centre
    return terms, beta, covariance, prior, scale
