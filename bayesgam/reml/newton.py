"""Newton's method on a criterion, within bounds, with the coefficients carried along."""

from dataclasses import dataclass

import numpy as np

from bayesgam.progress import counted
from bayesgam.reml.criteria import Criterion, Evaluation
from bayesgam.state import Array

TOLERANCE = 2e-5  # of the gradient, in units of log likelihood
MOST_STEPS = 200
_LEVEL = 1e-2  # a gradient that is good enough where no step gains anything
_PATIENCE = 40  # steps, over which a gain below _NO_GAIN ends a search whose gradient is _LEVEL
_NO_GAIN = 1e-3
_TOUCHING = 1e-3  # from a bound, where a step that the bound cuts short may lead uphill
_NEGLIGIBLE = 1e-6  # a step
_LONGEST = 2.0
_NEAR = 0.3  # the longest step after which a costly Hessian is updated, and not found anew
_GOOD_GAIN = 0.5  # the share of the gradient that a step may leave, for its Hessian to be kept


@dataclass(frozen=True)
class Space:
    """The free parameters x, with hyperparameters = matrix·x + offset."""

    matrix: Array
    offset: Array
    lower: Array
    upper: Array
    smoothing: int  # how many of the first x each move one log τ alone

    @property
    def places(self) -> Array:
        """The hyperparameter that each x stands for. σ also moves each τ, but comes last."""
        return np.array([np.flatnonzero(column)[-1] for column in self.matrix.T], dtype=int)

    def at_bounds(self, x: Array) -> tuple[Array, Array]:
        """Marks those at their lower bounds, and those at their upper ones."""
        return x <= self.lower + _TOUCHING, x >= self.upper - _TOUCHING

    def nearest(self, hyper: Array) -> Array:
        """The x that comes nearest to giving these hyperparameters."""
        return np.clip(np.linalg.lstsq(self.matrix, hyper - self.offset)[0], self.lower, self.upper)


@dataclass(frozen=True)
class Point:
    x: Array
    at: Evaluation
    gradient: Array


