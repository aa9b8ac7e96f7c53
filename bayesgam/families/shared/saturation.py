"""The saturated log likelihood, for families in which a row's best μ is not its y."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.links import UNIT_LINKS
from bayesgam.families.observed import Observations, Values
from bayesgam.state import Array

LogDensity = Callable[[Any, Observations, Values], Any]

_REACH = 25.0  # of the search, in log μ or logit μ
_STEPS = 40
_GOLDEN = (np.sqrt(5) - 1) / 2


def best_log_density(
    family: Family, log_density: LogDensity, data: Observations, at: Values
) -> Array:
    """Each row's maximum over a positive μ, by golden section search in all rows at once."""
    is_share = family.links[0] in UNIT_LINKS

    def height(position: Array) -> Array:
        mu = special.expit(position) if is_share else np.exp(position)
        with np.errstate(all="ignore"):
            values = log_density(NumericOps, data, {**at, "mu": mu, "eta": family.transform(mu)})
        return np.nan_to_num(values, nan=-np.inf)

    centre = np.zeros(len(data)) if is_share else np.log(np.where(data.y > 0, data.y, 1))
    # `inner` is the best point so far. It divides the bracket, whose longer side ends at `far`.
    near, far = centre - _REACH, centre + _REACH
    inner = far + _GOLDEN * (near - far)
    best = height(inner)
    for _ in range(_STEPS):
        trial = near + _GOLDEN * (far - near)
        found = height(trial)
        is_better = found > best
        near, far = np.where(is_better, inner, trial), np.where(is_better, far, near)
        inner, best = np.where(is_better, trial, inner), np.maximum(found, best)
    return best
