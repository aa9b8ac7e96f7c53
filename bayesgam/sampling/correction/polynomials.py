"""Sum many rows' remainders at many draws, through a polynomial for each row.

A remainder depends on a draw only through the row's few predictors and the scalars. So its values
at some dozens of nodes give a polynomial, whose powers cost far less than a log density does.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.sampling.correction.row_quadratics import RowQuadratics
from bayesgam.state import Array
from bayesgam.tables.chunks import spans

_REACH = 5.0  # standard deviations of a row's predictor, within which the nodes lie
_DEGREES = {1: 7, 2: 6, 3: 5}  # the highest, by the number of variables, and 4 for more
_LEAST_DEGREE = 3
_FEW_ROWS = 0.02  # the share that may be left out, before a higher degree is tried
_BLOCK = 2**17  # rows times draws, which stay in the processor's cache
_SAMPLED_DRAWS = 100  # from which the standard deviations are taken


def _exponents(variables: int, degree: int) -> Array:
    """Those of all monomials up to a total degree, as monomials by variables."""
    picks = itertools.combinations_with_replacement(range(variables + 1), degree)
    return np.array([np.bincount(pick, minlength=variables + 1)[1:] for pick in picks])


def _monomials(points: Array, exponents: Array) -> Array:
    """Points by monomials."""
    return np.prod(points[:, None, :] ** exponents, axis=2)


@dataclass(frozen=True)
class Polynomials:
    """What all rows' polynomials share: their nodes, their monomials, and the draws."""

    gaps: Array  # column weights by draws, in single precision since the remainders are small
    exponents: Array  # monomials by variables: the predictors, and then the scalars
    nodes: Array  # between −1 and 1 in each variable
    node_scalar_gaps: Array
    scalar_monomials: Array  # monomials by draws: the factor of each that the scalars make

    @classmethod
    def at_draws(cls, predictors: int, gaps: Array, scalar_gaps: Array) -> "Polynomials | None":
        """None if the variables are so many that the nodes would cost as much as the draws."""
        variables = predictors + scalar_gaps.shape[1]
        exponents = _exponents(variables, _DEGREES.get(variables, 4))
        count = 2 * len(exponents)
        if 8 * count > len(gaps):
            return None
        angles = np.random.default_rng(0).permuted(
            np.tile(np.arange(count), (variables, 1)), axis=1
        )
        nodes = np.cos(np.pi * (angles.T + 0.5) / count)  # Chebyshev's, in a Latin hypercube
        middle = (scalar_gaps.max(axis=0) + scalar_gaps.min(axis=0)) / 2
        radius = np.ptp(scalar_gaps, axis=0) / 2 + 1e-300
        return cls(
            gaps=np.ascontiguousarray(gaps.T, np.float32),
            exponents=exponents,
            nodes=nodes,
            node_scalar_gaps=middle + radius * nodes[:, predictors:],
            scalar_monomials=_monomials(
                (scalar_gaps - middle) / radius, exponents[:, predictors:]
            ).T,
        )

    def sum(self, rows: RowQuadratics, factors: Array, error: float) -> tuple[Array, Array]:
        """The rows' remainders times `factors`, summed at each draw, and the rows left out.

        Those that a polynomial fits worst are left out, until the sum's misfit is below `error`.
        """
        sample = self.gaps[:, :: max(self.gaps.shape[1] // _SAMPLED_DRAWS, 1)].T
        reaches = [_REACH * np.sqrt(np.mean(m**2, axis=0)) + 1e-30 for m in rows.moves(sample)]
        moves = [self.nodes[:, [k]] * reach for k, reach in enumerate(reaches)]
        values = rows.remainders_after(moves, self.node_scalar_gaps) * factors
        is_finite = np.isfinite(values).all(axis=0)
        values[:, ~is_finite] = 0
        degrees = self.exponents.sum(axis=1)
        for degree in range(_LEAST_DEGREE, degrees.max() + 1):
            used = np.flatnonzero(degrees <= degree)
            design = _monomials(self.nodes, self.exponents[used])
            coefficients = np.linalg.pinv(design) @ values
            worst = _worst_rows(values - design @ coefficients, error)
            if len(worst) <= _FEW_ROWS * len(rows):
                break
        left_out = np.union1d(worst, np.flatnonzero(~is_finite))
        coefficients[:, left_out] = 0
        return self._at_draws(rows, reaches, used, coefficients.astype(np.float32)), left_out

    def _at_draws(
        self, rows: RowQuadratics, reaches: list[Array], used: Array, coefficients: Array
    ) -> Array:
        """The polynomials' sum at each draw, from the coefficients of the `used` monomials."""
        names = rows.block.parameters.predictors
        scaled = [
            _ScaledRows(rows.block.matrices[name].in_memory(), reach, self.gaps)
            for name, reach in zip(names, reaches, strict=True)
        ]
        powers, groups = np.unique(self.exponents[used, : len(names)], axis=0, return_inverse=True)
        members = [np.flatnonzero(groups.ravel() == k) for k in range(len(powers))]
        sums = np.zeros((len(used), self.gaps.shape[1]))
        sums[members[0]] = coefficients[members[0]].sum(axis=1, dtype=float)[:, None]
        for part in spans(len(rows), _BLOCK // sums.shape[1]):
            moves = [matrix.moves(part) for matrix in scaled]
            products: dict[tuple[int, ...], Array] = {}
            for power, alike in zip(powers[1:].tolist(), members[1:], strict=True):
                products[tuple(power)] = product = _next_product(power, moves, products)
                sums[alike] += coefficients[alike, part] @ product
        return np.sum(sums * self.scalar_monomials[used], axis=0)


def _worst_rows(misfits: Array, error: float) -> Array:
    """The rows without which the summed misfit, as nodes by rows, is below `error`."""
    order = np.argsort(np.sum(misfits**2, axis=0))
    too_rough = np.mean(np.cumsum(misfits[:, order], axis=1) ** 2, axis=0) > error**2
    return order[np.cumsum(too_rough) > 0]


def _next_product(
    power: list[int], moves: list[Array], known: dict[tuple[int, ...], Array]
) -> Array:
    """The product of the moves to these powers, from a `known` one of the degree below."""
    k = next(k for k, exponent in enumerate(power) if exponent)
    lower = (*power[:k], power[k] - 1, *power[k + 1 :])
    return known[lower] * moves[k] if any(lower) else moves[k]


class _ScaledRows:
    """A model matrix in single precision, whose rows are divided by their reach."""

    def __init__(self, matrix: ModelMatrix, reach: Array, gaps: Array) -> None:
        self.dense = np.ascontiguousarray(matrix.dense / reach[:, None], np.float32)
        self.sparse = matrix.sparse.multiply(1 / reach[:, None]).tocsr().astype(np.float32)
        self.dense_gaps = gaps[matrix.dense_places]
        self.sparse_gaps = gaps[matrix.sparse_places]

    def moves(self, rows: slice) -> Array:
        """Rows by draws."""
        moves = self.dense[rows] @ self.dense_gaps
        if self.sparse.nnz:
            moves += self.sparse[rows] @ self.sparse_gaps
        return moves
