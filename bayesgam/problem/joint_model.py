"""The working model of many rows in any family: their log likelihood to second order."""

from typing import NamedTuple

import numpy as np

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.arrow import Covariance, Square, stored
from bayesgam.observations.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.observations.row_likelihood import RowDerivatives, RowLikelihood
from bayesgam.problem.problem import Problem
from bayesgam.problem.rows import BlockSummary, Rows
from bayesgam.problem.working_model import WorkingModel
from bayesgam.state import Array
from bayesgam.tables.chunks import Sums


class Taylor(NamedTuple):
    """The log likelihood and its derivatives at one point, in β and the family's scalars θ."""

    value: float
    score: Array
    information: Square  # observed
    scalar_score: Array
    mixed: Array  # second derivatives, θ by β
    scalar_information: Array

    @classmethod
    def of(cls, block: RowLikelihood, rows: RowDerivatives) -> "Taylor":
        """The sums over a block of its rows' derivatives."""
        count = len(block.matrices)
        scalars = range(count, rows.scores.shape[1])
        mixed = [-block.transposed(rows.observed[:, t, :count].T) for t in scalars]
        return cls(
            value=float(rows.values.sum()),
            score=block.transposed(rows.scores[:, :count].T),
            information=block.weighted_products(lambda a, b: rows.observed[:, a, b]),
            scalar_score=rows.scores[:, count:].sum(axis=0),
            mixed=np.reshape(mixed, (len(scalars), block.mu_matrix.size)),
            scalar_information=rows.observed[:, count:, count:].sum(axis=0),
        )

    def concave(self) -> "Taylor":
        """A copy that does not bend upwards, as a mixture may where only a penalty holds it.

        One with cells is left as it is.
        """
        if not isinstance(self.information, np.ndarray):
            return self
        whole = np.block(
            [[self.information, -self.mixed.T], [-self.mixed, self.scalar_information]]
        )
        sizes = np.sqrt(np.abs(np.diag(whole))) + 1e-150
        values, vectors = np.linalg.eigh(whole / sizes / sizes[:, None])
        axes, size = sizes[:, None] * vectors, len(self.score)
        whole = axes * np.abs(values) @ axes.T
        return self._replace(
            information=whole[:size, :size],
            mixed=-whole[size:, :size],
            scalar_information=whole[size:, size:],
        )

    def at(self, gaps: Array, scalar_gaps: Array) -> Array:
        """The quadratic's value, for steps in β and θ from its point, along the last axes."""
        rise = gaps @ self.score + scalar_gaps @ self.scalar_score
        return self.value + rise - self.fall(gaps, scalar_gaps)

    def rise(self, ops: VectorOps, gap: Value, scalar_gap: Value) -> Value:
        """The quadratic less its `value` as a formula, for one step in β and θ."""
        total = ops.sum(self.score * gap) - ops.quadratic_form(stored(self.information), gap) / 2
        if not len(self.scalar_score):
            return total
        pull = ops.dot(self.mixed, gap) - ops.dot(self.scalar_information, scalar_gap) / 2
        return total + ops.sum((pull + self.scalar_score) * scalar_gap)

    def fall(self, gaps: Array, scalar_gaps: Array) -> Array:
        """How far the quadratic lies below its tangent plane, after steps in β and θ."""
        of_beta = (gaps @ self.information / 2 - scalar_gaps @ self.mixed) * gaps
        of_scalars = scalar_gaps @ self.scalar_information * scalar_gaps / 2
        return of_beta.sum(axis=-1) + of_scalars.sum(axis=-1)


