"""An observation model at some rows, and the likelihood that is a sum over them."""

import copy
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.families.observed import Observations, Values
from bayesgam.families.wrappers.powered import Powered
from bayesgam.linalg.arrow import Square, Symmetric, total
from bayesgam.linalg.matrix import ModelMatrix, RowOperator, scaled_sum, stacked
from bayesgam.observations.likelihood import Expansion, JointLikelihood, Sensitivity
from bayesgam.observations.parameters import Parameters
from bayesgam.state import Array


def linear_predictor(ops: VectorOps, matrix: ModelMatrix, offset: Array, weights: Value) -> Value:
    dense = ops.dot(matrix.dense, weights[matrix.dense_places])
    return dense + ops.dot(matrix.sparse, weights[matrix.sparse_places]) + offset


class RowDerivatives(NamedTuple):
    """The derivatives of each row's log density, in its predictors and then in any scalars."""

    values: Array  # of the log density itself
    scores: Array  # rows by variables
    observed: Array  # minus the second derivatives, as rows by variables by variables
    assumed: Array  # the same among the predictors as a mode's V has it: Fisher's, where known

    def take(self, rows: Array) -> "RowDerivatives":
        return RowDerivatives(*(part[rows] for part in self))


class RowLikelihood(JointLikelihood):
    """An observation model at some rows: their parameters, log densities and replicates.

    As a `Likelihood` it is a sum over independent rows, differentiated by jets.
    """

    time_order: Array | None = (
        None  # the rows in the order of their errors' series, if they have one
    )

    def __init__(
        self,
        parameters: Parameters,
        data: Observations,
        matrices: Mapping[str, RowOperator],
        offsets: Mapping[str, Array],
    ) -> None:
        """`matrices` and `offsets` are by the names of the predictors."""
        self.parameters = parameters
        self.family = parameters.family
        self.data = data
        self.matrices = matrices
        self.offsets = offsets
        self.mu_matrix, self.mu_offset = matrices[parameters.mu], offsets[parameters.mu]
        self._matrices = [matrices[name] for name in parameters.predictors]  # as jets number them
        self.pairs = list(itertools.combinations_with_replacement(range(len(matrices)), 2))

    def take(self, rows: Array) -> "RowLikelihood":
        """The likelihood of the rows with these indices, as independent rows."""
        matrices = {name: matrix.take(rows) for name, matrix in self.matrices.items()}
        offsets = {name: offset[rows] for name, offset in self.offsets.items()}
        return RowLikelihood(self.parameters, self.data.take(rows), matrices, offsets)

    def linearized(self, beta: Array, draws: Array | None = None) -> "RowLikelihood":
        """The rows with the tangent of η at β as their predictor of μ.

        Given `draws` of β in columns, the tangent passes through the mean of their η.
        """
        return self

    def later_starts(self, beta: Array) -> Iterable[tuple[str, Array]]:
        """For predictors that are started once the others have β: what each row should add."""
        return ()

    def with_mu(self, matrix: RowOperator, offset: Array) -> "RowLikelihood":
        """A copy with another predictor of μ."""
        rows, name = copy.copy(self), self.parameters.mu
        rows.mu_matrix, rows.mu_offset = matrix, offset
        rows.matrices, rows.offsets = (
            {**self.matrices, name: matrix},
            {**self.offsets, name: offset},
        )
        rows._matrices = [matrix, *self._matrices[1:]]
        return rows

    def powered(self, powers: Array) -> "RowLikelihood":
        """A copy in which each row's likelihood is raised to a power. The rows are independent."""
        rows = copy.copy(self)
        rows.family = Powered.around(self.family, powers=powers)
        return rows

    def predictors(self, beta: Array) -> dict[str, Array]:
        """The linear predictors by name, with their offsets."""
        names = self.parameters.predictors
        return {name: self.matrices[name].dot(beta) + self.offsets[name] for name in names}

    def at(self, beta: Array, theta: Array, order: int = 0) -> dict[str, Any]:
        """The family's parameters in each row, as jets of an order; θ varies only at order 3."""
        etas: dict[str, Any] = self.predictors(beta)
        scalars: list[Any] = list(theta)
        if order:
            etas = {name: Jet.variable(etas[name], k, order) for k, name in enumerate(etas)}
        if order == 3:
            scalars = [Jet.variable(value, -1 - t, order) for t, value in enumerate(theta)]
        return self.parameters.at(etas, scalars)

    def predictors_at_draws(self, betas: Array) -> dict[str, Array]:
        return {name: m.dot(betas).T + self.offsets[name] for name, m in self.matrices.items()}

    def at_draws(self, betas: Array, thetas: Array) -> dict[str, Any]:
        """The family's parameters as draws by rows, from β and θ with the draws in columns."""
        return self.parameters.at(self.predictors_at_draws(betas), thetas[..., None])

    def log_densities(self, ops: Any, at: Values) -> Any:
        """Each row's log density given the earlier rows. They sum to the log likelihood."""
        return self.family.log_density(ops, self.data, at)

    def linked(self, ops: VectorOps, column_weights: Value) -> dict[str, Value]:
        """The linear predictors by name, as formulas."""
        return {
            name: linear_predictor(ops, matrix.in_memory(), self.offsets[name], column_weights)
            for name, matrix in self.matrices.items()
        }

    def density_formula(self, ops: VectorOps, column_weights: Value, theta: Value) -> Value:
        """The `log_densities`, as a formula."""
        scalars = [theta[k] for k in range(len(self.parameters.scalars))]
        linked = [*self.linked(ops, column_weights).values(), *scalars]
        return self.log_densities(ops, self.parameters.in_order(linked, ops))

    def summed_over_rows(self, ops: VectorOps, column_weights: Value, theta: Value) -> Value:
        """The log likelihood as a formula that reads every row."""
        return ops.sum(self.density_formula(ops, column_weights, theta))

    def log_densities_given_others(self, at: Values) -> Array:
        """Each row's log density given all other rows, as leave-one-out needs it."""
        return self.family.log_density(NumericOps, self.data, at)

    def random(self, generator: np.random.Generator, at: Values) -> Array:
        """A new response in all rows at once, with the rows along the parameters' last axis."""
        return self.family.random(generator, self.data, at)

    def replicates(self, generator: np.random.Generator, betas: Array, thetas: Array) -> Array:
        """New responses as draws by rows, from β and θ with the draws in columns."""
        return self.random(generator, self.at_draws(betas, thetas))

    def decorrelated(self, residuals: Array, at: Values) -> Array:
        """Standardized residuals, less what earlier rows foretell of them."""
        return residuals

    def value(self, beta: Array, theta: Array) -> float:
        return float(np.sum(self.family.log_density(NumericOps, self.data, self.at(beta, theta))))

    def _rows(self, values: Any) -> Array:
        return np.broadcast_to(values, len(self.data))

    @np.errstate(divide="ignore", over="ignore", invalid="ignore")
    def _fisher(self, at: dict[str, Any]) -> tuple[Array, Array] | None:
        """Fisher's weights for a single predictor, and their derivative in η."""
        about_mean = (
            self.family.information(NumericOps, self.data, at) if len(self.pairs) == 1 else None
        )
        if about_mean is None:
            return None
        about_mean = at["eta"] * 0.0 + about_mean
        slope, bend = at["mu"].derivative(0), at["mu"].derivative(0, 0)
        change = slope * (2 * bend * about_mean.value + slope * about_mean.derivative(0))
        weights = slope**2 * about_mean.value
        # Far out, a mean underflows to the end of its range, where these are 0 times infinity.
        is_lost = (np.abs(slope) < 1e-150) & ~np.isfinite(weights + change)
        if np.any(is_lost):
            weights, change = np.where(is_lost, 0, weights), np.where(is_lost, 0, change)
        return self._rows(weights), self._rows(change)

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        at = self.at(beta, theta, 2)
        density = self.family.log_density(NumericOps, self.data, at)
        fisher = self._fisher(at) if expected else None
        return Expansion(
            value=float(np.sum(density.value)),
            score=self.transposed(map(density.derivative, range(len(self.matrices)))),
            information=self.weighted_products(
                lambda a, b: fisher[0] if fisher else -density.derivative(a, b)
            ),
        )

    def mu_scores(self, beta: Array, theta: Array) -> Array:
        """The derivative of the log likelihood in each row's η."""
        density = self.family.log_density(NumericOps, self.data, self.at(beta, theta, 1))
        return self._rows(density.derivative(0))

    def mu_information(self, beta: Array, theta: Array, expected: bool) -> ModelMatrix:
        """The information between each row's η and the coefficients."""
        at = self.at(beta, theta, 2)
        matrices = [matrix.in_memory() for matrix in self._matrices]
        if fisher := expected and self._fisher(at):
            return scaled_sum(matrices, [fisher[0]])
        density = self.family.log_density(NumericOps, self.data, at)
        return scaled_sum(matrices, [-density.derivative(0, k) for k in range(len(matrices))])

    def transposed(self, values: Iterable[Any]) -> Array:
        """Σ Xₐᵀvₐ, from the rows' values for each predictor."""
        pairs = zip(self._matrices, values, strict=True)
        return np.asarray(sum(matrix.transpose_dot(self._rows(v)) for matrix, v in pairs))

    def weighted_products(self, weights: Callable[[int, int], Any]) -> Square:
        """Σ XₐᵀWX_b, from the rows' weights for each pair of predictors."""
        blocks: list[Square] = []
        for a, b in self.pairs:
            block = self._matrices[a].gram(self._rows(weights(a, b)), self._matrices[b])
            blocks.append(block if a == b else block + block.T)
        return total(blocks)

    def _quadratics(self, weight: Symmetric) -> dict[tuple[int, int], Array]:
        """For each pair of predictors, xₐᵀVx_b in each row, counted twice where a is not b."""
        return {
            (a, b): self._matrices[a].quadratic(weight, self._matrices[b]) * (1 + (a != b))
            for a, b in self.pairs
        }

    def leverage(self, beta: Array, theta: Array, covariance: Symmetric) -> Array:
        at, quadratics = self.at(beta, theta, 2), self._quadratics(covariance)
        if fisher := self._fisher(at):
            return fisher[0] * quadratics[0, 0]
        density = self.family.log_density(NumericOps, self.data, at)
        return -np.sum([density.derivative(*pair) * h for pair, h in quadratics.items()], axis=0)

    def predictor_covariances(self, covariance: Symmetric) -> Array:
        """The covariance matrix of each row's predictors, where β has this covariance."""
        result = np.empty((len(self.data), len(self.matrices), len(self.matrices)))
        for (a, b), values in self._quadratics(covariance).items():
            result[:, a, b] = result[:, b, a] = values / (1 + (a != b))
        return result

    def row_derivatives(self, beta: Array, theta: Array, in_scalars: bool) -> RowDerivatives:
        count = len(self.matrices)
        values = [*self.predictors(beta).values(), *theta]
        varying = range(len(values) if in_scalars else count)
        linked = [Jet.variable(v, k, 2) if k in varying else v for k, v in enumerate(values)]
        at = self.parameters.in_order(linked)
        density = self.family.log_density(NumericOps, self.data, at)
        scores = np.array([self._rows(density.derivative(a)) for a in varying]).T
        observed = np.empty((*scores.shape, len(varying)), order="F")
        for a, b in itertools.product(varying, varying):
            observed[:, a, b] = -density.derivative(a, b)
        fisher = self._fisher(at)
        assumed = fisher[0][:, None, None] if fisher else observed[:, :count, :count]
        return RowDerivatives(self._rows(density.value), scores, observed, assumed)

    def row_scores(self, beta: Array, theta: Array) -> tuple[ModelMatrix, Array]:
        """Each independent row's score in the coefficients, and in the scalars."""
        values = [*self.predictors(beta).values(), *theta]
        at = self.parameters.in_order([Jet.variable(v, k, 1) for k, v in enumerate(values)])
        density = self.family.log_density(NumericOps, self.data, at)
        scores = np.array([self._rows(density.derivative(k)) for k in range(len(values))])
        matrices = [matrix.in_memory() for matrix in self._matrices]
        return scaled_sum(matrices, list(scores[: len(matrices)])), scores[len(matrices) :].T

    def curvature_along(
        self, beta: Array, theta: Array, along: Callable[[ModelMatrix], Array]
    ) -> tuple[Array, Array]:
        """Σ Hᵢuᵢ in the coefficients and in the scalars, where Hᵢ is minus a row's Hessian.

        Each row has its own step uᵢ in the coefficients. `along` gives xᵢᵀuᵢ, for any columns x.
        """
        count = len(self._matrices)
        moves = np.transpose([along(matrix.in_memory()) for matrix in self._matrices])
        observed = self.row_derivatives(beta, theta, in_scalars=True).observed
        products = np.einsum("iab,ib->ai", observed[:, :, :count], moves)
        return self.transposed(products[:count]), products[count:].sum(axis=1)

    def mean_score_shifts(self, beta: Array, theta: Array, steps: Array) -> Array:
        """How far each row's mean scores lie from those at β, as β takes the steps in columns.

        To second order that is ½·Σ ∂³ℓ·C, where C is the covariance of the row's predictors. The
        result is rows by variables, like the scores of `row_derivatives` with the scalars.
        """
        density = self.family.log_density(NumericOps, self.data, self.at(beta, theta, 3))
        moves = [matrix.dot(steps) for matrix in self._matrices]
        variables = [*range(len(moves)), *(-1 - t for t in range(len(theta)))]
        shifts = np.zeros((len(self.data), len(variables)))
        for a, b in self.pairs:
            covariance = np.mean(moves[a] * moves[b], axis=1) * (1 + (a != b))
            for place, variable in enumerate(variables):
                shifts[:, place] += density.derivative(a, b, variable) * covariance / 2
        return shifts

    def weight_variances(self, beta: Array, theta: Array, covariance: Symmetric) -> Array:
        """The relative variance of each row's weight, as β varies with this covariance."""
        at = self.at(beta, theta, 3)
        fisher = self._fisher(at)
        assert fisher is not None
        slopes = self.family.log_density(NumericOps, self.data, at).derivative(0, 0, 0)
        return (slopes / fisher[0]) ** 2 * self.mu_matrix.quadratic(covariance)

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        at = self.at(beta, theta, 3)
        density = self.family.log_density(NumericOps, self.data, at)
        fisher = self._fisher(at) if expected else None
        leverages = self._quadratics(weight)

        def trace_by(variable: int) -> Any:
            if fisher and variable == 0:
                return fisher[1] * leverages[0, 0]
            return -sum(density.derivative(*pair, variable) * h for pair, h in leverages.items())

        predictors, scalars = range(len(self.matrices)), [-1 - t for t in range(len(theta))]
        mixed = [self.transposed([density.derivative(k, t) for k in predictors]) for t in scalars]
        return Sensitivity(
            trace_by_beta=self.transposed([trace_by(k) for k in predictors]),
            trace_by_theta=np.array([trace_by(t).sum() for t in scalars]),
            value_by_theta=np.array([self._rows(density.derivative(t)).sum() for t in scalars]),
            score_by_theta=np.reshape(mixed, (len(theta), len(beta))),
        )


def joined(blocks: Sequence[RowLikelihood]) -> RowLikelihood:
    """The independent rows of several blocks of one model, as one block."""
    first = blocks[0]
    data = Observations.joined([block.data for block in blocks])
    matrices = {
        name: stacked([block.matrices[name].in_memory() for block in blocks])
        for name in first.matrices
    }
    offsets = {
        name: np.concatenate([block.offsets[name] for block in blocks]) for name in first.offsets
    }
    return RowLikelihood(first.parameters, data, matrices, offsets)
