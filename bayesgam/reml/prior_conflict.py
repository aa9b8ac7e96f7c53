"""Warn where the data contradict the prior that a user gave an intercept."""

import numpy as np

from bayesgam.errors import warn
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import Evaluation

_SURPRISE = 3.0  # the sds of their difference that lie between the prior's mean and the data's
_PULL = 0.5  # the standard errors by which the prior then moves the estimate
_DISTANCE = 3.0  # the effects of typical size between them, within which it may well be meant


def warn_of_prior_conflict(problem: Problem, at: Evaluation) -> None:
    """From the mode `at`, by Box's (1980) check of a normal prior against the data.

    With the prior N(m, s²) and the posterior N(b, v), the data alone are (b − m)/√(s² − v) sds of
    their prior predictive distribution from m. The prior moves the estimate by √v/s times that.
    """
    priors, structure = problem.priors, problem.structure
    spreads = {p.places[0]: structure.named[p.predictor].spread for p in structure.placed}
    for place, key in priors.intercepts.items():
        variance = at.inner.curvature.solve(1.0 * (np.arange(structure.size) == place))[place]
        share = variance * priors.precision[place]  # of the information, that the prior gives
        if not 0 < share < 1 - 1e-9:
            continue
        gap = at.inner.beta[place] - priors.mean[place]
        surprise = abs(gap) * np.sqrt(priors.precision[place] / (1 - share))
        is_far = abs(gap) / (1 - share) > _DISTANCE * spreads[place]
        if is_far and surprise > _SURPRISE and surprise * np.sqrt(share) > _PULL:
            warn(
                f"The prior for '{key}' is far from the data. It puts "
                f"{structure.coefficient_names[place]} at {priors.mean[place]:.3g} ± "
                f"{priors.precision[place] ** -0.5:.3g}, where the data would have about "
                f"{priors.mean[place] + gap / (1 - share):.3g}, and so it distorts the other "
                "estimates too. Move or widen that prior, or give priors to the other terms alone."
            )
