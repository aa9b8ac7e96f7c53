"""Does the response have more rows at one value, such as zero, than the fit allows?"""

from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.observed import SEEN, Values
from bayesgam.families.shared import remedies
from bayesgam.fitted.fitted import Fitted
from bayesgam.state import Array

_LEVEL = 5e-4  # of each one-sided test
_LEAST_SHARE = 0.01  # of the rows, for a gap to matter
_LEAST_ROWS = 5
_LEAST_SHARE_LEFT = 0.2
_DRAWS = 20
_NEIGHBOURS = 3  # on each side, among the distinct values of a continuous response


def can_have_point_mass(fitted: Fitted) -> bool:
    """Whether the response is one number that is seen in all rows, and has several values."""
    family, data = fitted.structure.family, fitted.data
    if family.categorical or not fitted.observation_model.is_one_number:
        return False
    is_binary = family.has_trials and data.size.max() < 2
    return bool(np.all(data.side == SEEN)) and not is_binary


def row_counts(fitted: Fitted) -> Array:
    """How many rows each row stands for."""
    data = fitted.data
    return data.weights if fitted.structure.family.repeats_rows else np.ones(len(data))


def point_mass_problems(fitted: Fitted) -> list[str]:
    """A message for each value of the response that has too many or too few rows.

    The values tried are its two ends, and its commonest value if it is continuous.
    """
    family, data, response = fitted.structure.family, fitted.data, fitted.structure.response
    assert response is not None
    values, counts = np.unique(data.y, return_counts=True)
    if not family.discrete:
        candidates = [values[0], values[-1], values[counts.argmax()]]
    elif family.has_trials:
        candidates = [0.0, 1.0]
    else:  # a rate other than 0 is possible only at some exposures
        candidates = [0.0, values[-1]] if (data.size == 1).all() else [0.0]

    problems = []
    for value in dict.fromkeys(candidates):
        advice = remedies.for_excess(family, response.variable, value, values[0], values[-1])
        chances = _chances(fitted, fitted.at, value)
        if family.discrete or chances.any():
            problems += _misfit_at(fitted, response.variable, value, chances, advice)
        elif _is_heap(counts, place := int(np.searchsorted(values, value))):
            problems.append(
                f"{response.variable} is {value:g} in {counts[place]} rows, a heap that "
                f"{family.name} cannot produce. {advice}"
            )
    return problems


def _misfit_at(fitted: Fitted, name: str, value: float, chances: Array, advice: str) -> list[str]:
    """A message, if a value that the family can produce has too many or too few rows.

    A dispersion parameter can match the total of zeros, but then puts them in the wrong rows. So
    they are also counted in the half of the rows where they should be rarest. `advice` is what to
    say of a surplus.
    """
    family, weights = fitted.structure.family, row_counts(fitted)
    regions = {"": np.ones(len(chances), dtype=bool)}
    if value == 0:
        regions[" of the half where that is least likely"] = chances < np.median(chances) - 1e-9
    for where, rows in regions.items():
        is_at = rows & (fitted.data.y == value)
        direction = _departure(fitted, value, is_at, rows * chances)
        if direction == 0 or (direction < 0 and (value != 0 or where)):
            continue
        # At the centre alone, many uncertain effects would make the ends seem rarer than they are.
        if direction != _departure(fitted, value, is_at, rows * _chances_over_draws(fitted, value)):
            continue
        if direction < 0:
            advice = remedies.for_few_zeros(family, name, not is_at.any())
        event = f"{name} is {value:g}"
        if family.has_trials:
            event = f"{'Every' if value else 'No'} trial is a success"
        return [
            f"{event} in {weights @ is_at:.0f} rows{where}, but {family.name} expects "
            f"{weights @ (rows * chances):.0f}. {advice}"
        ]
    return []


