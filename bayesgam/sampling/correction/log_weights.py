"""The exact log likelihood of many rows at each draw, less that of their working model.

A row's log likelihood is nearly quadratic over the draws. The quadratics are summed exactly. What
is left is tiny, and is summed over a sample of the rows, weighted by the inverse of their chances
(Horvitz and Thompson 1952). The total is checked against all rows at the outermost draws.
"""

import zlib
from functools import partial

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.fitted.draws import Draws
from bayesgam.observations.likelihood import RowDerivatives, RowLikelihood
from bayesgam.problem.quadratic import QuadraticRows, Taylor
from bayesgam.problem.working import ExpandedProblem, WorkingRows, at_unit_scale
from bayesgam.state import Array
from bayesgam.tables.chunks import Sums, spans

_MOST_ERROR = 0.02  # of a log weight
_NOISES = (1e-3, 2e-4)  # the sd that sampling the rows may add to a log weight, tried in turn
_REACH = 6.0  # standard deviations of a row's linear predictor
_NODES = np.cos(np.pi * (np.arange(7) + 0.5) / 7)
_CHECKED = 6  # draws
_PROBES = 6  # draws, at which each row's remainder is measured
_BLOCK = 2**16  # rows times draws


def log_weights(problem: ExpandedProblem, draws: Draws) -> Array | None:
    """For each draw, or None if they cannot be found precisely enough."""
    structure, working = problem.structure, problem.working
    beta = problem.to_working(draws.coefficients.reshape(-1, structure.size).T).T
    weights = structure.weights_of(beta)
    hyper = draws.hyper.reshape(len(beta), draws.hyper.shape[-1])
    for noise in _NOISES:
        if isinstance(working, WorkingRows):
            log_sigma, twice_scale = structure.log_sigma(hyper), 2 * np.exp(2 * working.log_sigma)
            exact, error = deviances(working, weights, noise * twice_scale)
            found = (working.deviances(weights) - exact) * np.exp(-2 * log_sigma) / 2
            found += working.scale_curvature * (log_sigma - working.log_sigma) ** 2 / 2
            error /= twice_scale
        else:
            assert isinstance(working, QuadraticRows)
            theta = hyper[:, structure.first_scalar :]
            exact, error = log_likelihoods(working, weights, theta, noise)
            found = exact - working.likelihood.values(weights, theta)
        if error < _MOST_ERROR:
            return found
    return None


def _sample(sizes: Array, variance: float) -> tuple[Array, Array]:
    """Some rows and their weights, for a sum with this variance of terms of about these sizes."""
    chances = np.minimum(sizes * sizes.sum() / variance, 1)
    generator = np.random.default_rng(zlib.crc32(sizes.astype(np.float16).tobytes()))
    rows = np.flatnonzero(~(generator.random(len(sizes)) >= chances))  # with any that are NaN
    return rows, 1 / chances[rows]


def deviances(working: WorkingRows, weights: Array, noise: float) -> tuple[Array, float]:
    """Of all rows at each draw, and the greatest error among the draws that lie furthest out.

    In an exponential family a row's deviance depends on a draw through one number, and is
    interpolated by a polynomial in that.
    """
    centre = weights.mean(axis=0)
    gaps = weights - centre
    spread = gaps.T @ gaps / len(gaps)
    single_gaps = np.ascontiguousarray(gaps.T, np.float32)
    checked = np.argsort(np.sum(gaps @ working.sums.information * gaps, axis=1))[-_CHECKED:]
    extreme = gaps[checked].T
    to_powers = np.linalg.inv(np.vander(_NODES, increasing=True))
    # The root mean square of u³, u⁴ and so on, for a normal u of which `_REACH` sds make 1.
    typical = np.sqrt([15, 105, 945, 10395]) / _REACH ** np.arange(3, 7)
    count = working.count

    def sums(block: RowLikelihood) -> Sums:
        family, data, matrix = block.family, block.data, block.mu_matrix
        x = matrix.toarray()
        (eta,) = block.predictors(centre).values()
        reach = _REACH * np.sqrt(np.einsum("ij,ij->i", x @ spread, x).clip(1e-300))
        moves = np.vstack([_NODES[:, None] * reach, (x @ extreme).T])
        values = family.deviance(data, at_unit_scale(family, eta + moves))
        powers = to_powers @ values[: len(_NODES)]
        x /= reach[:, None]
        rows, factors = _sample(typical @ np.abs(powers[3:]), noise**2 * len(data) / count)
        higher = (powers[3:, rows] * factors).astype(np.float32)
        return (
            powers[0].sum(),
            powers[1] @ x,
            x.T @ (powers[2, :, None] * x),
            _higher_powers(x[rows].astype(np.float32), single_gaps, higher),
            values[len(_NODES) :].sum(axis=1),
        )

    level, slope, curve, rest, exact = working.sum(sums, len(centre))
    total = level + gaps @ slope + np.sum(gaps @ curve * gaps, axis=1) + rest
    return total, float(np.abs(total[checked] - exact).max())


