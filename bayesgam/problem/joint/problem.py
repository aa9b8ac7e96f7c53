"""The numerical problem of responses that are tied together."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesgam.assembly.joint.tying import TiedAssembly
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.families.observed import Observations
from bayesgam.linalg.arrow import border_rows
from bayesgam.observations.warped_likelihood import WarpedLikelihood
from bayesgam.problem.joint.likelihood import TiedLikelihood, TiedResponse
from bayesgam.problem.problem import Absorption, Problem, ResponsePoint
from bayesgam.state import Array
from bayesgam.structure.design import Design, flat_coefficients
from bayesgam.structure.joint.coefficient_map import CoefficientMap
from bayesgam.structure.joint.priors import carry_priors
from bayesgam.structure.joint.tied import TiedStructure
from bayesgam.structure.precision import Precision


class TiedDesign(Design):
    """The responses' designs have standardized the coefficients, so this one changes nothing."""

    def __init__(self, tied: TiedAssembly, problems: Sequence[Problem]) -> None:
        self.structure = structure = tied.structure
        old = tied.priors
        self.priors = replace(
            old, mean=old.mean.copy(), precision=old.precision.copy(), others=list(old.others)
        )
        pinned = [np.arange(0)]
        for response, problem in zip(tied.responses, problems, strict=True):
            pairs = [(each.placed, each.source) for each in response.borrowings if not each.is_tied]
            carry_priors(problem.priors, self.priors, pairs)
            pinned.append(response.own_places[problem.design.pinned])
        self.pinned = np.concatenate(pinned)
        self.shifts, self.matrices, self.offsets = [], {}, {}
        self.precision = Precision(structure)
        self.unpenalized = ~np.isin(np.arange(structure.size), self.precision.rows)
        self.flat = flat_coefficients(structure, self.priors)
        self.parametric, self.change = np.arange(0), np.eye(0)
        self.log_jacobian = tied.log_jacobian + sum(p.design.log_jacobian for p in problems)


class TiedProblem(Problem):
    """It has no rows of its own: those are in the problems of its `responses`."""

    structure: TiedStructure
    linear: TiedLikelihood
    has_observed_rows = True  # whether the likelihood is the sum of the `responses`' own

    def __init__(self, tied: TiedAssembly) -> None:
        self.tied, self.structure = tied, tied.structure
        problems = [Problem(response.assembly) for response in tied.responses]
        self.count = sum(problem.count for problem in problems)
        columns = [[p.data.y, p.data.weights, p.data.size] for p in problems]
        self.data = Observations(*map(np.concatenate, zip(*columns, strict=True)))
        self.frame = problems[0].frame
        self._pose(problems)

    def _pose(self, problems: Sequence[Problem]) -> None:
        tied, structure = self.tied, self.structure
        self.design = design = TiedDesign(tied, problems)
        self.priors, self.precision, self.matrices = design.priors, design.precision, {}
        self.unpenalized, self.flat = design.unpenalized, design.flat

        count = len(structure.multipliers)
        edges = np.cumsum([count, *(len(problem.structure.scalars) for problem in problems)])
        spans = itertools.starmap(slice, itertools.pairwise(map(int, edges)))
        parts = []
        for response, problem, span in zip(tied.responses, problems, spans, strict=True):
            shape = problem.structure.size, structure.size
            to_response = CoefficientMap(response.borrowings, shape, count)
            parts.append(TiedResponse(problem, to_response, span, problem.linear))
        self.likelihood = self.linear = self._tied_likelihood(parts)
        if any(placed.warp for placed in structure.placed):
            self.likelihood = WarpedLikelihood(structure, self.linear)

    def _tied_likelihood(self, parts: Sequence[TiedResponse]) -> TiedLikelihood:
        return TiedLikelihood(self.structure, parts)

    @property
    def responses(self) -> tuple[Problem, ...]:
        return tuple(each.problem for each in self.linear.responses)

    def with_responses(self, responses: Sequence[Problem]) -> Self:
        result = copy.copy(self)
        for cached in ("separated", "for_pilot"):
            vars(result).pop(cached, None)
        result._pose(responses)
        return result

    def at_responses(self, beta: Array, theta: Array) -> Iterator[ResponsePoint]:
        weights = self.with_shared_shapes(beta, self.structure.column_weights(beta))
        each_with = zip(
            self.tied.responses, self.linear.responses, self.linear.matrices(theta), strict=True
        )
        for response, each, matrix in each_with:
            point = matrix @ weights, theta[each.scalars]
            yield ResponsePoint(each.problem, *point, response.own_places)

    def with_shared_shapes(self, beta: Value, column_weights: Value) -> Value:
        """What the maps take to a response's coefficients, in which only its own shapes remain."""
        is_shared = np.zeros(self.structure.size)
        for response in self.tied.responses:
            for each in response.borrowings:
                is_shared[each.source.places] = bool(each.is_tied and each.source.warp)
        return beta + is_shared * (column_weights - beta) if is_shared.any() else beta

    def from_responses(self, betas: Sequence[Array], theta: Array) -> Array:
        """By least squares. A shared shape starts flat."""
        stacked = sparse.vstack(self.linear.matrices(theta), format="csr")
        sizes = [
            sum(matrix.gram(each.data.mass).diagonal() for matrix in each.matrices.values())
            for each in self.responses
        ]
        weighted = stacked.T @ sparse.diags_array(np.concatenate(sizes))
        gram = weighted @ stacked
        ridge = sparse.diags_array(1e-8 * gram.diagonal() + 1e-300)
        beta = splu(sparse.csc_array(gram + ridge)).solve(weighted @ np.concatenate(betas))
        is_warped = self.with_shared_shapes(np.zeros(len(beta)), np.ones(len(beta))) > 0
        return np.where(is_warped, 0.0, beta)

    def absorptions(self, beta: Array, theta: Array) -> list[Absorption]:
        weights, found = self.structure.column_weights(beta), []
        is_linear = 1 - self.with_shared_shapes(np.zeros(len(beta)), np.ones(len(beta)))
        held = np.concatenate([self.design.pinned, *(prior.places for prior in self.priors.others)])
        matrices = self.linear.matrices(theta)
        for part, each, matrix in zip(
            self.tied.responses, self.linear.responses, matrices, strict=True
        ):
            own = part.own_places
            free = np.flatnonzero((own >= 0) & each.problem.unpenalized & ~np.isin(own, held))
            if not (len(free) and part.loadings):
                continue
            expansion = each.problem.linear.expand(matrix @ weights, theta[each.scalars], True)
            rows = border_rows(expansion.information, free)
            projection = np.linalg.lstsq(rows[:, free], rows)[0]
            for number in part.loadings.values():
                taken = projection @ each.map.slope(number) * is_linear
                found.append(Absorption(number, own[free], taken))
        return found

    @cached_property
    def separated(self) -> list[str]:
        return [name for problem in self.responses for name in problem.separated]

    @property
    def reads_rows(self) -> bool:
        return any(problem.reads_rows for problem in self.responses)

    def log_likelihood(self, ops: VectorOps, column_weights: Value, theta: Value) -> Value:
        loadings = self.structure.model.loadings(ops, theta)
        total: Value = 0.0
        for each in self.linear.responses:
            weights = each.map.formula(ops, column_weights, loadings)
            total = total + each.problem.log_likelihood(ops, weights, theta[each.scalars])
        return total
