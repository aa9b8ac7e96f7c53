"""Neighbourhood cross validation (Wood, "On neighbourhood cross validation", arXiv:2404.16490).

Each row is predicted by the fit without its neighbours, which is taken to be one Newton step from
the whole fit. With X the neighbours' rows of the model matrix, s their scores, W their weights and
A = XVXᵀ, that step moves their linear predictors by −A(I − WA)⁻¹s.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import Criterion, Evaluation
from bayesgam.reml.pirls import GaussianPrior, InnerFit
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.terms.base import Role

_BATCH = 1 << 21  # entries of a temporary array


@dataclass(frozen=True)
class Neighbourhoods:
    """For each size of neighbourhood, a table of places: a row, and then its neighbours."""

    tables: tuple[Array, ...]

    @classmethod
    def read(cls, nei: Any, rows: int) -> "Neighbourhoods":
        if nei is None:
            return cls((np.arange(rows)[:, None],))
        by_size: dict[int, list[Array]] = {}
        for row, places in enumerate(_read_places(nei, rows)):
            members = np.append(row, np.setdiff1d(places, row))
            by_size.setdefault(len(members), []).append(members)
        return cls(tuple(np.array(members) for members in by_size.values()))

    def batches(self, columns: int) -> Iterator[Array]:
        """Parts of the tables, whose rows of a model matrix so wide fit in memory."""
        for table in self.tables:
            size = table.shape[1]
            step = max(1, _BATCH // (size * max(size, columns)))
            yield from (table[start : start + step] for start in range(0, len(table), step))

    def check_rest(self, unpenalized: Array) -> None:
        """The rows outside each neighbourhood must determine these columns' coefficients."""
        orthonormal = np.linalg.qr(unpenalized)[0]
        for members in self.batches(orthonormal.shape[1]):
            rows = orthonormal[members]
            shares = np.linalg.eigvalsh(rows @ rows.transpose(0, 2, 1))[:, -1]
            if shares.max() > 1 - 1e-9:
                raise ModelError(
                    f"NCV cannot predict the row at place {members[shares.argmax(), 0]}: without "
                    "it and its neighbours, no data are left for an unpenalized coefficient. Make "
                    "such a factor a random effect, or use smaller neighbourhoods."
                )

    def matrix(self) -> sparse.csr_array:
        """Rows by rows, with ones at each row's neighbours and itself."""
        rows = np.concatenate([np.repeat(table[:, 0], table.shape[1]) for table in self.tables])
        columns = np.concatenate([table.ravel() for table in self.tables])
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)))


def _read_places(nei: Any, rows: int) -> list[Array]:
    form = "nei must have a list for each row, of its neighbours' places, counted from 0"
    try:
        lists = [np.array(list(places)) for places in nei]
    except (TypeError, ValueError) as error:
        raise ModelError(f"{form}.") from error
    if any(len(places) and (places.ndim > 1 or places.dtype.kind not in "iu") for places in lists):
        raise ModelError(f"{form}, as whole numbers.")
    if len(lists) != rows:
        raise ModelError(
            f"{form}. It has {len(lists)} lists, and the fit uses {rows} rows. Remove any rows "
            "with missing values or no weight first."
        )
    for row, places in enumerate(lists):
        if ((places < 0) | (places >= rows)).any():
            raise ModelError(f"{form}, but nei[{row}] goes outside 0 to {rows - 1}.")
    return [places.astype(np.int64) for places in lists]


class _Slopes(NamedTuple):
    """Each row's derivatives of the log likelihood in η."""

    score: Array
    weight: Array  # minus the second
    weight_slope: Array  # minus the third


class _Omission(NamedTuple):
    """A batch of neighbourhoods, left out. The first two axes are those of `members`."""

    members: Array
    whitened: Array  # XR, with V = RRᵀ
    products: Array  # A
    pulls: Array  # (I − WA)⁻¹s
    adjoint: Array  # the first column of (I − WA)⁻¹
    moves: Array  # of the linear predictors