def _higher_powers(x: Array, gaps: Array, powers: Array) -> Array:
    """Σ over rows of c₃u³ + c₄u⁴ + ..., with u = x·gaps. Being small, these can be float32."""
    total = np.zeros(gaps.shape[1])
    for rows in spans(len(x), 4 * _BLOCK // gaps.shape[1]):
        u = x[rows] @ gaps
        power = u * u
        for coefficients in powers[:, rows]:
            power *= u
            total += coefficients @ power
    return total


def log_likelihoods(
    working: QuadraticRows, weights: Array, theta: Array, noise: float
) -> tuple[Array, float]:
    """As `deviances`, for any family. A row's remainder is its log density less its quadratic."""
    centre, scalars = weights.mean(axis=0), theta.mean(axis=0)
    gaps, scalar_gaps = weights - centre, theta - scalars
    curvature = working.likelihood.taylor
    checked = np.argsort(curvature.fall(gaps, scalar_gaps))[-_CHECKED:]
    probes = np.linspace(0, len(gaps) - 1, _PROBES).astype(int)
    count = working.count

    def sums(block: RowLikelihood) -> Sums:
        derivatives = block.row_derivatives(centre, scalars, in_scalars=True)
        remainders = partial(
            _remainders, block, derivatives, list(block.predictors(centre).values()), scalars
        )
        everything = np.arange(len(block.data))
        few = np.append(probes, checked)
        measured = remainders(everything, gaps[few], scalar_gaps[few])
        sizes = np.sqrt(np.mean(measured[:_PROBES] ** 2, axis=0))
        rows, factors = _sample(sizes, noise**2 * len(everything) / count)
        rest = np.zeros(len(gaps))
        for part in spans(len(rows), _BLOCK // len(gaps)):
            rest += remainders(rows[part], gaps, scalar_gaps) @ factors[part]
        return *Taylor.of(block, derivatives), rest, measured[_PROBES:].sum(axis=1)

    *parts, rest, exact = working.sum(sums)
    total = Taylor(*parts).at(gaps, scalar_gaps) + rest
    return total, float(np.abs(rest[checked] - exact).max())


def _remainders(
    block: RowLikelihood,
    derivatives: RowDerivatives,
    predictors: list[Array],
    scalars: Array,
    rows: Array,
    gaps: Array,
    scalar_gaps: Array,
) -> Array:
    """Draws by rows, for draws that lie at these gaps from where the derivatives were taken."""
    moves = [matrix.take(rows).dot(gaps.T).T for matrix in block.matrices.values()]
    moves += list(scalar_gaps.T[:, :, None])
    centres = [*(eta[rows] for eta in predictors), *scalars]
    linked = [centre + move for centre, move in zip(centres, moves, strict=True)]
    at = block.parameters.in_order(linked)
    left = block.family.log_density(NumericOps, block.data.take(rows), at)
    left = left - derivatives.values[rows]
    scores, observed = derivatives.scores[rows], derivatives.observed[rows]
    for a, move in enumerate(moves):
        pull = sum(observed[:, a, b] * other for b, other in enumerate(moves))
        left -= move * (scores[:, a] - pull / 2)
    return left
