"""What a Cox model knows of time: which variables follow it, and the panels that divide it."""

from dataclasses import replace

import numpy as np

from bayesgam.state import Array, frozen
from bayesgam.tables.columns import as_factor
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term

_WIDEST = 1.5  # panel, in log time
_FEWEST_PANELS = 6  # of equal length, for terms that are smooth in time itself


@frozen("timeline")
class Timeline:
    time: str  # the variable of the exit time
    strata: str | None  # the variable that tells the baselines apart
    edges: Array  # of the quadrature's panels, from the first entry to the last exit
    shift: float = 1.0  # the panels are even in log(time + shift)
    log_rate: float = 0.0  # of events per time at risk, which frees the intercept of time's unit
    varying: tuple[str, ...] = ()  # the variables that are computed from the time, and itself
    baseline: tuple[str, ...] = ()  # the labels of the terms that make up the baseline
    resolution: float = 0.0  # the difference up to which two times are tied

    @property
    def first(self) -> float:
        return float(self.edges[0])

    @property
    def last(self) -> float:
        return float(self.edges[-1])

    def strata_of(self, frame: Table) -> Array:
        """The number of each row's stratum, among those of this frame."""
        if self.strata is None:
            return np.zeros(len(frame), dtype=int)
        return as_factor(frame[self.strata]).codes

    def moves(self, term: Term) -> bool:
        """Whether a term changes along time."""
        return bool(set(term.variables) & set(self.varying))

    def halved(self) -> "Timeline":
        """The timeline with each panel cut in two."""
        return replace(self, edges=_split(self.edges, np.full(len(self.edges) - 1, 2)))


def baseline_knots(event_times: Array, last: float) -> Array:
    """Knots at quantiles of the distinct, sorted times of events, and at the last exit."""
    count = len(event_times)
    size = max(3, min(round(2 * count ** (1 / 3)), count // 2, 20))
    knots = np.quantile(event_times, np.linspace(0, 1, size))
    return np.append(knots[:-1], last)


def panel_edges(first: float, knots: Array, event_times: Array, shift: float) -> Array:
    """Edges between which any plausible log hazard is nearly a parabola in log time.

    Before the second knot, the cumulative hazard grows by a large factor. There, a panel ends
    wherever the number of events so far has grown fourfold.
    """
    early = event_times[4 ** np.arange(int(np.log2(len(event_times)) / 2) + 1) - 1]
    wanted = [first, (first + knots[0]) / 2, *early[early < knots[1]], *knots]
    edges = np.unique(wanted)
    longest = (edges[-1] - first) / _FEWEST_PANELS
    edges = _split(edges, np.diff(edges) / longest)
    logs = np.log(edges + shift)
    between = np.setdiff1d(_split(logs, np.diff(logs) / _WIDEST), logs)
    return np.union1d(edges, np.exp(between) - shift)


def _split(edges: Array, parts: Array) -> Array:
    """The edges, with each panel cut into at least its number of equal parts."""
    counts = np.maximum(np.ceil(parts - 1e-6), 1).astype(int)
    panels = zip(edges[:-1], edges[1:], counts, strict=True)
    return np.concatenate([*(np.linspace(*panel, endpoint=False) for panel in panels), edges[-1:]])
