"""Find the optimum of a large covariance of groups' effects in its Cholesky factor.

Such a covariance is often singular. In log sds and correlations that optimum lies at infinity, and
each of the many Newton steps towards it needs an evaluation for every parameter. In the factor it
is an ordinary minimum, which a quasi-Newton method finds from gradients alone.
"""

import contextlib
from dataclasses import dataclass

import numpy as np
import scipy

from bayesgam.autodiff.jets import NumericOps
from bayesgam.reml.newton import TOLERANCE, Point, Search
from bayesgam.state import Array

_LEAST_WIDTH = 3  # of effects in a group; with fewer, Newton's steps are cheap
_FLOOR = 1e-6  # the share of each variance that is added to it, so that the precision exists
_MOST_EVALUATIONS = 400
_NEARLY_ONE = 7.0  # the parameter of a partial correlation of 0.998
_SINGULAR_TOLERANCE = 5e-4  # of the gradient, whose rest leads along a level valley to infinity
_COMPLEX_STEP = 1e-30


@dataclass(frozen=True)
class _Covariance:
    """One covariance among the search's parameters, and its factor in units of the first sds."""

    places: Array  # of its log sds, and then of its partial correlations
    first_log_sds: Array
    first_root: Array  # the factor's lower triangle

    def parameters(self, entries: Array) -> Array:
        """The search's parameters, from the factor's entries along the last axis."""
        width = len(self.first_log_sds)
        root = np.zeros((*entries.shape[:-1], width, width), entries.dtype)
        root[..., *np.tril_indices(width)] = entries
        covariance = root @ root.mT
        root = _cholesky(covariance * (1 + _FLOOR * np.eye(width)) + _FLOOR**2 * np.eye(width))
        rest = np.sqrt(np.cumsum(root[..., ::-1] ** 2, axis=-1)[..., ::-1])  # of each row, onwards
        rows, columns = np.tril_indices(width, -1)
        partial = 2 * np.arcsinh(root[..., rows, columns] / rest[..., rows, columns + 1])
        return np.concatenate([self.first_log_sds + np.log(rest[..., 0]), partial], axis=-1)

    def jacobian(self, entries: Array) -> Array:
        """Entries by parameters."""
        steps = 1j * _COMPLEX_STEP * np.eye(len(entries))
        return self.parameters(entries + steps).imag / _COMPLEX_STEP


def _cholesky(matrices: Array) -> Array:
    """The lower factors of a stack. Unlike LAPACK's it conjugates nothing, for the complex step."""
    root = np.zeros_like(matrices)
    for k in range(root.shape[-1]):
        column = matrices[..., k:, k] - np.sum(root[..., k:, :k] * root[..., k, None, :k], axis=-1)
        root[..., k:, k] = column / np.sqrt(column[..., :1])
    return root


def descend_with_covariances(search: Search, point: Point) -> Point:
    """`search.descend`, after an approach in the factors of any large covariances."""
    covariances = _covariances(search, point)
    if not covariances or search.criterion.is_costly:
        return search.descend(point)
    point = _approach(search, point, covariances)
    partials = np.concatenate([each.places[len(each.first_log_sds) :] for each in covariances])
    is_singular = np.abs(point.x[partials]).max() > _NEARLY_ONE
    return search.descend(point, _SINGULAR_TOLERANCE if is_singular else TOLERANCE)


def _approach(search: Search, point: Point, covariances: list[_Covariance]) -> Point:
    """The best point that a quasi-Newton method finds, within the bounds of the search."""
    space, latest, best = search.space, point, point

    def value_and_gradient(y: Array) -> tuple[float, Array]:
        nonlocal latest, best
        x = y.copy()
        for each in covariances:
            x[each.places] = each.parameters(y[each.places])
        trial = search.move(latest, x)
        if trial is None or not trial.at.inner.converged:
            raise np.linalg.LinAlgError
        latest, best = trial, min(best, trial, key=lambda each: each.at.value)
        gradient = trial.gradient.copy()
        for each in covariances:
            gradient[each.places] = each.jacobian(y[each.places]) @ gradient[each.places]
        return trial.at.value, gradient

    def count_step(_: Array) -> None:
        search.steps += 1

    start, lower, upper = point.x.copy(), space.lower.copy(), space.upper.copy()
    for each in covariances:
        start[each.places], lower[each.places], upper[each.places] = (
            each.first_root,
            -np.inf,
            np.inf,
        )
    with contextlib.suppress(np.linalg.LinAlgError):  # Newton's method goes on from the best point
        scipy.optimize.minimize(
            value_and_gradient,
            start,
            jac=True,
            callback=count_step,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(lower, upper),
            options={"maxcor": 60, "maxfun": _MOST_EVALUATIONS, "gtol": TOLERANCE, "ftol": 1e-13},
        )
    inside = search.move(best, np.clip(best.x, space.lower, space.upper))
    return inside if inside and inside.at.value < point.at.value else point


def _covariances(search: Search, point: Point) -> list[_Covariance]:
    """The large ones of which every parameter is free."""
    found, free = {}, search.space.places
    for placed in search.criterion.problem.structure.penalized:
        penalty = placed.term.penalty.correlated if placed.term.penalty else None
        if (
            not penalty
            or len(penalty.names) < _LEAST_WIDTH
            or not np.isin(placed.hyper, free).all()
        ):
            continue
        places, width = np.searchsorted(free, placed.hyper), len(penalty.names)
        root = np.stack(penalty.correlation_root(NumericOps, point.x[places]))
        found[places[0]] = _Covariance(
            places, point.x[places[:width]], root[np.tril_indices(width)]
        )
    return list(found.values())
