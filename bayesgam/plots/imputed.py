"""The unknown values of a covariate, beside those that were seen."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from bayesgam.errors import ModelError
from bayesgam.plots.response_axis import response_axis
from bayesgam.plots.style import COLOURS, GREY, legend, name_axes, panels, plain
from bayesgam.results.evaluation.bands import Interval, describe
from bayesgam.results.unknowns.imputed import Imputed
from bayesgam.state import Array

_COMPLETIONS = 20  # whose distributions are drawn
_MOST_INTERVALS = 150
_MOST_POINTS = 3000
_UNKNOWN = COLOURS[1]


def plot_imputed(imputed: Imputed, interval: Interval) -> Any:
    if not len(imputed.units):
        raise ModelError(f"Every value of {imputed.name} is known, so there is nothing to draw.")
    draws = imputed.values().quantity.all_draws(imputed.belief)
    if imputed.level_names:
        figure, (ax,) = panels(1)
        _draw_shares(ax, imputed, draws, interval)
        return figure
    figure, axes = panels(2)
    _draw_distributions(axes[0], imputed, draws)
    _draw_rows(axes[1], imputed, describe(draws, interval))
    axis = response_axis(np.append(imputed.record.low[_seen(imputed)[0]], draws))
    for ax in axes:
        axis.apply(ax, "x")
        ax.set_xlabel(axis.name(ax.get_xlabel()))
    return figure


def _seen(imputed: Imputed) -> tuple[Array, str]:
    """The units whose values are drawn for comparison, and what to call those."""
    record, units = imputed.record, imputed.completion.units[imputed.name]
    seen = units[(record.low == record.high)[units]]
    return seen, "measured" if record.error[seen].any() else "seen"


def _draw_distributions(ax: Any, imputed: Imputed, draws: Array) -> None:
    seen, word = _seen(imputed)
    for completion in draws[:, :: draws.shape[1] // _COMPLETIONS or 1].T:
        ax.ecdf(completion, color=_UNKNOWN, alpha=0.3, linewidth=0.8)
    entries = [(Line2D([], [], color=_UNKNOWN), f"unknown ({len(draws):,}), some draws")]
    if len(seen):
        line = ax.ecdf(imputed.record.low[seen], color=GREY, linewidth=2)
        entries.insert(0, (line, f"{word} ({len(seen):,})"))
    legend(ax, entries)
    name_axes(ax, imputed.name, "share at or below", "Distributions")


def _draw_rows(ax: Any, imputed: Imputed, table: Array) -> None:
    """Each value with its interval, against the first response that reads it, or else in order."""
    completion, (seen, word) = imputed.completion, _seen(imputed)
    heights, name = completion.places.astype(float), "place among the rows"
    for part in reversed(completion.outcomes.values()):
        if imputed.name in part.covariates and (response := part.structure.response):
            heights, name = np.full(len(heights), np.nan), response.variable
            heights[part.units] = response.observations(part.frame).y
    if len(steps := np.diff(np.unique(heights[~np.isnan(heights)]))) in range(1, 12):
        heights += np.random.default_rng(0).uniform(-0.25, 0.25, len(heights)) * steps.min()
        name += ", jittered"
    seen = seen[:: len(seen) // _MOST_POINTS + 1]
    entries = []
    if len(seen):
        dots = ax.plot(
            imputed.record.low[seen], heights[seen], ".", color=GREY, markersize=3, alpha=0.5
        )
        entries.append((dots[0], word))
    some = slice(None, None, len(table) // _MOST_INTERVALS + 1)
    mean, _, lower, upper = table[some].T
    ax.hlines(heights[imputed.units][some], lower, upper, color=_UNKNOWN, alpha=0.3, linewidth=0.8)
    dots = ax.plot(mean, heights[imputed.units][some], ".", color=_UNKNOWN, markersize=4)
    entries.append(
        (dots[0], "unknown" if len(mean) == len(table) else f"{len(mean)} of the unknown")
    )
    legend(ax, entries)
    name_axes(ax, imputed.name, name, "Values, with their intervals")


def _draw_shares(ax: Any, imputed: Imputed, draws: Array, interval: Interval) -> None:
    assert imputed.record.levels is not None
    seen, places = imputed.record.low[_seen(imputed)[0]], np.arange(len(imputed.level_names))
    shares = np.mean(seen[:, None] == imputed.record.levels, axis=0)
    mean, _, lower, upper = describe(
        np.array([np.mean(draws == k, axis=0) for k in places]), interval
    ).T
    first = ax.bar(places - 0.2, shares, 0.4, color="0.65")
    second = ax.bar(places + 0.2, mean, 0.4, color=_UNKNOWN)
    ax.vlines(places + 0.2, lower, upper, color="black", linewidth=1)
    ax.set_xticks(places, [plain(level, 14) for level in imputed.level_names])
    legend(
        ax, [(first, f"seen ({len(seen):,})"), (second, f"unknown ({len(draws):,})")], beside=True
    )
    name_axes(ax, imputed.name, "share of the rows")
