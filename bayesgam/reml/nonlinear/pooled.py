"""A non-linear model as a small problem of least squares, which is cheap at many points at once.

The response is taken to the scale of its link, and groups are ignored. The predictors in which the
expression is linear are solved for (Golub and Pereyra 1973). Each of the others is one constant.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.formula.syntax import names_in
from bayesgam.observations.nonlinear.rows import NonlinearRows
from bayesgam.problem.problem import Problem
from bayesgam.state import Array

_DEGREE = 4  # of the polynomial that stands in for a smooth of something unknown
_MOST_COLUMNS = 30  # of a predictor whose penalized columns are used too
_ROWS_PER_COLUMN = 5
_RIDGE = 1e-13


class Pooled:
    """The problem at some of its rows. Points are rows of the `searched` constants, on their links.

    Arrays have the points first, and then the rows.
    """

    def __init__(self, problem: Problem, most_rows: int) -> None:
        assert isinstance(problem.rows, NonlinearRows)
        structure, count = problem.structure, len(problem.data)
        chosen = np.sort(np.random.default_rng(0).permutation(count)[:most_rows])
        self.surface = surface = problem.rows.surface.take(chosen)
        self.mean = mean = surface.mean
        self.response, weights = (values[chosen] for values in _working_response(problem))
        self.root_weights = np.sqrt(weights / weights.mean())
        self.levelled = [
            name
            for name in mean.predictors
            if any(placed.is_parametric for placed in structure.terms_of(name))
        ]
        self.linear = self._linear_predictors()
        self.searched = [name for name in self.levelled if name not in self.linear]
        self.columns = {name: self._columns_of(problem, name) for name in self.linear}

    def _values(self, constants: Mapping[str, Any]) -> dict[str, Any]:
        """The predictors on their own scales. A constant is a predictor's mean over the rows."""
        offsets = self.surface.offsets
        etas = {
            name: offset + (constants[name] - offset.mean() if name in constants else 0.0)
            for name, offset in offsets.items()
        }
        return self.mean.on_own_scales(NumericOps, etas)

    @np.errstate(all="ignore")
    def evaluate(self, values: Mapping[str, Any], arguments: dict[str, Any] | None = None) -> Any:
        """η, with each smooth of something unknown level. `arguments` gains their arguments."""

        def smooth_at(name: str, x: Any) -> float:
            if arguments is not None:
                arguments[name] = NumericOps.constant(x)
            return 0.0

        calculator = self.mean.calculator(NumericOps, smooth_at)
        return calculator.value(self.mean.tree, {**self.surface.known, **values})

    def _linear_predictors(self) -> list[str]:
        """As many as can be, in which the expression is jointly linear. Smooths come first."""
        mean = self.mean
        names = [*mean.terms, *mean.links]
        ones = np.ones(len(self.response))
        eta = self.evaluate({name: Jet.variable(ones, k, 2) for k, name in enumerate(names)})
        inside = {name for node in mean.arguments.values() for name in names_in(node)}
        chosen: list[int] = []
        for k, name in enumerate(names):
            is_bent = any(tuple(sorted((k, other))) in eta.terms for other in [*chosen, k])
            is_moved = mean.link(name).name != "identity" and self.surface.offsets[name].any()
            is_usable = name in self.levelled or name in mean.terms
            if is_usable and (k,) in eta.terms and not (is_bent or is_moved or name in inside):
                chosen.append(k)
        return [names[k] for k in chosen]

    def _columns_of(self, problem: Problem, name: str) -> Array:
        """Orthonormal columns for a linear predictor. Under a link, that is only a constant."""
        matrix = self.surface.matrices[name]
        if self.mean.link(name).name != "identity":
            return np.ones((matrix.rows, 1))
        is_used = problem.unpenalized[matrix.dense_places]
        if len(is_used) <= min(_MOST_COLUMNS, matrix.rows / _ROWS_PER_COLUMN):
            is_used = np.ones(len(is_used), dtype=bool)
        columns = matrix.dense[:, is_used]
        basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return basis[:, sizes > 1e-9 * sizes.max(initial=0)]

    def _design(self, points: Array) -> tuple[Array, list[Array]]:
        """η where the linear predictors are 0, and each one's columns times η's slope in it."""
        shape = len(points), len(self.response)
        values = self._values(dict(zip(self.searched, points.T[..., None], strict=True)))
        for k, name in enumerate(self.linear):
            values[name] = Jet.variable(self.surface.offsets[name], k, 1)
        arguments: dict[str, Array] = {}
        eta = self.evaluate(values, arguments)
        slopes = [np.broadcast_to(eta.derivative(k), shape) for k in range(len(self.linear))]
        by_name = dict(zip(self.linear, slopes, strict=True))
        blocks = [by_name[name][..., None] * self.columns[name] for name in self.linear]
        for name in set(arguments) & set(self.linear):
            blocks.append(
                by_name[name][..., None] * _powers(np.broadcast_to(arguments[name], shape))
            )
        return np.broadcast_to(NumericOps.constant(eta), shape), blocks

    @np.errstate(all="ignore")
    def solve(self, points: Array) -> tuple[Array, dict[str, Array]]:
        """The weighted residuals, and the mean of each predictor. Both are NaN where not finite."""
        base, blocks = self._design(points)
        residuals = (self.response - base) * self.root_weights
        design = np.concatenate([np.empty((*base.shape, 0)), *blocks], axis=-1)
        design = design * self.root_weights[:, None]
        is_finite = np.isfinite(np.sum(residuals**2, axis=1) + np.sum(design**2, axis=(1, 2)))
        design[~is_finite], residuals[~is_finite] = 0, 0
        residuals, solution = _least_squares(design, residuals)
        typical = dict(zip(self.searched, points.T, strict=True))
        ends = np.cumsum([0, *(self.columns[name].shape[1] for name in self.linear)])
        for name, (start, stop) in zip(self.linear, itertools.pairwise(ends), strict=True):
            if name in self.levelled:
                level = solution[:, start:stop] @ self.columns[name].mean(axis=0)
                typical[name] = self.mean.link(name)(level + self.surface.offsets[name].mean())
                is_finite &= np.isfinite(typical[name])
        residuals[~is_finite] = np.nan
        return residuals, typical

    @np.errstate(all="ignore")
    def losses(self, points: Array) -> Array:
        """Minus the log likelihood at each point, with the noise's size at its best."""
        squares = np.sum(self.solve(points)[0] ** 2, axis=1)
        floor = 1e-30 * np.sum(self.response**2) + 1e-300
        return np.nan_to_num(len(self.response) / 2 * np.log(squares + floor), nan=np.inf)

    def values_at(self, typical: Mapping[str, Any]) -> dict[str, Any]:
        """All names of the expression, where the predictors have these means."""
        return {**self.surface.known, **self._values(typical)}


