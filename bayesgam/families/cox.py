"""Proportional hazards: with a smooth baseline, or with none, by Cox's partial likelihood.

A row's likelihood depends on its hazard at all times before its exit. So beside η, its values hold
the "log_hazard" at its exit and the "cumulative_hazard" since its entry, which the likelihoods
in `observations/cox` compute.
"""

from typing import Any

import numpy as np
from scipy import special

from bayesgam.errors import ModelError
from bayesgam.families.base import Family
from bayesgam.families.observed import SEEN, Observations, Values
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table


def events_of(data: Observations) -> Array:
    """1 in each row that ends in an event, and 0 where it is censored."""
    return np.broadcast_to(np.equal(data.side, SEEN), len(data)).astype(float)


def martingale_deviance(data: Observations, cumulative_hazard: Array) -> Array:
    """The Poisson deviance of each row's event, whose expected number is its cumulative hazard."""
    events = events_of(data)
    expected = np.maximum(cumulative_hazard, 1e-300)
    return 2 * data.weights * (expected - events - special.xlogy(events, expected))


class ProportionalHazards(Family):
    """What the two Cox models share. η is the log hazard, give or take a baseline."""

    support = "times of 0 or more"
    repeats_rows = True
    event_times = True
    has_mean = False

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        return data.weights * (events_of(data) * at["log_hazard"] - at["cumulative_hazard"])

    def allows(self, y: Array) -> Array:
        return y >= 0

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        """The distribution given survival to the entry. A censored event follows the exit."""
        upto = -np.expm1(-at["cumulative_hazard"])
        below = -np.expm1(at.get("jump", 0.0) - at["cumulative_hazard"])
        is_event = events_of(data) > 0
        return np.where(is_event, below, upto), np.where(is_event, upto, 1.0)

    def deviance(self, data: Observations, at: Values) -> Array:
        return martingale_deviance(data, at["cumulative_hazard"])

    def own_residuals(self, kind: str, data: Observations, at: Values) -> Array | None:
        """The residuals of the event as a Poisson count. The response's is the martingale one."""
        expected = np.maximum(at["cumulative_hazard"], 1e-300)
        gap = events_of(data) - at["cumulative_hazard"]
        if kind == "deviance":
            return np.sign(gap) * np.sqrt(np.maximum(self.deviance(data, at), 0))
        if kind == "pearson":
            return gap * np.sqrt(data.weights / expected)
        return {"response": gap, "working": gap / expected}.get(kind)

    def expectation(self, at: Values) -> Array:
        raise ModelError(
            f"The family {self.name} has no mean time, which would depend on the hazard after "
            "follow-up ends. Use survival()."
        )

    def start(self, data: Observations) -> Array:
        return self.transform.inverse(np.zeros(len(data)))

    def typical_sigma(self, data: Observations) -> float:
        return 1.0

    def spread(self, data: Observations, offset: Array) -> float:
        return 1.0


@frozen("family cox")
class Cox(ProportionalHazards):
    """The full likelihood. η holds the baseline, as a log ratio to the crude rate of events."""

    name = "cox"
    links = ("log",)

    def escapes(self, data: Observations) -> Array | None:
        return events_of(data) - 1

    def summary_line(self, frame: Table) -> str | None:
        return "Effects are log hazard ratios. The intercept and any strata belong to the baseline"


@frozen("family cox.ph")
class PartialCox(ProportionalHazards):
    """mgcv's spelling: the partial likelihood, with Breslow's and Peto's handling of ties."""

    name = "cox.ph"
    links = ("identity",)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        """The rows' cumulative hazards sum to their events, so these sum to the partial one."""
        return super().log_density(ops, data, at) + data.weights * events_of(data)

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        raise ModelError(
            "The partial likelihood of cox.ph gives no distribution of times to draw from. Use "
            'family="cox".'
        )

    def escapes(self, data: Observations) -> Array | None:
        """No row escapes alone: see `RiskSets.runaway_direction`."""
        return None

    def summary_line(self, frame: Table) -> str | None:
        return "Effects are log hazard ratios, by partial likelihood with Breslow's rule for ties"
