"""Detect answers for which a mode's normal distribution is a poor picture of the posterior.

Where the likelihood is skewed, the posterior's mean lies δ = −½·V·∇tr(V·information) from its mode,
to first order. Each of many small groups adds a little to δ, and they all add it to the intercept.
An answer is biased by its change along δ. That needs no draws, so poor draws cannot hide it, and it
is zero for a normal likelihood, however curved the answer is.
"""

import copy

import numpy as np

from bayesgam.fitted.belief import Belief
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted, once_per_fit
from bayesgam.fitted.remembered import remembered
from bayesgam.state import Array

_QUARTILES_APART = 1.349  # in a normal's standard deviations
_SCREENED_ROWS = 20_000
_NEGLIGIBLE_SKEW = 0.3  # standard deviations
_MOST_IN_CHECK = 1.5  # standard deviations


def may_be_skewed(fitted: Fitted) -> bool:
    """Whether it is a mode whose δ can be found, and need not be zero. A loss has no mean."""
    family, model = fitted.structure.family, fitted.observation_model
    is_exempt = family.linear_normal or model.is_tuned or fitted.all_rows
    return isinstance(fitted.result, Estimate) and not is_exempt


def _mean_less_mode(fitted: Fitted) -> tuple[Array, float]:
    """δ, and its length in standard deviations."""
    return skew_of_mode(fitted) if may_be_skewed(fitted) else (np.zeros(fitted.structure.size), 0.0)


@remembered("skew")
@once_per_fit
def skew_of_mode(fitted: Fitted) -> tuple[Array, float]:
    """δ and its length, for a mode whose likelihood is not normal."""
    structure, model = fitted.structure, fitted.observation_model
    stride = len(fitted.table) // _SCREENED_ROWS
    if stride > 2 and not (structure.cells or model.time_variables):
        # A pass over very many rows takes seconds, and some of them show if it is needed.
        some = fitted.beside(fitted.table.take(slice(None, None, stride)))
        if _skew_from(fitted, some, stride)[1] < _NEGLIGIBLE_SKEW:
            return np.zeros(structure.size), 0.0
    return _skew_from(fitted, fitted, 1)


def _skew_from(fitted: Fitted, rows: Fitted, repeats: int) -> tuple[Array, float]:
    """δ and its length, from some `rows` that each stand for `repeats` of the fit's."""
    belief = fitted.with_sandwich(None).belief()
    with np.errstate(all="ignore"):
        found = rows.likelihood.sensitivity(belief.centre, fitted.theta, belief.covariance)
    score = -repeats * np.nan_to_num(found.trace_by_beta) / 2
    shift = belief.covariance_times(score)
    return shift, float(np.sqrt(np.abs(score @ shift)))


def is_skewed(fitted: Fitted, most: float) -> bool:
    """Whether any linear answer could be biased by more than `most` of its standard deviations."""
    return _mean_less_mode(fitted)[1] > most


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
        if abs(bias := -float(level @ _mean_less_mode(fitted)[0])) > _MOST_IN_CHECK * sd:
            message = f"The mode puts the level of {title} {_by_how_much(bias / sd)}. Use sample()."
            found.append(("Normal approximation", False, message))
    return found


def at_posterior_mean(fitted: Fitted, belief: Belief) -> Belief:
    """A mode's belief, with its centre moved by δ."""
    moved = copy.copy(belief)
    moved.centre = belief.centre + _mean_less_mode(fitted)[0]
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
