"""Standardized residuals, leverages and Cook's distances."""

from typing import Any

import numpy as np
import pandas as pd

from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.residuals import draw_residuals
from bayesgam.plots.style import COLOURS, GREY, legend, name_axes, panels, plain, spell
from bayesgam.results.checks.influence import influence
from bayesgam.state import Array

_MOST_POINTS = 5000
_NAMED = 3


def plot_influence(fitted: Fitted) -> Any:
    table, edf = influence(fitted), sum(fitted.edf.values())
    distances = table["cooks_distance"].to_numpy()
    ranked = np.argsort(-np.nan_to_num(distances))
    sample = np.random.default_rng(0).permutation(len(table))[:_MOST_POINTS]
    shown, named = np.union1d(sample, ranked[:100]), ranked[:_NAMED]
    has_residuals = "standardized_residual" in table
    figure, axes = panels(4 if has_residuals else 2)

    limit = 8 / (len(table) - 2 * edf) if len(table) > 2 * edf else np.nan
    axes[-2].vlines(shown, 0, distances[shown], color=COLOURS[0], linewidth=1)
    if np.isfinite(limit):
        line = axes[-2].axhline(limit, color=GREY, linestyle="--", linewidth=0.8)
        legend(axes[-2], [(line, "8/(n − 2·edf)")])
    _name_points(axes[-2], np.arange(len(table)), distances, table.index, named)
    name_axes(axes[-2], "place among the rows", "Cook's distance", "Influence")

    leverages = table["leverage"].to_numpy()
    values = table["standardized_residual"].to_numpy() if has_residuals else distances
    axes[-1].plot(leverages[shown], values[shown], ".", color=COLOURS[0], markersize=4, alpha=0.6)
    _name_points(axes[-1], leverages, values, table.index, named)
    name = "standardized residual" if has_residuals else "Cook's distance"
    name_axes(axes[-1], "leverage", name, "Leverage")
    if not has_residuals:
        return figure
    axes[-1].axhline(0, color=GREY, linewidth=0.8)

    eta = fitted.at["eta"]
    draw_residuals(axes[0], eta[sample], values[sample])
    name_axes(axes[0], "linear predictor", name, "Residuals")
    draw_residuals(axes[1], eta[sample], np.sqrt(np.abs(values[sample])), None)
    name_axes(axes[1], "linear predictor", f"√|{name}|", "Spread")
    return figure


def _name_points(ax: Any, x: Array, y: Array, labels: pd.Index, rows: Array) -> None:
    ax.margins(0.1)
    for row in rows:
        ax.annotate(
            plain(spell(labels[row])),
            (x[row], y[row]),
            (3, 2),
            textcoords="offset points",
            fontsize="x-small",
        )