def _chances(fitted: Fitted, at: Values, value: float) -> Array:
    """P(Y = value) in each row."""
    data = replace(fitted.data, y=np.full(len(fitted.data), value))
    with np.errstate(all="ignore"):
        below, upto = fitted.structure.family.cdf(data, at)
    return np.where(upto - below > 1e-12, upto - below, 0.0)


def _chances_over_draws(fitted: Fitted, value: float) -> Array:
    """P(Y = value) in each row, averaged over some draws of the parameters."""
    draws = np.linspace(0, len(fitted.belief().hyper) - 1, _DRAWS).astype(int)
    total = np.zeros(len(fitted.data))
    for draw in draws:
        at = fitted.at_draws(np.array([draw]))
        total += _chances(fitted, {n: v[0] if np.ndim(v) == 2 else v for n, v in at.items()}, value)
    return total / _DRAWS


def _departure(fitted: Fitted, value: float, is_at: Array, chances: Array) -> int:
    """Test the number of rows at a value: 1 if there are too many, −1 if too few, and else 0.

    The count is treated as a multiple of a binomial variable with the same mean and variance.
    """
    weights = row_counts(fitted)
    observed, expected = weights @ is_at, weights @ chances
    if abs(observed - expected) < _LEAST_SHARE * weights.sum():
        return 0
    # The greatest count was picked for being there, and a long tail is not a heap.
    is_picked = value != 0 and not fitted.structure.family.has_trials
    if is_picked and (observed < 2 * expected or is_at.sum() < _LEAST_ROWS):
        return 0
    variances = weights * chances * (1 - chances)
    if variances.sum() < 1e-9:
        return int(np.sign(observed - expected))
    gap, share = _left_by_fit(fitted, is_at - chances)
    unit = weights @ variances / variances.sum() * share
    chance = max(1 - variances.sum() / expected, 1e-9)
    expected = np.maximum(observed - gap, 1e-9)
    count, trials = observed / unit, expected / unit / chance
    if observed > expected:
        tail = special.betainc(count, max(trials - count + 1, 1e-9), chance)
        return int(tail < _LEVEL and is_at.sum() >= _LEAST_ROWS)
    return -int(special.betainc(trials - count, count + 1, 1 - chance) < _LEVEL)


def _left_by_fit(fitted: Fitted, gaps: Array) -> tuple[float, float]:
    """The sum of `gaps`, and the share of its variance, that fitting the parameters leaves.

    Both come from a regression on the scores of each predictor's level and of each scalar, as in
    Neyman's C(α) test. Without it, a negative binomial's θ would hide most excess zeros. The sum
    changes only where the scores do not sum to zero, as with a Pearson estimate of the scale.
    """
    structure = fitted.structure
    at = fitted.central_rows.at(fitted.belief().centre, fitted.theta, order=3)
    density = structure.family.log_density(NumericOps, fitted.data, at)
    variables = range(-len(structure.scalars), len(structure.parameters.modelled))
    scores = np.column_stack([density.derivative(k) + np.zeros(len(gaps)) for k in variables])
    gaps = row_counts(fitted) * gaps
    left = gaps - scores @ np.linalg.lstsq(np.nan_to_num(scores), gaps)[0]
    return float(left.sum()), float(np.fmax(left @ left / (gaps @ gaps), _LEAST_SHARE_LEFT))


def _is_heap(counts: Array, place: int) -> bool:
    """Whether one distinct value is far more common than rounding makes the others.

    An end is compared with its neighbours. Any other is compared with all, since people who round
    favour many values.
    """
    if len(counts) <= 2 * _NEIGHBOURS:
        return False
    count, others = counts[place], np.delete(counts, place)
    if place in (0, len(others)):
        others = others[-_NEIGHBOURS:] if place else others[:_NEIGHBOURS]
    usual = others.max()
    is_large = count >= max(4 * usual, _LEAST_SHARE * counts.sum())
    return bool(is_large and scipy.stats.poisson.sf(count - 1, usual) < _LEVEL)