class Search:
    def __init__(self, criterion: Criterion, space: Space) -> None:
        self.criterion, self.space, self.steps = criterion, space, 0
        self.is_settled = True  # whether any local scales are
        self.ran_out = False  # whether the latest descent ended only for want of steps

    def evaluate(self, x: Array, starts: list[Array]) -> Point | None:
        """The criterion at x, from the first starting coefficients that work."""
        for start in starts:
            try:
                at = self.criterion(self.space.matrix @ x + self.space.offset, start)
            except np.linalg.LinAlgError:
                continue
            if np.isfinite(at.value) and np.isfinite(at.gradient).all():
                return Point(x, at, at.gradient @ self.space.matrix)
        return None

    def move(self, point: Point, x: Array) -> Point | None:
        inner, change = point.at.inner, self.space.matrix @ (x - point.x)
        starts = [inner.beta]
        if np.abs(change).max() < 0.6:
            starts.insert(0, inner.beta + inner.curvature.solve(change @ point.at.drift))
        if self.criterion.has_dear_factor:
            hyper = self.space.matrix @ x + self.space.offset
            starts.insert(0, self.criterion.approach(hyper, starts[0], inner.curvature))
        return self.evaluate(x, starts)

    def hessian(self, point: Point, exact: bool = False) -> Array:
        """From the criterion where it has one, and elsewhere by differences of the gradient."""
        size, matrix = len(point.x), self.space.matrix
        criterion = self.criterion
        if criterion.is_costly:
            cheap = None if exact else criterion.average_information(point.at)
            known = size - int(matrix[criterion.scalars].any(axis=0).sum())
        else:
            exact = exact and not criterion.likelihood.quadratic
            cheap = None if exact else criterion.smoothing_hessian(point.at)
            known = self.space.smoothing
        if cheap is None:
            known = 0
        hessian = np.eye(size) if cheap is None else matrix.T @ cheap @ matrix
        for place in range(known, size):
            for step in (1e-4, -1e-4):
                if near := self.move(point, point.x + step * np.eye(size)[place]):
                    hessian[place] = hessian[:, place] = (near.gradient - point.gradient) / step
                    break
        return hessian

    def unfinished(self, point: Point) -> Array:
        """The gradient, less any part that pushes against a bound."""
        stuck = np.where(point.gradient > 0, *self.space.at_bounds(point.x))
        return np.where(stuck, 0, point.gradient)

    def has_converged(self, point: Point) -> bool:
        """Whether the latest descent, which ended at this point, found an optimum."""
        is_level = np.abs(self.unfinished(point)).max(initial=0) < _LEVEL
        return bool(is_level and point.at.inner.converged and self.is_settled and not self.ran_out)

    def descend(self, point: Point, tolerance: float = TOLERANCE) -> Point:
        exact, slow, values = False, 0, []
        self.ran_out = False
        updated = None  # a costly Hessian, for as long as it serves
        for _ in counted(range(MOST_STEPS), "step"):
            gradient = self.unfinished(point)
            steepest = np.abs(gradient).max(initial=0)
            values.append(point.at.value)
            # A singular covariance lies at infinity, at the end of a valley that is all but level.
            has_stalled = len(values) > _PATIENCE and values[-_PATIENCE] - values[-1] < _NO_GAIN
            if steepest < tolerance or (has_stalled and steepest < _LEVEL):
                break
            if updated is not None and steepest < _LEVEL and _is_negligible(updated, gradient):
                break
            self.steps += 1
            hessian = self.hessian(point, exact) if updated is None else updated
            better = self._line_search(point, self._step(hessian, gradient, tolerance))
            if better is None and exact and updated is None:
                break
            updated = None
            if better and self.criterion.is_costly:
                gain = np.abs(self.unfinished(better)).max() / steepest
                is_near = gain < _GOOD_GAIN and np.abs(better.x - point.x).max() < _NEAR
                updated = _updated(hessian, point, better) if is_near else None
            slow += better is None or np.abs(better.gradient).max() > 0.7 * steepest
            exact, point = better is None or slow > 8, better or point
        else:
            self.ran_out = bool(np.abs(self.unfinished(point)).max(initial=0) >= tolerance)
        return point

    def _step(self, hessian: Array, gradient: Array, tolerance: float) -> Array:
        # A parameter on a plateau has all but no gradient or curvature, and is left there.
        moving = (gradient != 0) & (
            np.maximum(np.abs(gradient), np.abs(np.diag(hessian))) > tolerance / 2
        )
        sizes = np.sqrt(np.maximum(np.abs(np.diag(hessian)), np.abs(gradient) / 4))[moving]
        values, vectors = np.linalg.eigh(hessian[np.ix_(moving, moving)] / sizes / sizes[:, None])
        along = vectors.T @ (gradient[moving] / sizes) / np.maximum(np.abs(values), 1e-6)
        step = np.zeros(len(gradient))
        step[moving] = -(vectors @ along) / sizes
        # Near a plateau the criterion goes as exp(∓2x), which Newton's method walks in halves.
        is_halving = (np.abs(np.abs(step) - 0.5) < 0.03) & (np.abs(gradient) < 0.02)
        longer = np.where(is_halving, 3.9 * step, step)
        if longer @ gradient < 0:  # among correlated parameters it may lead uphill
            step = longer
        return step / max(1, np.abs(step).max() / _LONGEST)

    def _line_search(self, point: Point, step: Array) -> Point | None:
        noise = 1e-12 * (1 + abs(point.at.value))
        for share in 0.4 ** np.arange(12):
            trial = self.move(
                point, np.clip(point.x + share * step, self.space.lower, self.space.upper)
            )
            if trial is None or (point.at.inner.converged and not trial.at.inner.converged):
                continue
            flatter = np.abs(self.unfinished(trial)).max() < np.abs(self.unfinished(point)).max()
            if trial.at.value < point.at.value + (100 * noise if flatter else -noise):
                return trial
        return None


def _is_negligible(hessian: Array, gradient: Array) -> bool:
    """Whether Newton's step would change no digit that is shown, as where groups are thousands."""
    return bool(np.abs(np.linalg.lstsq(hessian, gradient)[0]).max() < _NEGLIGIBLE)


def _updated(hessian: Array, before: Point, after: Point) -> Array | None:
    """The Hessian after a step, by BFGS, if the curvature along that was positive."""
    step, change = after.x - before.x, after.gradient - before.gradient
    image = hessian @ step
    if min(step @ change, step @ image) <= 0:
        return None
    return (
        hessian
        + np.outer(change, change) / (step @ change)
        - np.outer(image, image) / (step @ image)
    )
