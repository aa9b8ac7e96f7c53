"""The entries and the log determinant of a crossed system's inverse, from seeded random probes.

With the names of `crossed_system.py` and L = [−C; I], the scaled inverse is

    [[I, 0], [0, 0]] + LLᵀ + L·E·Lᵀ,    where E = S⁻¹ − I = M + M² + ...

Only E is estimated, as E·ZZᵀ for probes whose ZZᵀ is I on average (Hutchinson 1989). The first
probes span the directions in which M is largest, which are then exact (Meyer, Musco, Musco and
Woodruff 2021). The first power of M is exact too, in the determinant and in each group's own block.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.linalg.cell_matrix import CHUNK, CellMatrix, quadratic_by_pairs
from bayesgam.linalg.crossed_system import CrossedSystem
from bayesgam.state import Array
from bayesgam.tables.chunks import spans

_POWER_STEPS = 5
_MOST_PAIRS = 1000  # of a row's entries, above which it is solved for


class Probed(CellMatrix):
    """The estimates from some exact `directions` and a number of random `probes`."""

    def __init__(self, system: CrossedSystem, directions: int, probes: int) -> None:
        self.effort = directions, probes
        self._system = system
        self._random = slice(directions, None)
        self._probes = z = _probes(system, directions, probes)
        found = system.krylov(z, lambda run: np.vstack([run.solution, run.quadratic(np.log)]))
        self._first_order = system.shortfall_times(z)
        self._excess = found[:-1] - z  # E·Z
        self._higher_logs = found[-1] + np.einsum("ij,ij->j", z, self._first_order)
        self._crossed_probes = system.cross @ z
        self._crossed_excess = system.cross @ self._excess

    @property
    def log_determinant(self) -> float:
        system = self._system
        first_order = system.cross.data @ system.cross.data  # the trace of M
        return system.block_log_determinant - first_order + float(self._higher_logs.sum())

    @property
    def determinant_error(self) -> float:
        """The standard error of the log determinant."""
        return float(_standard_errors(self._higher_logs[None, self._random])[0])

    @property
    def variance_error(self) -> float:
        """The relative standard error of the scaled variances that 99% of them are within.

        Links among the smaller groupings are known only to first order, so they count at that.
        """
        system, random = self._system, self._random
        excess = self._excess - self._first_order if system.links is None else self._excess
        terms = np.vstack([self._crossed_probes * self._crossed_excess, self._probes * excess])
        relative = _standard_errors(terms[:, random]) / (1 + np.maximum(terms.sum(axis=1), 0))
        return float(np.quantile(relative, 0.99))

    @cached_property
    def _low_rank(self) -> tuple[Array, Array]:
        """U and W, where the estimate of L·E·Lᵀ is the symmetric part of UWᵀ."""
        first, rest = self._system.first_root, self._system.rest_root
        left = rest @ self._excess - first @ self._crossed_excess
        return left, rest @ self._probes - first @ self._crossed_probes

    @cached_property
    def _sparse(self) -> sparse.csr_array:
        """The rest of the inverse, except between two groups of the largest grouping."""
        system, z = self._system, self._probes
        first, rest, cross = system.first_root, system.rest_root, system.cross
        in_first = _own_blocks(cross, cross, system.shapes[:1])
        transposed = sparse.csr_array(cross.T)
        in_rest = _own_blocks(transposed, transposed, system.shapes[1:])
        sampled = _own_blocks(self._first_order, z, system.shapes[1:])
        in_rest = in_rest - (sampled + sampled.T) / 2
        beside = first @ cross @ sparse.csr_array(rest.T)
        blocks = first @ (first.T + in_first @ first.T) + rest @ (rest.T + in_rest @ rest.T)
        whole = sparse.csr_array(blocks - beside - beside.T)
        whole.sum_duplicates()  # which sorts each row, for a quick search
        return whole

    @cached_property
    def _largest_groups(self) -> Array:
        """For each cell, its group in the largest grouping, or −1."""
        root, groups = self._system.first_root.tocoo(), np.full(self._sparse.shape[0], -1)
        groups[root.row] = root.col // self._system.shapes[0][1]
        return groups

    def _exact_part(self, rows: Array, columns: Array) -> Array:
        """The entries less their part in L·E·Lᵀ."""
        if not len(rows):
            return np.empty(0)
        values = np.ravel(self._sparse[rows, columns])
        one, other = self._largest_groups[rows], self._largest_groups[columns]
        if (apart := (one != other) & (one >= 0) & (other >= 0)).any():
            pulls = self._system.first_root @ self._system.cross
            values[apart] = (pulls[rows[apart]] * pulls[columns[apart]]).sum(axis=1)
        return values

    def entries(self, rows: Array, columns: Array) -> Array:
        values, (left, right) = self._exact_part(rows, columns), self._low_rank
        for part in spans(len(rows), CHUNK // left.shape[1]):
            for i, j in ((rows[part], columns[part]), (columns[part], rows[part])):
                values[part] += np.einsum("ij,ij->i", left[i], right[j]) / 2
        return values

    def quadratic(self, rows: sparse.csr_array) -> Array:
        def by_solves(some: sparse.csr_array) -> Array:
            columns = some.toarray().T
            return np.einsum("ij,ij->j", columns, self._system.solve(columns))

        total = quadratic_by_pairs(rows, self._exact_part, by_solves, _MOST_PAIRS)
        left, right = self._low_rank
        by_pairs = np.diff(rows.indptr) ** 2.0 <= _MOST_PAIRS
        for part in spans(len(total), CHUNK // 8 // left.shape[1]):
            some = rows[part]
            total[part] += by_pairs[part] * np.einsum("ij,ij->i", some @ left, some @ right)
        return total

    def trace_with(self, matrix: sparse.csr_array) -> float:
        left, right = self._low_rank
        return float(self._sparse.multiply(matrix).sum() + np.sum(left * (matrix @ right)))


def _probes(system: CrossedSystem, directions: int, count: int) -> Array:
    """Leading directions of M, and then random signs that are made orthogonal to those."""
    generator = np.random.default_rng(0)
    leading = generator.standard_normal((system.size, directions))
    for _ in range(_POWER_STEPS):
        leading = np.linalg.qr(system.shortfall_times(leading))[0]
    signs = generator.choice([-1.0, 1.0], (system.size, count)) / np.sqrt(count)
    return np.hstack([leading, signs - leading @ (leading.T @ signs)])


def _standard_errors(terms: Array) -> Array:
    """Of each row's sum, whose terms are independent and alike."""
    return terms.std(axis=1, ddof=1) * np.sqrt(terms.shape[1])


def _own_blocks(
    left: Array | sparse.csr_array,
    right: Array | sparse.csr_array,
    shapes: Sequence[tuple[int, ...]],
) -> sparse.csr_array:
    """Each group's diagonal block of left·rightᵀ, for groupings of these shapes in turn."""
    parts, start = [], 0
    for count, width in shapes:
        effects = [slice(start + k, start + count * width, width) for k in range(width)]
        sums = [[(left[a] * right[b]).sum(axis=1) for b in effects] for a in effects]
        blocks = np.transpose(sums, (2, 0, 1))
        parts.append(sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))))
        start += count * width
    return sparse.csr_array(sparse.block_diag(parts, "csr"))
