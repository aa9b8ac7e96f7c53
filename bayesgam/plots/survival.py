"""Survival and hazard curves beside the data's own estimates, and the checks of a Cox model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesgam.errors import ModelError
from bayesgam.families.observed import Observations
from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.checks import normal_order_quantiles
from bayesgam.plots.residuals import draw_residuals
from bayesgam.plots.style import COLOURS, GREY, legend, name_axes, panels, positions
from bayesgam.results.inference import goodness
from bayesgam.results.survival.kaplan_meier import nelson_aalen_steps
from bayesgam.results.survival.proportionality import ScoreProcess, score_processes

_MOST_POINTS = 5000
_ESTIMATORS = {
    "survival": "Kaplan–Meier",
    "incidence": "Aalen–Johansen",
    "hazard": "events per time at risk",
}


def by_cause(table: pd.DataFrame) -> list[pd.DataFrame]:
    """A table from `incidence`, as one for each cause."""
    parts = []
    for cause, part in table.groupby("cause", sort=False):
        observed = [step for step in table.attrs["observed"] if step["cause"] == cause]
        part.attrs = table.attrs | {"observed": observed, "title": cause}
        parts.append(part)
    return parts


def draw_curves(ax: Any, table: pd.DataFrame) -> None:
    """A table of curves along time. A step curve has the colour of its only smooth one."""
    if "curve" not in table:
        raise ModelError("The table has lost the column curve, which its plot needs.")
    kind, names = table.attrs["label"], dict(table.attrs["curves"])
    known = table.reset_index(drop=True).dropna(subset="mean").sort_values("time")
    known.attrs = {}
    parts = dict(list(known.groupby("curve")))
    colours = dict(zip(parts, COLOURS, strict=False)) if len(parts) <= len(COLOURS) else {}
    entries = []
    for number, part in parts.items():
        x = positions(part["time"], ax.xaxis)
        if not colours:
            ax.plot(x, part["mean"], color=COLOURS[0], alpha=0.45, linewidth=0.8)
            continue
        colour = colours[number]
        (line,) = ax.plot(x, part["mean"], "-" if np.ptp(x) else "o", color=colour, linewidth=1.8)
        band = ax.fill_between(
            x,
            part["lower"],
            part["upper"],
            color=colour,
            alpha=0.2,
            linewidth=0 if np.ptp(x) else 2,
        )
        entries.append(((band, line), names.get(number) or "fit"))
    limits = ax.get_xlim()
    estimator = _ESTIMATORS[kind]
    dashes = iter(["-", "--", ":", "-."] * len(table.attrs["observed"]))
    for step in table.attrs["observed"]:
        shown = [number for number in step["curves"] if number in parts]
        if step["curves"] and not shown:
            continue
        style = {"color": colours[shown[0]]} if len(shown) == 1 and colours else {}
        style = style or {"color": "0.15", "linestyle": next(dashes)}
        (line,) = ax.step(step["times"], step["values"], where="post", linewidth=0.9, **style)
        entries.append((line, f"{estimator}, {step['rows']}"))
    if known["time"].nunique() > 1:
        ax.set_xlim(limits)
    ax.set_ylim(0, 1.02 if kind == "survival" else None)
    if kind == "incidence":  # room for the legend
        ax.set_ylim(0, ax.get_ylim()[1] * (1 + 0.1 * len(entries)))
    if entries:
        legend(ax, entries)
    name_axes(ax, table.attrs["along"], kind, table.attrs.get("title"))


def plot_cox_checks(fitted: Fitted, kind: str | None, seed: int) -> Any:
    """Residuals, a QQ plot of the quantile ones, Cox and Snell's plot, and proportionality."""
    generator = goodness.residual_generator(seed)
    kind = kind or "quantile"
    values = goodness.residuals(fitted, kind, seed).to_numpy()
    shown = generator.permutation(len(values))[:_MOST_POINTS]
    processes = score_processes(fitted)
    figure, axes = panels(3 + bool(processes))

    structure, weights = fitted.structure, fitted.belief().centre.copy()
    for placed in structure.placed:
        if placed in structure.baseline or structure.follows_time(placed):
            weights[placed.places] = 0
    log_ratios = fitted.rows.mu_matrix.dot(weights)
    draw_residuals(axes[0], log_ratios[shown], values[shown])
    name_axes(axes[0], "log hazard ratio", f"{kind} residual", "Residuals")

    ordered = np.sort(goodness.residuals(fitted, "quantile", seed).to_numpy()[shown])
    _normal_quantiles(axes[1], ordered)
    _cox_snell(axes[2], fitted)
    if processes:
        _proportionality(axes[3], processes)
    return figure


def _normal_quantiles(ax: Any, ordered: Any) -> None:
    ranks = np.arange(1, len(ordered) + 1)
    expected = special.ndtri((ranks - 0.5) / len(ranks))
    limits = [normal_order_quantiles(len(ordered), p) for p in (0.025, 0.975)]
    legend(ax, [(ax.fill_between(expected, *limits, color="0.85", linewidth=0), "95% of samples")])
    ax.plot(expected, expected, color=GREY, linewidth=0.8)
    ax.plot(expected, ordered, ".", color=COLOURS[0], markersize=4)
    name_axes(ax, "expected quantile", "quantile residual", "QQ plot")


def _cox_snell(ax: Any, fitted: Fitted) -> None:
    """The rows' cumulative hazards are censored times whose own hazard should be 1."""
    data = fitted.data
    times = Observations(fitted.at["cumulative_hazard"], data.weights, data.size, side=data.side)
    reached, shares = nelson_aalen_steps(times)
    ax.plot([0, reached[-1]], [0, reached[-1]], color=GREY, linewidth=0.8)
    ax.step(np.r_[0, reached], np.r_[0, np.cumsum(shares)], where="post", color=COLOURS[0])
    name_axes(ax, "fitted cumulative hazard", "observed cumulative hazard", "Cox–Snell residuals")


def _proportionality(ax: Any, processes: list[ScoreProcess]) -> None:
    """The terms whose effects drift most."""
    worst = sorted(processes, key=lambda process: process.p_value)[: len(COLOURS)]
    limit = special.kolmogi(0.05)
    limits = [ax.axhline(y, color=GREY, linestyle="--", linewidth=0.8) for y in (-limit, limit)]
    entries = [(limits[0], "95% of paths stay within")]
    for process, colour in zip(worst, COLOURS, strict=False):
        (line,) = ax.step(process.times, process.path, where="post", color=colour, linewidth=1.2)
        entries.append((line, process.label))
    ax.axhline(0, color=GREY, linewidth=0.8)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.12 * len(entries) * (high - low))  # room for the legend
    legend(ax, entries)
    name_axes(ax, "time", "cumulative score", "Proportional hazards")
