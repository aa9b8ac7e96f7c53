"""Detect answers for which a mode's normal distribution is a poor picture of the posterior.

Where the likelihood is skewed, the posterior's mean lies δ = −½·V·∇tr(V·information) from its mode,
to first order. Each of many small groups adds a little to δ, and they all add it to the intercept.
An answer is biased by its change along δ. That needs no draws, so poor draws cannot hide it, and it
is zero for a normal likelihood, however curved the answer is.
"""

import copy

import numpy as np

from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.state import Array

_QUARTILES_APART = 1.349  # in a normal's standard deviations
_MOST_IN_CHECK = 1.5  # standard deviations


def is_skewed(fitted: Fitted, most: float) -> bool:
    """Whether any linear answer could be biased by more than `most` of its standard deviations."""
    return fitted.mean_less_mode[1] > most


def findings(fitted: Fitted) -> list[tuple[str, bool, str]]:
    """For `check()`: the linear predictors whose overall level is biased, if there are any."""
    if not is_skewed(fitted, _MOST_IN_CHECK):
        return []
    structure, found = fitted.structure, []
    for name, title in structure.titles.items():
        level = np.zeros(structure.size)
        for placed in structure.placed:
            if placed.predictor == name and placed.is_parametric:
                level[placed.places] = placed.term.block(fitted.used_frame).mean(axis=0)
        sd = float(np.sqrt(level @ fitted.belief().covariance_times(level)))
        if abs(bias := -float(level @ fitted.mean_less_mode[0])) > _MOST_IN_CHECK * sd:
            message = f"The mode puts the level of {title} {_by_how_much(bias / sd)}. Use sample()."
            found.append(("Normal approximation", False, message))
    return found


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
    return (
        f"A mode's normal approximation is poor for this answer: it is {_by_how_much(worst)}. Use "
        "sample()."
    )


def _by_how_much(bias: float) -> str:
    size = f"about {abs(bias):.1f}" if abs(bias) < 10 else "many"
    return (
        f"too {'high' if bias > 0 else 'low'} by {size} standard deviations, as happens with small "
        "groups or few events"
    )
