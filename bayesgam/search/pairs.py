"""Rank all pairs of features by how much of the residuals their two-way tables explain."""

import itertools
from collections.abc import Sequence

import numpy as np

from bayesgam.search.features import Feature
from bayesgam.search.working import Quadratic
from bayesgam.state import Array

_GRAINS = (3, 10)  # the numbers of bins, for broad and for local patterns
_FINE = 30
_MOST_LEVELS = 30  # of a factor, beyond which the rarer ones share a bin
_VARIANCES = np.logspace(-2, 2, 9)  # of a cell's effect, over that of a typical cell's mean


class PairScreen:
    def __init__(self, features: Sequence[Feature]) -> None:
        self._bins = {f: [_bins(f, grain) for grain in _GRAINS] for f in features if f.interacts}

    def ranked(
        self, features: Sequence[Feature], at: Quadratic, scale: float
    ) -> list[tuple[Feature, Feature]]:
        """The pairs whose tables show anything, from the strongest."""
        scores, weights = at.weights * at.residuals / scale, at.weights / scale
        gains = {}
        for first, second in itertools.combinations([f for f in features if f.interacts], 2):
            tables = zip(self._bins[first], self._bins[second], strict=True)
            gains[first, second] = max(_gain(a, b, scores, weights) for a, b in tables)
        return sorted((pair for pair in gains if gains[pair] > 1), key=lambda pair: -gains[pair])


def roughness(pair: Sequence[Feature], at: Quadratic, scale: float) -> float:
    """The log Bayes factor of a fine table of two numbers, as a sign of what a grid has missed."""
    scores, weights = at.weights * at.residuals / scale, at.weights / scale
    first, second = (_bins(feature, _FINE) for feature in pair)
    return _gain(first, second, scores, weights)


def _bins(feature: Feature, grain: int) -> Array:
    if feature.is_levels:
        by_size = np.argsort(np.argsort(-np.bincount(feature.values), kind="stable"))
        return np.minimum(by_size[feature.values], min(grain**2 // 2, _MOST_LEVELS))
    edges = np.unique(np.quantile(feature.values, np.linspace(0, 1, grain + 1)[1:-1]))
    # A value on an edge goes to the side that leaves no bin empty.
    return np.searchsorted(
        edges, feature.values, "left" if edges[-1] < feature.values.max() else "right"
    )


def _gain(first: Array, second: Array, scores: Array, weights: Array) -> float:
    """The log Bayes factor of independent normal effects of the cells, at their best variance."""
    cells = first * (_MOST_LEVELS + 1) + second
    information = np.bincount(cells, weights)
    seen = information > 0
    squares, information = np.bincount(cells, scores)[seen] ** 2, information[seen]
    variances = _VARIANCES[:, None] / information.mean()
    spread = 1 + variances * information
    return float((squares * variances / spread - np.log(spread)).sum(axis=1).max() / 2)
