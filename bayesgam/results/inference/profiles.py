"""The profile likelihood of one of the family's parameters."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesgam.errors import ModelError, each_warning_once, suggest
from bayesgam.fitted.estimate import MOST_SCALAR_SD
from bayesgam.fitted.fitted import Fitted
from bayesgam.reml.methods import Method
from bayesgam.results.compare.nested import refit
from bayesgam.results.compare.term_tables import as_fitted
from bayesgam.results.evaluation.bands import Interval
from bayesgam.state import Array

_POINTS = 25
_REACH = 3.5  # of the default values, in standard deviations
_DOUBLINGS = 3  # of the reach, within which the interval's ends are looked for


def profile(fitted: Fitted, name: str, values: Any, interval: Interval) -> pd.DataFrame:
    """The log likelihood along one parameter, with its likelihood-ratio interval in `attrs`.

    The other parameters are maximized over, and penalized coefficients are integrated out.
    """
    structure = fitted.structure
    structure.family.require_likelihood("have a profile")
    shown = structure.family.reported(dict.fromkeys([p.name for p in structure.scalars], 1.0))
    parameters = {p.name: p for p in structure.scalars if p.name in shown}
    if not isinstance(name, str) or name not in parameters:
        raise ModelError(
            f"The fit has no free parameter {name!r} without a formula. {suggest(name, parameters)}"
        )
    link, place = (
        parameters[name].transform,
        structure.hyper_names.index(name, structure.first_scalar),
    )
    assembly, _ = as_fitted(fitted, "A profile")

    @cache
    def log_likelihood(linked: float) -> float:
        family = structure.family.with_fixed(name, float(link.inverse(linked)))
        hyper = [prior for k, prior in enumerate(assembly.priors.hyper) if k != place]
        with_fixed = replace(
            assembly,
            structure=replace(assembly.structure, family=family),
            priors=replace(assembly.priors, hyper=hyper),
        )
        return -refit(with_fixed, Method("ML")).score

    with each_warning_once("Along the profile: "):
        best = refit(assembly, Method("ML"))
        assert best.hyper_covariance is not None
        centre = best.hyper[place]
        if place == structure.sigma_place:  # where `hyper` may have the Pearson estimate
            centre = np.log(best.criterion_scale) / 2
        most = MOST_SCALAR_SD * structure.scalar_units[place - structure.first_scalar]
        reach = _REACH * min(np.sqrt(best.hyper_covariance[place, place]), most)
        level = -best.score - scipy.stats.chi2.ppf(interval.prob, 1) / 2

        def end(step: float) -> float:
            for far in centre + step * 2.0 ** np.arange(_DOUBLINGS):
                if log_likelihood(far) < level:
                    return scipy.optimize.brentq(
                        lambda x: log_likelihood(x) - level, centre, far, xtol=1e-4 * reach
                    )
            return np.copysign(np.inf, step)

        ends = np.array([end(-reach), end(reach)])
        grid = centre + np.linspace(-reach, reach, _POINTS)
        grid = grid if values is None else _read_values(name, values, link)
        heights = [log_likelihood(float(linked)) for linked in grid]
    table = pd.DataFrame({name: link.inverse(grid), "log_likelihood": heights})
    table.attrs = {
        "label": "profile log likelihood",
        "covariates": [name],
        "estimate": float(link.inverse(centre)),
        "interval": tuple(map(float, np.sort(link.inverse(ends)))),
        "level": float(level),
        "share": interval.prob,
    }
    return table


def _read_values(name: str, values: Any, link: Any) -> Array:
    """The user's values of the parameter, on the scale of its link."""
    try:
        with np.errstate(all="ignore"):
            linked = link(np.atleast_1d(np.asarray(values, float)))
    except (TypeError, ValueError) as error:
        raise ModelError(f"values must be numbers that {name} can take.") from error
    if linked.ndim > 1 or not np.isfinite(linked).all():
        raise ModelError(f"values must be numbers that {name} can take.")
    return linked
