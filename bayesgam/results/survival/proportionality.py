"""Whether a Cox model's effects stay the same over time, and its times are fine enough."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.cox.along_time import AlongTime
from bayesgam.observations.cox.hazard_likelihood import HazardLikelihood
from bayesgam.observations.cox.risk_sets import ArrayOps
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.term_sums import sum_of
from bayesgam.state import Array

_LEVEL = 0.01  # for all terms together


@dataclass(frozen=True)
class ScoreProcess:
    """The running sum of a term's Schoenfeld residuals: under the model, a Brownian bridge."""

    label: str
    times: Array
    path: Array

    @property
    def p_value(self) -> float:
        return float(special.kolmogorov(np.abs(self.path).max()))


def score_processes(fitted: Fitted) -> list[ScoreProcess]:
    """A process for each term's fitted effect (Therneau, Grambsch and Fleming 1990).

    There are none if an effect already changes with time, nor for random effects.
    """
    structure, likelihood = fitted.structure, fitted.rows
    assert isinstance(likelihood, HazardLikelihood)
    terms = [placed for placed in structure.placed if placed not in structure.baseline]
    along = AlongTime(
        structure, likelihood.timeline, terms, structure.mu_predictor.offsets, fitted.table
    )
    if along.varying or along.varying_offsets:
        return []
    frame, sets = fitted.used_frame, likelihood.risk_sets

    def effect(some: list[Placed], offset: Array | float = 0.0) -> Array:
        values = sum_of(structure, some, frame, offset).centre(fitted.belief())
        return values - values.mean()

    risks = fitted.data.weights * np.exp(effect(terms, total_offset(along.steady_offsets, frame)))
    totals = sets.over_members(ArrayOps, risks)
    times, places = np.unique(sets.times, return_inverse=True)
    found = []
    for placed in terms:
        if placed.group_variables:
            continue
        values = effect([placed])
        means = sets.over_members(ArrayOps, risks * values) / totals
        variances = sets.over_members(ArrayOps, risks * values**2) / totals - means**2
        observed = np.bincount(sets.of_event, likelihood.events * values, len(means))
        score = np.cumsum(np.bincount(places, observed - sets.events * means))
        information = np.cumsum(np.bincount(places, sets.events * variances))
        if len(times) > 1 and information[-1] > 0:
            # A penalty leaves the whole score above zero, so that drift is taken out.
            bridge = score - score[-1] * information / information[-1]
            found.append(ScoreProcess(placed.label, times, bridge / np.sqrt(information[-1])))
    return found


def findings(fitted: Fitted, timeline: Timeline) -> list[tuple[str, bool, str]]:
    """For `check()`: the name of each check, whether all is well, and a message."""
    assert isinstance(fitted.rows, HazardLikelihood)
    coarseness = fitted.rows.risk_sets.coarseness()
    ties = [("Ties", False, coarseness)] if coarseness else []
    if not (processes := score_processes(fitted)):
        return ties
    mend = f"Write s({timeline.time}, by=x) for a number x"
    mend += ' with family="cox"' if not timeline.baseline else ""
    problems = [
        f"The effect of {process.label} changes with time (p = {process.p_value:.1g}), so its "
        f"hazard ratio is only an average. {mend}, or strata(g) for a factor g."
        for process in processes
        if process.p_value < _LEVEL / len(processes)
    ]
    messages = problems or ["No sign that an effect changes with time."]
    return ties + [("Proportional hazards", not problems, message) for message in messages]
