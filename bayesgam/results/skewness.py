"""Detect answers for which a mode's normal distribution is a poor picture of the posterior.

Where the likelihood is skewed, the posterior's mean lies δ = −½·V·∇tr(V·information) from its mode,
to first order. Each of many small groups adds a little to δ, and they all add it to the intercept.
An answer is biased by its change along δ. That needs no draws, so poor draws cannot hide it, and it
is zero for a normal likelihood, however curved the answer is.
"""

import copy

import numpy as np

from bayesgam.results.belief import Belief
from bayesgam.results.fitted import Fitted
from bayesgam.state import Array

_QUARTILES_APART = 1.349  # in a normal's standard deviations


def is_skewed(fitted: Fitted, most: float) -> bool:
    """Whether any linear answer could be biased by more than `most` of its standard deviations."""
    return fitted.mean_less_mode[1] > most


def at_posterior_mean(fitted: Fitted, belief: Belief) -> Belief:
    """A mode's belief, with its centre moved by δ."""
    moved = copy.copy(belief)
    moved.centre = belief.centre + fitted.mean_less_mode[0]
    return moved


@np.errstate(all="ignore")
def bias_message(draws: Array, at_mode: Array, at_mean: Array, most: float) -> str | None:
    """For answers by draws: a warning, if one is biased by over `most` standard deviations."""
    quartiles = np.quantile(draws, [0.25, 0.75], axis=1)
    sds = (quartiles[1] - quartiles[0]) / _QUARTILES_APART
    biases = np.nan_to_num((at_mode - at_mean) / (sds + 1e-9 * np.abs(at_mode)))
    worst = biases[np.argmax(np.abs(biases))]
    if abs(worst) <= most:
        return None
    size = f"about {abs(worst):.1f}" if abs(worst) < 10 else "many"
    return (
        "A mode's normal approximation is poor for this answer: it is too "
        f"{'high' if worst > 0 else 'low'} by {size} standard deviations, as it can be with "
        "small groups or few events. Use sample()."
    )