class NeighbourhoodError(Criterion):
    """NCV: the deviance of those predictions, with each one's move multiplied by γ.

    The `quadratic` one, QNCV, expands that deviance about the whole fit, and so is always finite.
    """

    is_likelihood = False

    def __init__(
        self,
        problem: Problem,
        fixed: Array,
        gamma: float,
        neighbourhoods: Neighbourhoods,
        quadratic: bool,
    ) -> None:
        super().__init__(problem, fixed, gamma)
        self.neighbourhoods = neighbourhoods
        self.quadratic = quadratic
        flat = np.flatnonzero(problem.unpenalized & (fixed == 0))
        neighbourhoods.check_rest(problem.mu_matrix.toarray(flat))

    def _evaluate(
        self, hyper: Array, prior: GaussianPrior, inner: InnerFit, jacobian: Array, drift: Array
    ) -> Evaluation:
        problem, matrix, root = self.problem, self.problem.mu_matrix, inner.curvature.root
        beta, theta = inner.beta, hyper[self.scalars]
        phi = float(np.exp(2 * problem.structure.log_sigma(hyper)))
        whitened = matrix.dot(root)
        slopes = self._slopes(problem.rows, beta, theta)
        moves = self._moves(whitened, slopes)

        # `by_move` and `by_eta` are derivatives of deviance/(2φ).
        if self.quadratic:
            change = slopes.weight * moves**2 - 2 * slopes.score * moves
            score = problem.deviance(beta, theta) + phi * change.sum()
            by_move = slopes.weight * moves - slopes.score
            by_eta = by_move + slopes.weight_slope * moves**2 / 2
        else:
            moved = self._moved(moves)
            score = moved.family.deviance(moved.data, moved.at(beta, theta)).sum()
            by_move = by_eta = -self._slopes(moved, beta, theta).score
        through_rows, by_hessian = self._pull_back(whitened, slopes, self.gamma * by_move)
        leverages = np.sum((whitened @ by_hessian) * whitened, axis=1)
        by_beta = matrix.transpose_dot(by_eta + through_rows + slopes.weight_slope * leverages)
        by_precision = (root @ by_hessian @ root.T)[self.precision.rows, self.precision.columns]
        gradient = drift @ inner.curvature.solve(by_beta) + jacobian @ by_precision

        value = score / (2 * phi)
        if problem.structure.sigma_place is not None:  # as for GCV, the scale is profiled out
            value = problem.count * np.log(score) / 2
            gradient *= problem.count * phi / score
        return Evaluation(
            hyper=hyper,
            value=value,
            gradient=gradient,
            score=score,
            inner=inner,
            drift=drift,
            covariance=inner.curvature.inverse,
        )

    def roots(self, at: Evaluation, root: Array, scale_ratio: float) -> tuple[Array, Array]:
        """Roots of the Bayesian and frequentist covariances, where neighbours may be correlated.

        The frequentist one is Σ ΔᵢΔⱼᵀ over all pairs of neighbours, where Δᵢ is how row i moves β̂,
        given its cross-validated residual. The Bayesian one adds the smoothing bias of independent
        rows, scaled up by as much as correlation raises the coefficients' total variance.

        `root` is that of V for independent rows, and `scale_ratio` is the estimate of φ over the
        criterion's.
        """
        problem, matrix, n = self.problem, self.problem.mu_matrix, self.problem.count
        beta, theta = at.inner.beta, at.hyper[self.scalars]
        slopes = self._slopes(problem.rows, beta, theta)
        whitened = matrix.dot(at.inner.curvature.root)
        leverages = slopes.weight * np.sum(whitened**2, axis=1)
        steps = np.linalg.solve(root, at.inner.curvature.root) @ whitened.T / (1 - leverages)
        information = self.likelihood.expand(beta, theta, expected=True).information
        independent = root.T @ information @ root
        neighbours = self.neighbourhoods.matrix()

        def spread(scores: Array) -> Array:
            total = (steps * scores) @ (neighbours @ (steps * scores).T)
            return (total + total.T) / 2

        plain = sampling = spread(slopes.score)
        if neighbours.nnz > n:  # or else it is the jackknife
            allowance = n / (n - np.trace(independent))
            scores = self._validated_scores(beta, theta, slopes, self._moves(whitened, slopes))
            plain, sampling = allowance * plain, allowance * spread(scores)
        in_bases = _in_bases(problem.structure, problem.to_model(root))
        metric = in_bases.T @ in_bases
        inflation = max(scale_ratio, np.sum(plain * metric) / np.sum(independent * metric))
        bias = inflation * (np.eye(len(beta)) - independent)
        return root @ _positive_root(sampling + bias), root @ _positive_root(sampling)

    def _validated_scores(self, beta: Array, theta: Array, slopes: _Slopes, moves: Array) -> Array:
        """Each score, times the ratio of the row's deviance residuals with and without its move."""
        rows, moved = self.problem.rows, self._moved(moves)
        before = rows.family.deviance(rows.data, rows.at(beta, theta))
        after = rows.family.deviance(rows.data, moved.at(beta, theta))
        signs = np.sign(self._slopes(moved, beta, theta).score)
        scaled = signs * np.abs(slopes.score) * np.sqrt(after / before)
        is_defined = np.isfinite(scaled) & (before > 1e-12 * before.mean())
        return np.where(is_defined, scaled, slopes.score - slopes.weight * moves)

    def _slopes(self, rows: RowLikelihood, beta: Array, theta: Array) -> _Slopes:
        density = rows.family.log_density(NumericOps, rows.data, rows.at(beta, theta, 3))
        zeros = np.zeros(len(rows.data))
        return _Slopes(
            score=zeros + density.derivative(0),
            weight=zeros - density.derivative(0, 0),
            weight_slope=zeros - density.derivative(0, 0, 0),
        )

    def _moved(self, moves: Array) -> RowLikelihood:
        problem = self.problem
        offsets = {problem.structure.parameters.mu: problem.mu_offset + moves}
        return RowLikelihood(problem.structure.parameters, problem.data, problem.matrices, offsets)

    def _omissions(self, whitened: Array, slopes: _Slopes) -> Iterator[_Omission]:
        for members in self.neighbourhoods.batches(whitened.shape[1]):
            rows = whitened[members]
            products = rows @ rows.transpose(0, 2, 1)
            identity = np.eye(members.shape[1])
            right = np.stack(np.broadcast_arrays(slopes.score[members], identity[0]), axis=-1)
            solved = np.linalg.solve(identity - slopes.weight[members, None] * products, right)
            pulls, adjoint = solved[..., 0], solved[..., 1]
            moves = -np.einsum("kij,kj->ki", products, pulls)
            yield _Omission(members, rows, products, pulls, adjoint, moves)

    def _moves(self, whitened: Array, slopes: _Slopes) -> Array:
        """γ times how each row's η moves when its neighbourhood is left out."""
        moves = np.empty(len(whitened))
        for omission in self._omissions(whitened, slopes):
            moves[omission.members[:, 0]] = omission.moves[:, 0]
        return self.gamma * moves

    def _pull_back(self, whitened: Array, slopes: _Slopes, by_move: Array) -> tuple[Array, Array]:
        """The derivatives of Σ by_move·move in each η at fixed V, and in RᵀV⁻¹R at fixed R."""
        by_eta = np.zeros(len(whitened))
        by_hessian = np.zeros((whitened.shape[1],) * 2)
        for omission in self._omissions(whitened, slopes):
            members = omission.members
            adjoint = by_move[members[:, :1]] * omission.adjoint
            weights = slopes.weight[members] + slopes.weight_slope[members] * omission.moves
            np.add.at(
                by_eta, members, weights * np.einsum("kij,kj->ki", omission.products, adjoint)
            )
            left = np.einsum("kip,ki->kp", omission.whitened, adjoint)
            right = np.einsum("kip,ki->kp", omission.whitened, omission.pulls)
            by_hessian += left.T @ right
        return by_eta, (by_hessian + by_hessian.T) / 2


def _in_bases(structure: Structure, coefficients: Array) -> Array:
    """Columns of coefficients, as multiples of the smooths' basis functions, as mgcv has them."""
    parts = []
    for placed in structure.placed:
        transform = placed.term.basis_transform if placed.term.role is Role.SMOOTH else None
        part = coefficients[placed.places]
        parts.append(part if transform is None else transform @ part)
    return np.vstack(parts)


def _positive_root(matrix: Array) -> Array:
    """A root of a symmetric matrix, less its negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))
