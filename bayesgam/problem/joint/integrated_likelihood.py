"""The likelihood of a joint model, with each row's unknown covariates integrated out.

A unit's log likelihood is log Σ exp(ℓₖ) over its nodes. With πₖ the nodes' shares of that sum and
dₖ the gap between a node's score and the unit's, the score is Σ πₖ∇ℓₖ and the information is
Σ πₖ(Hₖ − dₖdₖᵀ) (Louis 1982). The first parts are those of the nodes' rows with the weights π.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.arrow import Symmetric, total
from bayesgam.linalg.mapped import mapped
from bayesgam.linalg.matrix import ModelMatrix, scaled_sum
from bayesgam.observations.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.joint.likelihood import TiedLikelihood, TiedResponse
from bayesgam.problem.joint_model import Taylor
from bayesgam.state import Array
from bayesgam.structure.joint.tied import TiedStructure
from bayesgam.unknowns.integrals import NodeRows
from bayesgam.unknowns.rules import Rule

_STEP = 1e-6
# A mixture's information can turn singular, where Laplace's criterion falls without end. From this
# variance of log|H|, a search is taken to be sliding there, and is stopped.
_SINGULAR = 100.0


def determinant_variance(slopes: Array, covariance: Symmetric) -> float:
    """The posterior variance of log|H| to first order, from its `slopes` in the coefficients.

    Of any cells, only the part that moves with the other coefficients is counted.
    """
    if isinstance(covariance, np.ndarray):
        return float(slopes @ covariance @ slopes)
    return float((slopes @ covariance.left) @ (slopes @ covariance.right))


@dataclass(frozen=True)
class IntegratedRows:
    """All rows of a joint model, by response: those that are complete, and the others' nodes."""

    complete: dict[str, tuple[RowLikelihood, Likelihood]]  # the rows, and their quickest form
    rule: Rule
    levels: Array  # about each unit's log likelihood, which a formula takes out before exp


@dataclass(frozen=True)
class _Gaps:
    """The dₖ of all nodes, in the joint model's coefficients and in its scalars."""

    in_beta: ModelMatrix
    in_theta: Array
    own_scores: list[ModelMatrix]  # of each response's rows, in its own coefficients


