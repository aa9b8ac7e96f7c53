"""Correct the working model's draws to the exact posterior by Pareto-smoothed importance sampling.

A row's deviance depends on a draw through one number, which varies little. So it is a polynomial in
that number, and all draws' deviances come from one matrix product and a few powers of it.
"""

from dataclasses import replace

import numpy as np

from bayesgam.assembly.likelihood import RowLikelihood
from bayesgam.assembly.working import ExpandedProblem, at_unit_scale
from bayesgam.sampling.compat import smooth_weights
from bayesgam.sampling.draws import Draws, pareto_limit
from bayesgam.state import Array
from bayesgam.tables.chunks import Sums

LEAST_SHARE = 0.6  # of the draws that the weights leave effective
_MOST_ERROR = 0.02  # of a log weight
_REACH = 6.0  # standard deviations of a row's linear predictor
_NODES = np.cos(np.pi * (np.arange(7) + 0.5) / 7)
_CHECKED = 6


def corrected(problem: ExpandedProblem, draws: Draws) -> Draws | None:
    """The draws resampled, or None where the working model is too poor for that."""
    structure, working = problem.structure, problem.working
    beta = problem.to_working(draws.coefficients.reshape(-1, structure.size).T).T
    weights, log_sigma = structure.weights_of(beta), structure.log_sigma(draws.hyper).ravel()
    deviance, error = deviances(problem, weights)
    log_weights = (working.deviances(weights) - deviance) * np.exp(-2 * log_sigma) / 2
    log_weights += working.scale_curvature * (log_sigma - working.log_sigma) ** 2 / 2
    if not (
        error * np.exp(-2 * working.log_sigma) / 2 < _MOST_ERROR and np.isfinite(log_weights).all()
    ):
        return None
    shares, pareto_k = smooth_weights(log_weights)
    effective = float(1 / np.mean((len(shares) * shares) ** 2))
    if not (pareto_k < pareto_limit(len(shares)) and effective > LEAST_SHARE):
        return None
    # Systematic resampling keeps the order, so the chains' diagnostics see the repeats.
    marks = (np.arange(len(shares)) + np.random.default_rng(draws.seed).random()) / len(shares)
    picks = np.searchsorted(np.cumsum(shares)[:-1], marks)
    return replace(resampled(draws, picks), correction=(pareto_k, effective))


def resampled(draws: Draws, picks: Array) -> Draws:
    """The draws at `picks`, which count through all chains in order, each with its statistics.

    A flag such as `diverging` passes from a draw that is dropped to the next that is kept.
    """

    def take(values: Array) -> Array:
        return values.reshape(len(picks), *values.shape[2:])[picks].reshape(values.shape)

    statistics = {name: take(values) for name, values in draws.statistics.items()}
    for name, values in draws.statistics.items():
        if values.dtype == bool:
            heirs = np.searchsorted(picks, np.flatnonzero(values)).clip(max=len(picks) - 1)
            statistics[name].flat[heirs] = True
    return replace(
        draws,
        coefficients=take(draws.coefficients),
        hyper=take(draws.hyper),
        edf=take(draws.edf),
        statistics=statistics,
    )


def deviances(problem: ExpandedProblem, weights: Array) -> tuple[Array, float]:
    """Of all rows at each draw, and the greatest error among the draws that lie furthest out."""
    centre = weights.mean(axis=0)
    gaps = weights - centre
    spread = gaps.T @ gaps / len(gaps)
    single_gaps = np.ascontiguousarray(gaps.T, np.float32)
    distances = np.sum(gaps @ problem.working.sums.information * gaps, axis=1)
    checked = np.argsort(distances)[-_CHECKED:]
    extreme = gaps[checked].T
    to_powers = np.linalg.inv(np.vander(_NODES, increasing=True))

    def sums(block: RowLikelihood) -> Sums:
        family, data, matrix = block.family, block.data, block.matrices[0]
        x = matrix.toarray()
        eta = matrix.dot(centre) + block.offsets[0]
        reach = _REACH * np.sqrt(np.einsum("ij,ij->i", x @ spread, x).clip(1e-300))
        moves = np.vstack([_NODES[:, None] * reach, (x @ extreme).T])
        values = np.array(
            [family.deviance(data, at_unit_scale(family, eta + move)) for move in moves]
        )
        powers = to_powers @ values[: len(_NODES)]
        x = x / reach[:, None]
        return (
            powers[0].sum(),
            powers[1] @ x,
            x.T @ (powers[2, :, None] * x),
            _higher_powers(x.astype(np.float32), single_gaps, powers[3:].astype(np.float32)),
            values[len(_NODES) :].sum(axis=1),
        )

    level, slope, curve, rest, exact = problem.source.sum(sums, problem.structure.size)
    total = level + gaps @ slope + np.sum(gaps @ curve * gaps, axis=1) + rest
    return total, float(np.abs(total[checked] - exact).max())


def _higher_powers(x: Array, gaps: Array, powers: Array) -> Array:
    """Σ over rows of c₃u³ + c₄u⁴ + ..., with u = x·gaps. Being small, these can be float32."""
    total, step = np.zeros(gaps.shape[1]), max(1, 2**18 // gaps.shape[1])
    for start in range(0, len(x), step):
        u = x[start : start + step] @ gaps
        power = u * u
        for coefficients in powers[:, start : start + step]:
            power *= u
            total += coefficients @ power
    return total
