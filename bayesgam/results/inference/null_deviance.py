"""The deviance that a fit explains, where each row has one response."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy
from scipy import special

from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.inference.goodness import deviance
from bayesgam.state import Array

_SEARCHED_ROWS = 20_000  # on which the null model's level is first looked for


def deviance_explained(fitted: Fitted) -> float:
    """The share removed from a model with only the intercept and offsets of μ's formula."""
    family, data, offset = fitted.structure.family, fitted.data, _offset(fitted)

    def null(level: float, rows: slice = slice(None)) -> float:
        with np.errstate(all="ignore"):
            at = {name: v[rows] if np.ndim(v) else v for name, v in fitted.at.items()}
            at["eta"] = offset[rows] + level
            at["mu"] = family.transform.inverse(at["eta"])
            misfit = _misfit(family, data.take(rows), at).sum()
        return float(np.nan_to_num(misfit, nan=1e300, posinf=1e300))

    if fitted.observation_model.has_linear_mean and not _has_intercept(fitted):
        least = null(0.0)
    elif (level := _known_null_level(fitted)) is not None:
        least = null(level)
    else:
        least = _least_misfit(fitted, null)
    if least >= 1e300:
        return np.nan
    gain = least - float(_misfit(family, data, fitted.at).sum())
    return gain / (deviance(fitted) + gain)


def _offset(fitted: Fitted) -> Array:
    return fitted.structure.mu_predictor.offset(fitted.used_frame)


@np.errstate(all="ignore")
def _known_null_level(fitted: Fitted) -> float | None:
    """The null model's intercept, where it has a closed form."""
    family, data, offset = fitted.structure.family, fitted.data, _offset(fitted)
    level = np.nan
    if fitted.structure.is_plain and not offset.any():
        level = family.transform(np.float64(data.average))
    elif fitted.structure.is_plain and family.log_linear:
        level = np.log(data.mass @ data.y) - special.logsumexp(offset, b=data.mass)
    return float(level) if np.isfinite(level) else None


def _least_misfit(fitted: Fitted, null: Callable[..., float]) -> float:
    """The minimum of `null`, which takes an intercept and a slice of the rows."""
    effects = fitted.at["eta"] - _offset(fitted)
    margin = fitted.structure.mu_predictor.spread / 10
    levels = np.linspace(effects.min() - margin, effects.max() + margin, 20)
    some = slice(None, None, max(len(effects) // _SEARCHED_ROWS, 1))
    place = int(np.argmin([null(level, some) for level in levels]))
    at_level = cache(lambda k: null(float(levels[k])) if 0 <= k < len(levels) else np.inf)
    while (lower := min(place, place - 1, place + 1, key=at_level)) != place:
        place = lower
    best, step = levels[place], levels[1] - levels[0]
    found = scipy.optimize.minimize_scalar(
        lambda t: null(best + t * step), bounds=(-1, 1), options={"xatol": 1e-7}
    )
    return float(found.fun)


def _has_intercept(fitted: Fitted) -> bool:
    """Whether a parametric term's columns sum to one, as all the levels of a factor do."""
    terms = [
        p.term for p in fitted.structure.terms_of(fitted.structure.parameters.mu) if p.is_parametric
    ]
    return any(np.allclose(term.block(fitted.used_frame).sum(axis=1), 1) for term in terms)


def _misfit(family: Family, data: Observations, at: Values) -> Array:
    """Each row's deviance, give or take anything that is free of μ."""
    found = family.misfit(data, at)
    return family.deviance(data, at) if found is None else found