class IntegratedLikelihood(TiedLikelihood):
    """Of its `responses`, only the maps and the scalars' places are used."""

    def __init__(
        self,
        structure: TiedStructure,
        responses: Sequence[TiedResponse],
        names: Sequence[str],
        rows: IntegratedRows,
    ) -> None:
        super().__init__(structure, responses)
        self.quadratic = False
        self.rows, self.nodes = rows, rows.rule.nodes
        self._by_name = dict(zip(names, responses, strict=True))
        self._open = [(self._by_name[name], each) for name, each in rows.rule.rows.items()]
        self._latest_terms: tuple[bytes, Array] | None = None

    def _points(
        self, beta: Array, theta: Array
    ) -> list[tuple[sparse.csr_array, tuple[Array, Array]]]:
        """For each response with nodes: its M, and its coefficients with its scalars."""
        matrices = dict(zip(self._by_name, self.matrices(theta), strict=True))
        return [
            (matrices[name], (matrices[name] @ beta, theta[self._by_name[name].scalars]))
            for name in self.rows.rule.rows
        ]

    @np.errstate(all="ignore")
    def _log_terms(self, beta: Array, theta: Array) -> Array:
        """The ℓₖ. A search asks for them at one point several times in a row."""
        key, latest = beta.tobytes() + theta.tobytes(), self._latest_terms
        if latest is None or latest[0] != key:
            terms = self.nodes.log_weights
            for (_, each), (_, point) in zip(self._open, self._points(beta, theta), strict=True):
                terms = terms + each.summed(
                    each.rows.log_densities(NumericOps, each.rows.at(*point))
                )
            latest = self._latest_terms = key, terms
        return latest[1]

    def _summed_rows(self, shares: Array | None) -> TiedLikelihood:
        """The complete rows, and the nodes' rows with any `shares` as their weights."""
        parts = [
            replace(self._by_name[name], likelihood=likelihood)
            for name, (_, likelihood) in self.rows.complete.items()
        ]
        if shares is not None:
            for response, each in self._open:
                parts.append(replace(response, likelihood=each.rows.powered(shares[each.nodes])))
        return TiedLikelihood(self.structure, parts)

    def value(self, beta: Array, theta: Array) -> float:
        of_units = self.nodes.runs.log_sum(self._log_terms(beta, theta))
        return self._summed_rows(None).value(beta, theta) + float(of_units.sum())

    def _gaps(self, beta: Array, theta: Array, shares: Array) -> _Gaps:
        count, slopes = len(self.nodes), self.loading_slopes(theta)
        by_response, own_scores, in_theta = [], [], np.zeros((count, len(theta)))
        for (response, each), (matrix, point) in zip(
            self._open, self._points(beta, theta), strict=True
        ):
            scores, in_scalars = each.rows.row_scores(*point)
            own_scores.append(scores)
            if each.to_nodes is not None:
                scores, in_scalars = scores.premultiplied(each.to_nodes), each.to_nodes @ in_scalars
            by_response.append(scores.postmultiplied(matrix, self.structure.cells))
            in_theta[:, response.scalars] = in_scalars
            if len(response.map.varying.rows):
                in_theta[:, : len(slopes)] += (
                    scores.dot(response.map.moves(beta).toarray()) * slopes
                )
        runs = self.nodes.runs
        means = runs.matrix @ sparse.diags_array(shares)
        in_beta = scaled_sum(by_response, [1.0] * len(by_response))
        in_beta.dense -= runs.spread(runs.sum(shares * in_beta.dense.T)).T
        if len(in_beta.sparse_places):
            thin = in_beta.sparse - (means @ in_beta.sparse)[runs.numbers]
            blocks = [(in_beta.dense, in_beta.dense_places), (thin, in_beta.sparse_places)]
            in_beta = ModelMatrix(blocks, count, in_beta.size, in_beta.cells)
        return _Gaps(in_beta, in_theta - (means @ in_theta)[runs.numbers], own_scores)

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        shares = self.nodes.runs.shares(self._log_terms(beta, theta))
        found = self._summed_rows(shares).expand(beta, theta, expected)
        lost = self._gaps(beta, theta, shares).in_beta.gram(shares) * -1.0
        information = total([found.information, lost])
        return replace(found, value=self.value(beta, theta), information=information)

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        """t = tr(V·information) moves with each Hₖ, with the shares, and with each dₖ.

        The last two add Σ πₖ·dₖ·(tr VHₖ − dₖᵀVdₖ) and 2·Σ πₖ·HₖVdₖ to its gradient.
        """
        shares = self.nodes.runs.shares(self._log_terms(beta, theta))
        found = self._summed_rows(shares).sensitivity(beta, theta, weight, expected)
        gaps, slopes = self._gaps(beta, theta, shares), self.loading_slopes(theta)
        traces = -shares * gaps.in_beta.quadratic(weight)
        by_beta, by_theta = found.trace_by_beta.copy(), found.trace_by_theta.copy()
        for (response, each), (matrix, point), scores in zip(
            self._open, self._points(beta, theta), gaps.own_scores, strict=True
        ):
            covariance = mapped(weight, matrix, as_dense=response.problem.structure.cells is None)
            traces += each.summed(
                each.rows.powered(shares[each.nodes]).leverage(*point, covariance)
            )
            along = _Along(each, gaps.in_beta, shares, weight, matrix)
            in_own, in_scalars = each.rows.curvature_along(*point, along)
            by_beta += 2 * matrix.T @ in_own
            by_theta[response.scalars] += 2 * in_scalars
            for number in np.unique(response.map.varying.loadings):
                slope = response.map.slope(number)
                turning = in_own @ (slope @ beta) - along(scores, slope).sum()
                by_theta[number] += 2 * slopes[number] * turning
        by_beta += gaps.in_beta.transpose_dot(traces)
        if not determinant_variance(by_beta, weight) < _SINGULAR:
            raise np.linalg.LinAlgError("the information is nearly singular")
        mixed = gaps.in_beta.transpose_dot(shares[:, None] * gaps.in_theta).T
        return Sensitivity(
            trace_by_beta=by_beta,
            trace_by_theta=by_theta + traces @ gaps.in_theta,
            value_by_theta=found.value_by_theta,
            score_by_theta=found.score_by_theta + mixed,
        )

    def _gradient(self, beta: Array, theta: Array) -> Array:
        """In the coefficients, and then in the scalars."""
        shares, slopes = (
            self.nodes.runs.shares(self._log_terms(beta, theta)),
            self.loading_slopes(theta),
        )
        blocks = [(k, rows, np.ones(len(rows.data))) for k, (rows, _) in self.rows.complete.items()]
        blocks += [(k, each.rows, shares[each.nodes]) for k, each in self.rows.rule.rows.items()]
        matrices = dict(zip(self._by_name, self.matrices(theta), strict=True))
        in_beta, in_theta = np.zeros(len(beta)), np.zeros(len(theta))
        for name, rows, weights in blocks:
            response, matrix = self._by_name[name], matrices[name]
            scores, in_scalars = rows.row_scores(matrix @ beta, theta[response.scalars])
            in_beta += matrix.T @ (own := scores.transpose_dot(weights))
            in_theta[response.scalars] += weights @ in_scalars
            in_theta[: len(slopes)] += slopes * (own @ response.map.moves(beta))
        return np.append(in_beta, in_theta)

    def taylor(self, beta: Array, theta: Array, as_if_known: bool) -> Taylor:
        """The second derivatives in the scalars are differences of the gradient.

        `as_if_known` gives the information of complete rows, as the EM algorithm has it. Its steps
        are short, but it has a peak even far from the optimum.
        """
        gradient, size = self._gradient(beta, theta), len(beta)
        if as_if_known:
            shares = self.nodes.runs.shares(self._log_terms(beta, theta))
            found = self._summed_rows(shares).expand(beta, theta)
        else:
            found = self.expand(beta, theta)
        steps = _STEP * self.structure.scalar_units
        moved = [self._gradient(beta, theta + step) for step in np.diag(steps)]
        second = (np.reshape(moved, (len(theta), len(gradient))) - gradient) / steps[:, None]
        return Taylor(
            value=self.value(beta, theta),
            score=found.score,
            information=found.information if found.bend is None else found.information + found.bend,
            scalar_score=gradient[size:],
            mixed=second[:, :size] * (not as_if_known),
            scalar_information=-(second[:, size:] + second[:, size:].T) / 2,
        )

    def formula(self, ops: VectorOps, column_weights: Value, theta: Value) -> Value:
        """The value, for the sampler."""
        loadings = self.structure.model.loadings(ops, theta)
        points = {
            name: (each.map.formula(ops, column_weights, loadings), theta[each.scalars])
            for name, each in self._by_name.items()
        }
        whole: Value = float(self.rows.levels.sum())
        for name, (rows, likelihood) in self.rows.complete.items():
            summed = likelihood.from_sums(ops, *points[name])
            whole = whole + (
                rows.summed_over_rows(ops, *points[name]) if summed is None else summed
            )
        runs = self.nodes.runs
        terms: Value = self.nodes.log_weights - runs.spread(self.rows.levels)
        for name, each in self.rows.rule.rows.items():
            densities = each.rows.density_formula(ops, *points[name])
            terms = terms + (
                densities if each.to_nodes is None else ops.dot(each.to_nodes, densities)
            )
        return whole + ops.sum(ops.log(ops.dot(runs.matrix, ops.exp(terms))))


class _Along:
    """For columns at a response's rows: each row's product with πₖVdₖ, of the row's own node."""

    def __init__(
        self,
        rows: NodeRows,
        gaps: ModelMatrix,
        shares: Array,
        weight: Symmetric,
        matrix: sparse.csr_array,
    ) -> None:
        self.gaps = gaps if rows.to_nodes is None else gaps.take(rows.nodes)
        self.shares, self.weight, self.matrix = shares[rows.nodes], weight, matrix

    def __call__(self, columns: ModelMatrix, matrix: sparse.csr_array | None = None) -> Array:
        """`matrix` takes the joint coefficients to those of the columns. By default it is M."""
        joint = columns.postmultiplied(self.matrix if matrix is None else matrix, self.gaps.cells)
        return self.shares * joint.quadratic(self.weight, self.gaps)
