"""What a summary says of censoring, truncation and delayed entry."""

import numpy as np

from bayesgam.families.base import Family
from bayesgam.families.observed import INTERVAL, LEFT, RIGHT, SEEN, Observations
from bayesgam.observations.response.reading import Response


def describe_recording(response: Response, data: Observations, family: Family) -> list[str]:
    """The lines of a summary that count the censored rows, and give any limits of truncation."""
    sides = np.broadcast_to(data.side, len(data))
    parts = []
    if response.event is not None:
        events = np.sum(sides == SEEN)
        parts.append(f"{events:,} events ({response.censoring} is {response.event:g})")
    meanings = {
        LEFT: "left-censored (that value or less)",
        RIGHT: "right-censored" + " (that value or more)" * (response.event is None),
        INTERVAL: "in intervals",
    }
    for side, meaning in meanings.items():
        if count := np.sum(sides == side):
            parts.append(f"{count:,} {meaning}")
    lines = [", ".join(parts)] if parts else []
    if response.has_entry:
        lines.append(f"Rows are at risk from {response.lowest}")
    bounds = response.annotations(for_new_rows=True)
    limits = [
        f"{word} {bounds[field]}"
        for field, word in (("lowest", "at least"), ("highest", "at most"))
        if field in bounds
    ]
    if limits:
        lines.append(f"Truncated: only values of {' and '.join(limits)} could be recorded")
    if (parts or limits) and not family.event_times:
        lines.append("predict() is of the latent response, before any censoring or truncation")
    return lines
