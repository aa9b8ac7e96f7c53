"""Tukey's hanging rootogram, which compares how often each count is seen and is expected."""

from typing import Any

import numpy as np

from bayesgam.plots.style import COLOURS, GREY, legend, name_axes
from bayesgam.state import Array

_MOST_BARS = 25
_MOST_LABELS = 9


def draw_rootogram(ax: Any, counts: Array, simulated: Array, repeats: Array) -> None:
    """Bars of the observed rows hang from the expected ones, and should end near the axis.

    `simulated` is draws by rows. Both heights are square roots, which evens out their noise.
    """
    starts = _bin_starts(counts, simulated)

    def rows_in_bins(values: Array) -> Array:
        return np.bincount(np.searchsorted(starts[1:], values, "right"), repeats, len(starts))

    replicates = np.array([rows_in_bins(values) for values in simulated])
    expected, observed = np.sqrt(replicates.mean(axis=0)), np.sqrt(rows_in_bins(counts))
    fewest, most = np.sqrt(np.quantile(replicates, [0.025, 0.975], axis=0))
    places = np.arange(len(starts))
    ax.use_sticky_edges = False  # or the lowest bar would touch the frame
    bars = ax.bar(places, observed, bottom=expected - observed, color="0.8")
    ranges = ax.vlines(places, expected - most, expected - fewest, color=COLOURS[0], linewidth=2)
    (line,) = ax.plot(places, expected, ".-", color=COLOURS[1], linewidth=1.2)
    ax.axhline(0, color=GREY, linewidth=0.8)

    labels = [f"{start:g}" for start in starts]
    labels[-1] += "+" * bool(max(counts.max(), simulated.max()) > starts[-1])
    step = 1 + len(starts) // _MOST_LABELS
    labelled = [*places[:-step:step], places[-1]]
    ax.set_xticks(labelled, [labels[place] for place in labelled])
    legend(ax, [(bars, "observed"), (line, "expected"), (ranges, "where 95% of bars end")])
    grouped = ", in bins that widen" * bool((np.diff(starts) > 1).any())
    name_axes(ax, y="√rows", title=f"Rootogram{grouped}")


def _bin_starts(counts: Array, simulated: Array) -> Array:
    """One bin for each count, or else bins of equal width in √count. Zero always has its own."""
    least = min(counts.min(), np.quantile(simulated, 0.001, method="lower"))
    most = max(np.quantile(values, 0.995, method="higher") for values in (counts, simulated))
    if most - least < _MOST_BARS:
        return np.arange(least, most + 1)
    starts = np.round(np.linspace(np.sqrt(least), np.sqrt(most), _MOST_BARS) ** 2)
    return np.union1d(starts, [1] if least == 0 else [])
