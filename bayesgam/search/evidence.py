"""Smoothing parameters and Bayes factors of blocks, in a weighted normal model.

The model is z ~ N(Xβ, φ/w), with β ~ N(0, φ/Σλⱼdⱼ). All of it follows from XᵀWX and XᵀWz, so a step
of the search costs no pass over the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from bayesgam.search.blocks import Block
from bayesgam.state import Array

_REACH = 1e8  # of a λ, each way from where the penalty matches the data's information
_GRID = np.logspace(-12, 4, 65)
_UNCOUNTED_ROWS = 5
_USUAL_GAIN = 1.0  # in log likelihood, which even those rows may contribute
_LONGEST_STEP = 20.0  # the factor by which a λ changes at most


@dataclass(frozen=True)
class Trial:
    """A block alone: its best λ, and there the log Bayes factor against no term."""

    block: Block
    smoothing: Array
    gain: float

    def part(self, residuals: Array, weights: Array) -> Array:
        """The fit to some residuals of the block and a constant."""
        gram, score = _centred_sums(self.block, residuals, weights)
        prior = self.smoothing @ self.block.penalties + 1e-10 * np.abs(np.diag(gram))
        values = self.block.columns @ np.linalg.solve(gram + np.diag(prior), score)
        return values + np.average(residuals - values, weights=weights)


def gram_of(columns: Array | sparse.csr_array, weights: Array) -> Array:
    if sparse.issparse(columns):
        return (columns.T @ (sparse.diags_array(weights) @ columns)).toarray()
    scaled = columns * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def inverse_of(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and its log determinant."""
    factor = linalg.cholesky(matrix, check_finite=False)
    upper = np.triu(linalg.lapack.dpotri(factor)[0])
    return upper + np.triu(upper, 1).T, 2 * float(np.log(np.diag(factor)).sum())


def natural_smoothing(penalties: Array, information: Array) -> Array:
    """For each penalty, the λ at which its loosest direction matches the data's information."""
    seen = penalties > 0
    return np.max(np.where(seen, information / np.where(seen, penalties, 1), 0), axis=1) + 1e-300


def fellner_schall(
    penalties: Array, smoothing: Array, beta: Array, variances: Array, scale: float, natural: Array
) -> Array:
    """The next λ, by the fixed point of Wood and Fasiolo (2017). `variances` is diag(V)/φ."""
    freedom = penalties @ np.maximum(1 / (smoothing @ penalties) - variances, 0)
    ratio = scale * freedom / np.maximum(penalties @ beta**2, 1e-300)
    moved = smoothing * np.clip(ratio, 1 / _LONGEST_STEP, _LONGEST_STEP)
    return np.clip(moved, natural / _REACH**1.5, natural * _REACH)


def _centred_sums(block: Block, residuals: Array, weights: Array) -> tuple[Array, Array]:
    """XᵀWX and XᵀWr, for columns from which their weighted means are taken."""
    totals = block.columns.T @ weights
    gram = gram_of(block.columns, weights) - np.outer(totals, totals) / weights.sum()
    return gram, block.columns.T @ (weights * (residuals - np.average(residuals, weights=weights)))


def try_block(block: Block, residuals: Array, weights: Array, scale: float) -> Trial:
    """How well a block explains residuals, beside a constant and with the other terms fixed.

    The few rows that gain most do not count, lest a term be taken for fitting some outliers.
    """
    best = _best_smoothing(block, residuals, weights, scale)
    if best.gain <= 0:
        return best
    before = residuals - np.average(residuals, weights=weights)
    by_row = weights * (before**2 - (residuals - best.part(residuals, weights)) ** 2) / (2 * scale)
    luckiest = np.sort(by_row)[::-1][: min(_UNCOUNTED_ROWS, len(by_row) // 50)]
    return replace(best, gain=best.gain - float(np.maximum(luckiest - _USUAL_GAIN, 0).sum()))


def _best_smoothing(block: Block, residuals: Array, weights: Array, scale: float) -> Trial:
    penalties, (gram, score) = block.penalties, _centred_sums(block, residuals, weights)
    natural = natural_smoothing(penalties, np.abs(np.diag(gram)))

    # With the λ in a fixed ratio, one eigendecomposition gives the Bayes factor at every size.
    sizes = (natural @ penalties) ** -0.5
    values, vectors = linalg.eigh(gram * sizes * sizes[:, None], check_finite=False, driver="evd")
    values, squares = np.maximum(values, 0), (vectors.T @ (score * sizes)) ** 2 / scale
    gains = (squares / (values + _GRID[:, None]) - np.log1p(values / _GRID[:, None])).sum(1) / 2
    best = Trial(block, natural * _GRID[gains.argmax()], float(gains.max()))

    smoothing, last = best.smoothing, -np.inf
    for _ in range(8 if len(penalties) > 1 and best.gain > 0.1 else 0):
        prior = smoothing @ penalties
        try:
            covariance, log_determinant = inverse_of(gram + np.diag(prior))
        except np.linalg.LinAlgError:
            break
        beta = covariance @ score
        gain = (score @ beta / scale - log_determinant + np.log(prior).sum()) / 2
        if gain > best.gain:
            best = Trial(block, smoothing, float(gain))
        if abs(gain - last) < 0.05:
            break
        last = gain
        smoothing = fellner_schall(penalties, smoothing, beta, np.diag(covariance), scale, natural)
    return best


def drop_weak(
    places: Sequence[Array], least: Sequence[float], beta: Array, covariance: Array, prior: Array
) -> list[float | None]:
    """Each block's log Bayes factor given the others, or None where it is dropped.

    The block that falls furthest short of its `least` goes first, and the others are then judged
    without it, so that of two alike terms one stays. The factor is Savage and Dickey's: the prior
    density at zero over the posterior's. `covariance` and `prior` include the scale.
    """
    beta, covariance = beta.copy(), covariance.copy()

    def gain(own: Array) -> float:
        part = covariance[np.ix_(own, own)] * np.sqrt(np.outer(prior[own], prior[own]))
        values, vectors = linalg.eigh(part, check_finite=False)
        values, along = np.maximum(values, 1e-14), vectors.T @ (beta[own] * np.sqrt(prior[own]))
        return float(np.sum(along**2 / values + np.log(values)) / 2)

    gains: list[float | None] = [gain(own) for own in places]
    weak = {k: found for k, found in enumerate(gains) if found is not None and found < least[k]}
    while weak:
        worst = min(weak, key=lambda k: weak[k] - least[k])
        own, gains[worst] = places[worst], None
        sizes = np.sqrt(np.abs(covariance[own, own])) + 1e-150
        across = covariance[:, own] / sizes
        shift = across @ linalg.pinvh(across[own] / sizes[:, None], check_finite=False)
        beta -= shift @ (beta[own] / sizes)
        covariance -= shift @ across.T
        again = {k: gain(places[k]) for k in weak if k != worst}
        for k, found in again.items():
            gains[k] = found
        weak = {k: found for k, found in again.items() if found < least[k]}
    return gains