def _working_response(problem: Problem) -> tuple[Array, Array]:
    """The responses on the scale of the link, and weights that even out their noise."""
    family, data = problem.structure.family, problem.data
    means = family.start(data)
    response = np.asarray(family.transform(means), dtype=float)
    weights = data.mass
    if family.exponential:
        at = {"eta": response, "mu": means, "sigma": 1.0}
        information = family.information(NumericOps, data, at)
        if family.link != "identity":
            weights = information * family.transform.slope(response) ** 2
    return response, np.asarray(weights, dtype=float)


def _powers(x: Array) -> Array:
    """Centred powers of x, which is first brought to the range from −1 to 1."""
    low, high = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
    powers = ((2 * x - low - high) / (high - low))[..., None] ** np.arange(1, _DEGREE + 1)
    return powers - powers.mean(axis=1, keepdims=True)


def _least_squares(design: Array, targets: Array) -> tuple[Array, Array]:
    """The residuals and solutions of a stack of problems, by refined normal equations."""
    sizes = np.maximum(np.linalg.norm(design, axis=1), 1e-150)
    scaled = design / sizes[:, None]
    gram = scaled.mT @ scaled + _RIDGE * np.eye(design.shape[2])
    solution, residuals = np.zeros(sizes.shape), targets
    for _ in range(2):
        solution += np.linalg.solve(gram, scaled.mT @ residuals[..., None])[..., 0]
        residuals = targets - (scaled @ solution[..., None])[..., 0]
    return residuals, solution / sizes
