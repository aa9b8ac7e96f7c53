"""`plot_checks()` for categories without an order, and for several responses."""

from typing import Any

import numpy as np

from bayesgam.errors import choose
from bayesgam.families.shared.several import SeveralPredictors
from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.checks import normal_order_quantiles
from bayesgam.plots.residuals import draw_residuals
from bayesgam.plots.style import COLOURS, GREY, legend, name_axes, panels, plain
from bayesgam.results.inference import goodness
from bayesgam.results.inference.goodness import residual_table
from bayesgam.state import Array

_SIMULATIONS = 100
_MOST_POINTS = 5000


def plot_outcome_checks(
    fitted: Fitted, family: SeveralPredictors, kind: str | None, seed: int
) -> Any:
    generator = goodness.residual_generator(seed)
    if family.categorical:
        return _categories(fitted, kind, generator)
    return _responses(fitted, family, kind, generator)


def _responses(
    fitted: Fitted, family: SeveralPredictors, kind: str | None, generator: np.random.Generator
) -> Any:
    """Two panels for each response, and one for the rows' distances from their means."""
    kind = kind or "quantile"
    table = residual_table(fitted, kind)
    shown = generator.permutation(len(table))[:_MOST_POINTS]
    figure, axes = panels(2 * table.shape[1] + 1)
    for k, (name, column) in enumerate(table.items()):
        values, means = column.to_numpy()[shown], family.outcome_mean(str(name), fitted.at)[shown]
        draw_residuals(axes[2 * k], means, values)
        name_axes(axes[2 * k], "fitted value", f"{kind} residual", f"Residuals of {name}")
        _normal_quantiles(axes[2 * k + 1], values, values.std())
        name_axes(axes[2 * k + 1], "expected quantile", f"{kind} residual", f"QQ plot of {name}")
    distances = goodness.residuals_of(fitted, fitted.data, fitted.at, "quantile", generator)
    _normal_quantiles(axes[-1], distances[shown], 1.0)
    name_axes(axes[-1], "expected quantile", "normal score", "Mahalanobis distances")
    return figure


def _normal_quantiles(ax: Any, values: Array, sd: float) -> None:
    """The band holds each order statistic of independent normal values with probability 0.95."""
    lower, expected, upper = (
        sd * normal_order_quantiles(len(values), p) for p in (0.025, 0.5, 0.975)
    )
    ax.fill_between(expected, lower, upper, color="0.85", linewidth=0)
    ax.plot(expected, expected, color=GREY, linewidth=0.8)
    ax.plot(expected, np.sort(values), ".", color=COLOURS[0], markersize=4)


def _categories(fitted: Fitted, kind: str | None, generator: np.random.Generator) -> Any:
    """The calibration of each category, the quantile residuals, and the count of each category."""
    choose("kind of residual to plot for categories:", kind or "quantile", ("quantile",))
    family, data = fitted.structure.family, fitted.data
    shares = np.broadcast_to(family.probabilities(fitted.at), (len(data), len(family.categories)))
    figure, axes = panels(len(family.categories) + 2)
    for k, name in enumerate(family.categories):
        _calibration(axes[k], shares[:, k], data.y == k, data.weights, generator)
        name_axes(axes[k], "fitted probability", "observed share", f"Calibration of {name}")
    values = goodness.residuals_of(fitted, data, fitted.at, "quantile", generator)
    _normal_quantiles(axes[-2], generator.permutation(values)[:_MOST_POINTS], 1.0)
    name_axes(axes[-2], "expected quantile", "quantile residual", "QQ plot")
    _counts(axes[-1], fitted, generator)
    return figure


def _calibration(
    ax: Any, shares: Array, hits: Array, weights: Array, generator: np.random.Generator
) -> None:
    """Bins of rows with like probabilities, with the range that 95% of bins should lie in."""
    order = np.lexsort([generator.random(len(shares)), shares])
    bins = np.array_split(order, np.clip(len(order) // 30, 1, 10))
    totals = np.array([weights[rows].sum() for rows in bins])

    def means(values: Array) -> Array:
        return np.array([weights[rows] @ values[rows] for rows in bins]) / totals

    expected = means(shares)
    half = 1.96 * np.sqrt(means(shares * (1 - shares)) / totals)
    lower, upper = np.clip([expected - half, expected + half], 0, 1)
    ax.vlines(expected, lower, upper, color="0.8", linewidth=4)
    ax.plot(expected, expected, color=GREY, linewidth=0.8)
    ax.plot(expected, means(hits), "o", color=COLOURS[0], markersize=4.5)


def _counts(ax: Any, fitted: Fitted, generator: np.random.Generator) -> None:
    family, data, response = fitted.structure.family, fitted.data, fitted.structure.response
    assert response is not None
    count = min(_SIMULATIONS, 5_000_000 // len(data) + 2)
    at = fitted.at_draws(generator.permutation(len(fitted.belief().hyper))[:count])
    places = np.arange(len(family.categories))
    simulated = family.random(generator, data, at)
    counts = np.array([(simulated == k) @ data.weights for k in places])
    observed = ax.bar(places, [(data.y == k) @ data.weights for k in places], color="0.8")
    limits = np.quantile(counts, [0.025, 0.975], axis=1)
    handle = ax.vlines(places, *limits, color=COLOURS[0], linewidth=3)
    ax.set_xticks(places, list(map(plain, family.categories)))
    legend(ax, [(observed, "observed"), (handle, "simulated")])
    name_axes(ax, response.variable, "rows", "Predictive check")
