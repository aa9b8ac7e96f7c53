"""Successes among n trials whose chance is beta, with the mean μ and the precision θ.

The share of successes has the variance μ(1 − μ)/n · (θ + n)/(θ + 1).
"""

from typing import Any

import numpy as np
import scipy
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, ModelError
from bayesgam.families.base import Family
from bayesgam.families.beta import Beta
from bayesgam.families.links import UNIT_LINKS
from bayesgam.families.observed import Observations, Values
from bayesgam.families.shared.saturation import best_log_density
from bayesgam.state import Array, frozen

_MOST_TERMS = 1000  # of a tail that is differentiated


def refuse_single_trials(family: Family, name: str, data: Observations, parameter: str) -> None:
    if data.size.max() < 2 and parameter not in family.fixed:
        raise DataError(
            f"Each row of {name} is a single trial, from which {family.name} cannot tell "
            f"{parameter}. Use binomial, or give cbind(successes, failures)."
        )


@frozen("family beta_binomial")
class BetaBinomial(Family):
    """y is the share of successes among a row's trials."""

    name = "beta_binomial"
    aliases = ("betabinomial",)
    links = UNIT_LINKS
    extras = Beta.extras
    support = "cbind(successes, failures), or shares with the trials as weights"
    discrete = True
    has_trials = True
    repeats_rows = True
    new_weights_are_sizes = True
    joint_uncertainty = True

    def _shapes(self, ops: Any, at: Values) -> tuple[Any, Any]:
        success, failure = self.transform.log_probabilities(at["eta"], ops)
        return at["theta"] * ops.exp(success), at["theta"] * ops.exp(failure)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        wins, trials = _counts(data)
        return data.weights * _log_mass(ops, wins, trials, at["theta"], *self._shapes(ops, at))

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        """More than y successes is at most n − y − 1 failures."""
        wins, trials = _counts(data)
        if trials.max() > _MOST_TERMS:
            raise ModelError(
                f"{self.name} can be censored or truncated only up to {_MOST_TERMS} trials."
            )
        a, b = self._shapes(ops, at)
        below = _log_lower_tail(ops, wins, trials, at["theta"], a, b)
        above = _log_lower_tail(ops, np.maximum(trials - wins - 1, 0), trials, at["theta"], b, a)
        return below, ops.where(wins == trials, -np.inf, above)

    def distribution(self, data: Observations, at: Values) -> Any:
        a, b = self._shapes(NumericOps, at)
        return scipy.stats.betabinom(np.round(data.size).astype(np.int64), a + 1e-300, b + 1e-300)

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        return super().random(generator, data, at) / data.size

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        """SciPy sums each row's terms in a loop of its own, which is slow for many rows."""
        wins, trials, theta, a, b = np.broadcast_arrays(
            *_counts(data), at["theta"], *self._shapes(NumericOps, at)
        )
        below = np.zeros(wins.shape)
        for count in range(int(wins.max())):
            rows = wins > count
            shapes = theta[rows], a[rows], b[rows]
            below[rows] += np.exp(_log_mass(NumericOps, count, trials[rows], *shapes))
        upto = below + np.exp(_log_mass(NumericOps, wins, trials, theta, a, b))
        return np.minimum(below, 1), np.minimum(upto, 1)

    def variance(self, data: Observations, at: Values) -> Array:
        binomial = at["mu"] * (1 - at["mu"]) / data.size
        return binomial * (at["theta"] + data.size) / (at["theta"] + 1)

    def misfit(self, data: Observations, at: Values) -> Array:
        return -2 * self.log_density(NumericOps, data, at)

    def deviance(self, data: Observations, at: Values) -> Array:
        return 2 * best_log_density(self, self.log_density, data, at) + self.misfit(data, at)

    def allows(self, y: Array) -> Array:
        return (y >= 0) & (y <= 1)

    def weights_are_sizes(self, y: Array) -> bool:
        return True

    def check_response(self, name: str, data: Observations) -> None:
        refuse_single_trials(self, name, data, "theta")

    def start(self, data: Observations) -> Array:
        return (data.size * data.y + 0.5) / (data.size + 1)

    def escapes(self, data: Observations) -> Array | None:
        return 1.0 * (data.y == 1) - (data.y == 0)


def _counts(data: Observations) -> tuple[Array, Array]:
    """The numbers of successes and of trials."""
    return np.round(data.y * data.size), np.round(data.size)


def _log_mass(ops: Any, wins: Any, trials: Array, theta: Any, a: Any, b: Any) -> Any:
    """log C(n, k) B(k + a, n − k + b)/B(a, b), where θ = a + b."""
    losses = trials - wins
    ways = -np.log1p(trials) - special.betaln(wins + 1, losses + 1)
    rising = ops.gammaln(wins + a) - ops.gammaln(a) + (ops.gammaln(losses + b) - ops.gammaln(b))
    return ways + rising - (ops.gammaln(trials + theta) - ops.gammaln(theta))


def _log_lower_tail(ops: Any, wins: Array, trials: Array, theta: Any, a: Any, b: Any) -> Any:
    """log P(K ≤ k) as p(k)(1 + r(k)(1 + r(k − 1)(1 + ...))), where r(j) = p(j − 1)/p(j)."""
    nested: Any = 0.0
    for j in range(1, int(wins.max()) + 1):
        left = np.maximum(trials - j, 0)
        log_ratio = ops.log(j / (left + 1) * (b + left) / (a + (j - 1)))
        nested = ops.where(j <= wins, ops.softplus(nested + log_ratio), nested)
    return _log_mass(ops, wins, trials, theta, a, b) + nested
