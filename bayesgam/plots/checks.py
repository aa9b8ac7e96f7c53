"""Plots of residuals and simulated responses, and of the smoothing parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesgam.errors import ModelError
from bayesgam.families.observed import SEEN
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.residuals import draw_residuals
from bayesgam.plots.response_axis import response_axis
from bayesgam.plots.rootogram import draw_rootogram
from bayesgam.plots.style import COLOURS, GREY, legend, name_axes, panels, plain
from bayesgam.results.checks.point_masses import row_counts
from bayesgam.results.inference import goodness
from bayesgam.state import Array

_SIMULATIONS = 100
_MOST_POINTS = 5000


def plot_checks(fitted: Fitted, kind: str | None, seed: int, axis: str | None = None) -> Any:
    family, data = fitted.structure.family, fitted.data
    generator = goodness.residual_generator(seed)
    if kind is None:
        kind = "quantile" if family.generative else "deviance"
    values = goodness.residuals(fitted, kind, seed).to_numpy()
    shown = generator.permutation(len(values))[:_MOST_POINTS]
    figure, axes = panels(4)
    draw_residuals(axes[0], fitted.at["eta"][shown], values[shown])
    name_axes(axes[0], "linear predictor", f"{kind} residual", "Residuals")
    simulated = []
    at = {name: value[shown] if np.ndim(value) else value for name, value in fitted.at.items()}
    for _ in range(_SIMULATIONS * family.generative):
        y = family.random(generator, data.take(shown), at)
        fake = replace(data.take(shown), y=y, side=SEEN)
        simulated.append(np.sort(goodness.residuals_of(fitted, fake, at, kind, generator)))
    _quantiles(axes[1], np.sort(values[shown]), simulated, kind)
    order = fitted.rows.time_order
    _autocorrelation(axes[2], values if order is None else values[order])
    name_axes(
        axes[2],
        f"lag, in the order of {'the rows' if order is None else 'time'}",
        "autocorrelation",
        "Residual autocorrelation",
    )
    if family.generative:
        draws = generator.permutation(len(fitted.belief().hyper))[
            : min(_SIMULATIONS, 5_000_000 // len(data) + 2)
        ]
        at = fitted.at_draws(draws)
        replicates = fitted.rows.random(generator, at)
        y = family.completed(generator, data, fitted.at)
        _predictive(axes[3], fitted, y, replicates, axis)
    else:
        axes[3].plot(
            fitted.at["mu"][shown], data.y[shown], ".", color=COLOURS[0], markersize=4, alpha=0.5
        )
        chosen = response_axis(data.y, axis)
        chosen.apply(axes[3], "y")
        if chosen.scale != "log" or fitted.at["mu"].min() > 0:
            chosen.apply(axes[3], "x")
        name_axes(axes[3], "fitted value", chosen.name("response"), "Response against fit")
    return figure


def normal_order_quantiles(count: int, probability: float) -> Array:
    """A quantile of each order statistic of `count` independent standard normal values."""
    ranks = np.arange(1, count + 1)
    return special.ndtri(special.betaincinv(ranks, ranks[::-1], probability))


def _quantiles(ax: Any, ordered: Array, simulated: list[Array], kind: str) -> None:
    expected = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)) * ordered.std()
    if simulated:
        lower, expected, upper = np.quantile(simulated, [0.025, 0.5, 0.975], axis=0)
        legend(
            ax,
            [
                (
                    ax.fill_between(expected, lower, upper, color="0.85", linewidth=0),
                    "95% of simulations",
                )
            ],
        )
    ax.plot(expected, expected, color=GREY, linewidth=0.8)
    ax.plot(expected, ordered, ".", color=COLOURS[0], markersize=4)
    name_axes(ax, "expected quantile", f"{kind} residual", "QQ plot")


def _autocorrelation(ax: Any, values: Array) -> None:
    centred, lags = values - values.mean(), np.arange(1, min(31, len(values) // 2 + 1))
    limit = 1.96 / np.sqrt(len(values))
    ax.axhspan(-limit, limit, color="0.85", linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.vlines(
        lags,
        0,
        [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags],
        color=COLOURS[0],
        linewidth=2,
    )


def _predictive(ax: Any, fitted: Fitted, y: Array, simulated: Array, axis: str | None) -> None:
    """`y` has a draw in the place of each censored value."""
    family, response, size = fitted.structure.family, fitted.structure.response, fitted.data.size
    assert response is not None
    is_binary = family.has_trials and size.max() < 2
    if family.discrete and not (family.categorical or is_binary):
        draw_rootogram(ax, np.round(y * size), np.round(simulated * size), row_counts(fitted))
        counted = f"{response.variable} × exposure" if response.trials else response.variable
        name_axes(ax, "successes" if family.has_trials else counted)
        return
    label = "share of successes" if response.trials == "cbind" else response.variable
    if family.discrete and y.max() < 25 and not (simulated % 1).any():
        values = np.arange(int(y.max()) + 1)
        counts = np.array([(simulated == value).sum(axis=1) for value in values])
        observed = ax.bar(values, [(y == value).sum() for value in values], color="0.8")
        handle = ax.vlines(
            values, *np.quantile(counts, [0.025, 0.975], axis=1), color=COLOURS[0], linewidth=3
        )
        ax.set_xticks(
            values[:: 1 + len(values) // 13],
            list(map(plain, response.levels))[:: 1 + len(values) // 13] or None,
        )
        name_axes(ax, y="rows")
    else:
        shares = np.linspace(0, 1, min(len(y), 400))
        handle = ax.plot(
            np.quantile(simulated[:40], shares, axis=1),
            shares,
            color=COLOURS[0],
            alpha=0.2,
            linewidth=0.7,
        )[0]
        (observed,) = ax.plot(np.quantile(y, shares), shares, color="black", linewidth=1.6)
        chosen = response_axis(y, axis)
        ax.set_xlim(*chosen.limits(y))
        chosen.apply(ax, "x")
        label = chosen.name(label)
        name_axes(ax, y="cumulative share")
    legend(ax, [(observed, "observed"), (handle, "simulated")])
    name_axes(ax, label, title="Predictive check")


def plot_smoothing(fitted: Fitted) -> Any:
    draws = fitted.result
    assert isinstance(draws, Draws)
    if not draws.prior_curves:
        raise ModelError(
            "No smoothing parameter of this response was sampled as it stands, so there is none to "
            "plot. Those of a shared predictor belong to the response that reads it first."
            if fitted.structure.ties
            else "No smoothing parameter was sampled, so there is none to plot."
        )
    figure, axes = panels(len(draws.prior_curves))
    shifted = {int(k) for penalty, at in fitted.structure.correlated for k in at[penalty.shifted]}
    for ax, (name, (grid, density)) in zip(axes, draws.prior_curves.items(), strict=True):
        place = fitted.structure.hyper_names.index(name)
        heights, edges = np.histogram(draws.hyper[..., place], 40, density=True)
        entries = [
            (ax.stairs(heights, np.exp(edges), fill=True, color=COLOURS[0], alpha=0.6), "posterior")
        ]
        entries.append((ax.plot(np.exp(grid), density, color="black", linewidth=1.2)[0], "prior"))
        if draws.reml_hyper is not None:
            mode = draws.reml_hyper[place]
            line = ax.axvline(
                np.exp(np.clip(mode, grid[0], grid[-1])), color=COLOURS[1], linestyle="--"
            )
            entries.append((line, "REML mode" + " (at 0)" * bool(mode < grid[0])))
        ax.set_xscale("log")
        legend(ax, entries)
        where = ",\nat the edge of the data" * (place in shifted)
        name_axes(ax, f"τ of {name}{where}", "density of log τ")
    return figure