class QuadraticLikelihood(Likelihood):
    """A `Taylor` series about `reference` and `scalars`, with `fisher` as its expected information.

    The marginal likelihood also has log|H|, which moves with β and θ although this model's H does
    not. `slopes` holds its exact gradient, so that a search which ends at the reference has found
    the exact optimum.
    """

    quadratic = True

    def __init__(
        self, reference: Array, scalars: Array, taylor: Taylor, fisher: Square, slopes: Array
    ) -> None:
        self.reference = reference
        self.scalars = scalars
        self.fisher = fisher
        self.slopes = slopes
        # Where θ lies on the wrong side of an inflection, Newton's step must still go uphill.
        curvatures, axes = np.linalg.eigh(np.nan_to_num(taylor.scalar_information))
        self.is_concave = bool((curvatures > 0).all())
        self.taylor = taylor._replace(scalar_information=axes * np.abs(curvatures) @ axes.T)

    def values(self, column_weights: Array, theta: Array) -> Array:
        """The log likelihood, for column weights and scalars along the last axes."""
        return self.taylor.at(column_weights - self.reference, theta - self.scalars)

    def value(self, beta: Array, theta: Array) -> float:
        return float(self.values(beta, theta))

    def from_sums(self, ops: VectorOps, beta: Value, theta: Value) -> Value:
        """The log likelihood as a formula, less its large value at the reference."""
        return self.taylor.rise(ops, beta - self.reference, theta - self.scalars)

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        taylor = self.taylor
        score = taylor.score - taylor.information @ (beta - self.reference)
        return Expansion(
            value=self.value(beta, theta),
            score=score + (theta - self.scalars) @ taylor.mixed,
            information=self.fisher if expected else taylor.information,
        )

    def sensitivity(
        self, beta: Array, theta: Array, weight: object, expected: bool = False
    ) -> Sensitivity:
        taylor, gap, scalar_gap = self.taylor, beta - self.reference, theta - self.scalars
        pull = taylor.mixed @ gap - taylor.scalar_information @ scalar_gap
        return Sensitivity(
            trace_by_beta=self.slopes[: len(beta)],
            trace_by_theta=self.slopes[len(beta) :],
            value_by_theta=taylor.scalar_score + pull,
            score_by_theta=taylor.mixed,
            missed=float(self.slopes @ np.append(gap, scalar_gap)),
        )


class QuadraticRows(Rows):
    """Rows whose likelihood comes from the sums of one pass.

    `covariance` is H⁻¹ near the optimum, where H is the posterior precision of the coefficients.
    Without it, the slopes of log|H| are left at zero.
    """

    likelihood: QuadraticLikelihood

    def __init__(
        self, source: Rows, reference: Array, scalars: Array, covariance: Covariance | None
    ) -> None:
        self.source = source
        self.count = source.count
        self.reference = reference

        def summary(block: RowLikelihood) -> Sums:
            rows = block.row_derivatives(reference, scalars, in_scalars=True)
            taylor = Taylor.of(block, rows)
            fisher = taylor.information
            if not np.may_share_memory(rows.assumed, rows.observed):
                fisher = block.weighted_products(lambda a, b: rows.assumed[:, a, b])
            slopes = np.zeros(len(reference) + len(scalars))
            if covariance is not None:
                change = block.sensitivity(reference, scalars, covariance)
                slopes = np.append(change.trace_by_beta, change.trace_by_theta)
            return *taylor, fisher, slopes

        *parts, fisher, slopes = source.sum(summary)
        self.likelihood = QuadraticLikelihood(reference, scalars, Taylor(*parts), fisher, slopes)

    def sum(self, summary: BlockSummary, columns: int | None = None) -> Sums:
        """The total of a summary over the original rows, in one more pass."""
        return self.source.sum(summary, columns)


class JointModel(WorkingModel):
    """The quadratic working model about the coefficients `beta` and the family's scalars `theta`.

    `covariance` is as for `QuadraticRows`.
    """

    source: QuadraticRows
    linear: QuadraticLikelihood

    def __init__(
        self, original: Problem, beta: Array, theta: Array, covariance: Covariance | None = None
    ) -> None:
        super().__init__(original, QuadraticRows(original.source, beta, theta, covariance), beta)
        self.theta = theta
        self.known_start = beta
