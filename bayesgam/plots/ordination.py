"""The ordination of an rr() term, beside the correlations that it implies."""

import os
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.style import COLOURS, GREY, name_axes, panels, plain
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference.ordination import covariance, ordination, reduced_term

_MOST_GROUP_NAMES = 40
_MOST_EFFECT_NAMES = 30


def plot_ordination(fitted: Fitted, name: str | None) -> Any:
    placed = reduced_term(fitted, name)
    means = ordination(fitted, name, Interval(0.95))["mean"]
    loadings, scores = (
        means.loc[kind].unstack(sort=False).reindex(columns=[1, 2], fill_value=0.0)
        for kind in ("loading", "score")
    )
    factors = [each for each in placed.term.variables if each not in placed.group_variables]
    prefix = os.path.commonprefix([*factors[:1], *loadings.index]) if len(factors) == 1 else ""
    if prefix in factors and prefix not in loadings.index:  # R's names begin with the factor's
        loadings.index = loadings.index.str.removeprefix(prefix)
    matrix = covariance(fitted, placed)
    figure, (left, right) = panels(2)
    figure.set_size_inches(11, 5)
    _biplot(left, loadings, scores)
    shares = (loadings**2).sum() / np.trace(matrix)
    name_axes(left, f"axis 1 ({shares[1]:.0%})", f"axis 2 ({shares[2]:.0%})", placed.label)
    order = np.argsort(np.arctan2(loadings[2], loadings[1]).to_numpy())
    sds = np.sqrt(np.diag(matrix)) + 1e-300
    correlations = (matrix / sds / sds[:, None])[np.ix_(order, order)]
    figure.colorbar(right.imshow(correlations, cmap="RdBu_r", vmin=-1, vmax=1), ax=right)
    shown = np.arange(0, len(order), len(order) // _MOST_EFFECT_NAMES + 1)
    labels = [plain(each, 20) for each in loadings.index[order[shown]]]
    right.set_xticks(shown, labels, rotation=90, fontsize="small")
    right.set_yticks(shown, labels, fontsize="small")
    name_axes(right, title="Implied correlations")
    return figure


def _biplot(ax: Any, loadings: pd.DataFrame, scores: pd.DataFrame) -> None:
    """The groups as points, and the effects as arrows that are stretched to their size."""
    ax.plot(scores[1], scores[2], "o", color=GREY, markersize=3)
    for name, (x, y) in scores.iterrows() if len(scores) <= _MOST_GROUP_NAMES else ():
        ax.annotate(plain(name), (x, y), (3, 2), textcoords="offset points", color=GREY, size=7)
    lengths = np.hypot(loadings[1], loadings[2])
    arrows = loadings * np.hypot(scores[1], scores[2]).max() / lengths.max()
    named = lengths.nlargest(_MOST_EFFECT_NAMES).index
    for name, (x, y) in arrows.iterrows():
        ax.annotate("", (x, y), (0, 0), arrowprops={"arrowstyle": "->", "color": COLOURS[1]})
        if name in named:
            side = {"ha": "left" if x > 0 else "right", "va": "bottom" if y > 0 else "top"}
            ax.text(x, y, plain(name, 20), color=COLOURS[1], size="small", **side)
    ax.update_datalim(1.2 * arrows.to_numpy())
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()
