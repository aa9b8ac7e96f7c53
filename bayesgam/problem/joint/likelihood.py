"""The likelihood of a joint model: the sum of each response's own, at M(λ)·β."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.linalg.arrow import Arrow, Square, Symmetric, stored
from bayesgam.linalg.mapped import mapped, product_entries
from bayesgam.linalg.matrix import dense
from bayesgam.observations.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.problem.problem import Problem
from bayesgam.state import Array
from bayesgam.structure.joint.coefficient_map import CoefficientMap
from bayesgam.structure.joint.tied import TiedStructure


@dataclass(frozen=True)
class TiedResponse:
    """A response's own problem, the map to its coefficients, and its scalars' places among θ."""

    problem: Problem
    map: CoefficientMap
    scalars: slice
    likelihood: Likelihood  # of its column weights


class TiedLikelihood(Likelihood):
    """A function of the joint model's column weights. The first of θ are the loadings."""

    def __init__(self, structure: TiedStructure, responses: Sequence[TiedResponse]) -> None:
        self.structure, self.responses = structure, responses
        self.quadratic = all(each.likelihood.quadratic for each in responses)
        self._latest: tuple[bytes, list[sparse.csr_array]] | None = None

    def loadings(self, theta: Array) -> Array:
        """For scalars along the last axis."""
        found = self.structure.model.loadings(NumericOps, theta)
        return theta[..., :0] if found is None else found

    def loading_slopes(self, theta: Array) -> Array:
        """The derivative of each loading in its θ."""
        is_log = [each.is_positive for each in self.structure.multipliers]
        return np.where(is_log, self.loadings(theta), 1.0)

    def matrices(self, theta: Array) -> list[sparse.csr_array]:
        """Each response's M. An inner search asks for the same ones at every step."""
        loadings, latest = self.loadings(theta), self._latest
        if latest is None or latest[0] != loadings.tobytes():
            matrices = [each.map.matrix(loadings) for each in self.responses]
            latest = self._latest = loadings.tobytes(), matrices
        return latest[1]

    def value(self, beta: Array, theta: Array) -> float:
        pairs = zip(self.responses, self.matrices(theta), strict=True)
        return sum(each.likelihood.value(m @ beta, theta[each.scalars]) for each, m in pairs)

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        matrices = self.matrices(theta)
        found = [
            each.likelihood.expand(matrix @ beta, theta[each.scalars], expected)
            for each, matrix in zip(self.responses, matrices, strict=True)
        ]
        pairs = list(zip(matrices, found, strict=True))
        bends = [(matrix, each.bend) for matrix, each in pairs if each.bend is not None]
        return Expansion(
            value=sum(each.value for each in found),
            score=np.sum([matrix.T @ each.score for matrix, each in pairs], axis=0),
            information=self._summed([(matrix, each.information) for matrix, each in pairs]),
            bend=self._summed(bends) if bends else None,
        )

    def _summed(self, pairs: Sequence[tuple[sparse.csr_array, Square]]) -> Square:
        """Σ MᵀAM."""
        if (cells := self.structure.cells) is None:
            return np.sum([dense(m.T @ (m.T @ stored(square)).T) for m, square in pairs], axis=0)
        parts = [m.T @ sparse.csr_array(stored(square)) @ m for m, square in pairs]
        return Arrow(sparse.csr_array(sum(parts[1:], parts[0])), cells)

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        """t = tr(M·V·Mᵀ·I) moves with a loading through M, and through the point M·β."""
        by_beta, score_by_theta = np.zeros(len(beta)), np.zeros((len(theta), len(beta)))
        by_theta, value_by_theta = np.zeros((2, len(theta)))
        slopes = self.loading_slopes(theta)
        of_loadings = slice(len(slopes))
        for each, matrix in zip(self.responses, self.matrices(theta), strict=True):
            likelihood, point = each.likelihood, (matrix @ beta, theta[each.scalars])
            covariance = mapped(weight, matrix, as_dense=each.problem.structure.cells is None)
            found = likelihood.sensitivity(*point, covariance, expected)
            by_beta += matrix.T @ found.trace_by_beta
            by_theta[each.scalars] += found.trace_by_theta
            value_by_theta[each.scalars] += found.value_by_theta
            score_by_theta[each.scalars] += found.score_by_theta @ matrix
            if not len((varying := each.map.varying).rows):
                continue
            expansion, moves = likelihood.expand(*point, expected), each.map.moves(beta)
            linked = sparse.csr_array(stored(expansion.information)) @ matrix
            direct = product_entries(linked, weight, varying.rows, varying.columns)
            direct = np.bincount(varying.loadings, varying.values * direct, len(slopes))
            by_theta[of_loadings] += slopes * (2 * direct + found.trace_by_beta @ moves)
            value_by_theta[of_loadings] += slopes * (expansion.score @ moves)
            if expansion.bend is not None:
                linked = linked + sparse.csr_array(stored(expansion.bend)) @ matrix
            mixed = each.map.transposed_moves(expansion.score) - (moves.T @ linked).toarray()
            score_by_theta[of_loadings] += slopes[:, None] * mixed
        return Sensitivity(by_beta, by_theta, value_by_theta, score_by_theta)
