"""The pilot's normal distribution of one part, given the earlier ones and marginal over the later.

With H the pilot's precision, k the part and l the later cells, its precision is

    M = H_kk − H_kl H_ll⁻¹ H_lk.

Products with M are cheap, but M is not sparse. So a part is whitened by a sparse matrix near M.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Value
from bayesgam.linalg.arrow import among, stored
from bayesgam.linalg.factor import ArrowFactor
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.whitening.cells.maps import Root
from bayesgam.sampling.whitening.cells.parts import Part
from bayesgam.sampling.whitening.whitened_stage import block_diagonal
from bayesgam.state import Array

_PROBES = 32
_MOST_DENSE = 600  # coefficients in a part whose M is computed whole
_MOST_GROWTH = 3  # of its entries, where independent effects are integrated out exactly
_ITERATIONS = 10


@dataclass(frozen=True)
class Pull:
    """(H_ke − H_kl H_ll⁻¹ H_le)·β, by which the earlier cells e lower a part's target."""

    direct: sparse.csr_array  # H_ke, with a column for every coefficient
    on_later: sparse.csr_array  # H_le likewise
    cross: sparse.csr_array  # H_kl
    later: SparseInverse | None

    @property
    def is_zero(self) -> bool:
        return not (self.direct.nnz or self.on_later.nnz)

    def __call__(self, ops: Any, coefficients: Value) -> Value:
        pull = ops.dot(self.direct, coefficients)
        if self.later is None or not self.on_later.nnz:
            return pull
        root = Root(self.later)
        whitened = root.times(ops, ops.dot(self.on_later, coefficients), transposed=True)
        return pull - ops.dot(self.cross, root.times(ops, whitened))


class Conditional:
    """One part's precision M, and how its mean follows the earlier cells and the border.

    `earlier` and `later` have the places of the other parts, and `following` is the conditional of
    the next one. `factor` is that of the whole `precision`.
    """

    def __init__(
        self,
        pilot: Pilot,
        precision: sparse.csr_array,
        factor: ArrowFactor,
        part: Part,
        earlier: Array,
        later: Array,
        following: "Conditional | None",
    ) -> None:
        self.part = part
        self.places = part.places
        self.precision = precision
        self.factor = factor
        rows = precision[part.places]
        self.later = later if rows[:, later].nnz else later[:0]
        self.cross = rows[:, self.later]
        self.block = rows[:, part.places]  # H_kk
        self.block_information = among(stored(pilot.information), part.places)

        self.later_inverse = None
        if following and len(self.later):
            is_joint = len(following.places) + len(following.later) == len(later)
            self.later_inverse = (
                following.joint_inverse if is_joint else SparseInverse.of(among(precision, later))
            )
        of_earlier = sparse.diags_array(1.0 * np.isin(np.arange(precision.shape[0]), earlier))
        direct, on_later = (block @ of_earlier for block in (rows, precision[self.later]))
        self.pull = Pull(direct.tocsr(), on_later.tocsr(), self.cross, self.later_inverse)

    @cached_property
    def joint_inverse(self) -> SparseInverse:
        """The inverse of the precision of the part and then the later cells."""
        return SparseInverse.of(among(self.precision, np.append(self.places, self.later)))

    def moves(self, border: Array) -> Array:
        """How far the part's mean falls with each coefficient of the border."""
        places = np.append(self.places, self.later)
        if len(places) == len(self.factor.places):  # all cells, whose inverse is at hand
            solved = (
                self.factor.cell_inverse @ self.precision[self.factor.places][:, border].toarray()
            )
            return solved[self.factor.inverse.local[self.places]]
        return (self.joint_inverse @ self.precision[places][:, border].toarray())[
            : len(self.places)
        ]

    def times(self, columns: Array) -> Array:
        """M·columns."""
        return self.block @ columns - self._lost(columns)

    def _lost(self, columns: Array) -> Array:
        """H_kl H_ll⁻¹ H_lk times some columns."""
        if self.later_inverse is None:
            return np.zeros(columns.shape)
        return self.cross @ (self.later_inverse @ (self.cross.T @ columns))

    @cached_property
    def information(self) -> sparse.csr_array:
        """M less the prior's precision, or a sparse matrix near that."""
        block, size = self.block_information, len(self.places)
        if self.later_inverse is None:
            return block
        if self.part.width:
            return block - self._lost_in_blocks()
        later = among(self.precision, self.later)
        entries = np.sum(np.diff(self.cross.tocsc().indptr) ** 2.0)
        if later.nnz == len(self.later) and entries <= _MOST_GROWTH * self.block.nnz:
            return block - self.cross @ sparse.diags_array(1 / later.diagonal()) @ self.cross.T
        if size <= _MOST_DENSE:
            return sparse.csr_array(block - self._lost(np.eye(size)))
        noise = np.random.default_rng(0).standard_normal((size, _PROBES))
        draws = SparseInverse.of(self.block).root_times(noise)
        lost = np.sum(draws * self._lost(draws)) / max(np.sum(draws * (block @ draws)), 1e-300)
        return block * float(np.clip(1 - lost, 0, 1))

    def _lost_in_blocks(self) -> sparse.csr_array:
        """The diagonal blocks of H_kl H_ll⁻¹ H_lk, by random signs: exact for nested groups."""
        width = self.part.width
        groups = len(self.places) // width
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (groups, 1, _PROBES))
        blocks = np.empty((groups, width, width))
        for effect, unit in enumerate(np.eye(width)):
            probes = signs * unit[:, None]
            products = self._lost(probes.reshape(-1, _PROBES)).reshape(probes.shape)
            blocks[:, effect] = np.mean(signs * products, axis=2)
        return block_diagonal((blocks + blocks.mT) / 2)


def conditionals(
    pilot: Pilot, precision: sparse.csr_array, factor: ArrowFactor, parts: Sequence[Part]
) -> list[Conditional]:
    """The conditional of each part, in order."""
    places = np.concatenate([part.places for part in parts])
    found: list[Conditional] = []
    stop = len(places)
    for part in parts[::-1]:
        start = stop - len(part.places)
        following = found[-1] if found else None
        others = places[:start], places[stop:]
        found.append(Conditional(pilot, precision, factor, part, *others, following))
        stop = start
    return found[::-1]


def leading_eigenpairs(
    times: Callable[[Array], Array], size: int, count: int
) -> tuple[Array, Array]:
    """Roughly, a symmetric operator's eigenvalues that are furthest from 0, and their vectors."""
    vectors = np.random.default_rng(0).standard_normal((size, min(count, size)))
    for _ in range(_ITERATIONS):
        vectors = np.linalg.qr(times(vectors))[0]
    values, turn = np.linalg.eigh(vectors.T @ times(vectors))
    return values, vectors @ turn
