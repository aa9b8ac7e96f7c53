"""Order a sparse symmetric matrix, and find where its Cholesky factor has entries.

Columns whose entries lie in nearly the same rows form a supernode. Its front is the dense matrix
among its columns and those rows. Supernodes of like size, none of which waits for another, form a
batch, so that the work on thousands of groups is a few calls of NumPy.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from bayesgam import limits
from bayesgam.state import Array

# What a supernode of its own costs, in multiplications: for each entry that it hands to its parent,
# and for its share of a batch, which is small for the many leaves.
_ENTRY_COST = 40
_LEAF_COST = 3e3
_NODE_COST = 2e5
_WIDEST_IN_BATCH = 32
_MOST_SLOTS = 1e7  # in an array that is kept from one factorization to the next
_BATCH_ENTRIES = 500_000  # of its fronts


@dataclass
class _Supernode:
    columns: list[int]
    rows: Array  # below the columns
    children: list["_Supernode"] = field(default_factory=list)


@dataclass(frozen=True)
class Batch:
    """Supernodes that are padded to one size, with the index that follows the matrix's last.

    Their fronts lie one after another from `start`. A leaf's front holds only its own columns.
    An array that has the shape of the factor holds only those of each, from `factor_start`.
    """

    columns: Array  # supernodes by width
    rows: Array  # supernodes by depth
    start: int
    factor_start: int
    is_leaf: bool
    # Each row's place in the parent's front, and where that row of the front begins.
    places: Array
    row_starts: Array
    keeps_slots: bool  # whether `parent_slots` are few enough to be kept

    @property
    def shape(self) -> tuple[int, int, int]:
        count, width = self.columns.shape
        height = width + self.rows.shape[1]
        return count, height, width if self.is_leaf else height

    def fronts(self, storage: Array) -> Array:
        return storage[self.start : self.start + np.prod(self.shape)].reshape(self.shape)

    def own_columns(self, like_factor: Array) -> Array:
        shape = (*self.shape[:2], self.columns.shape[1])
        return like_factor[self.factor_start : self.factor_start + np.prod(shape)].reshape(shape)

    @property
    def parent_slots(self) -> Array:
        """Supernodes by depth by depth: where each pair of its rows lies in the storage."""
        return self._kept_slots if self.keeps_slots else self._slots()

    @cached_property
    def _kept_slots(self) -> Array:
        return self._slots()

    def _slots(self) -> Array:
        return self.row_starts[:, :, None] + self.places[:, None, :]

    @cached_property
    def distinct_rows(self) -> tuple[Array, Array]:
        """The rows that any supernode has, and the place among them of each of `rows`."""
        distinct, places = np.unique(self.rows, return_inverse=True)
        return distinct, places.reshape(self.rows.shape)


class Analysis:
    """All indices are those of the matrix with its rows and columns taken in `order`."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.size = size = pattern.shape[0]
        first_order = _minimum_degree(pattern)
        nodes = _children_first(_supernodes(pattern[first_order][:, first_order]))
        sequence = np.concatenate([sorted(node.columns) for node in nodes])
        self.order = first_order[sequence]

        widths = np.array([len(node.columns) for node in nodes])
        depths = np.array([len(node.rows) for node in nodes])
        self._owner = np.repeat(np.arange(len(nodes)), widths)
        self._first_column = np.cumsum(widths) - widths
        self._first_row = np.cumsum(depths) - depths
        rows = np.argsort(sequence)[np.concatenate([node.rows for node in nodes])]
        keys = np.sort(np.repeat(np.arange(len(nodes)), depths) * size + rows)
        self._keys = np.append(keys, len(nodes) * size)  # of the supernodes' rows, and an end
        parents = np.where(depths > 0, self._owner[self._keys[self._first_row] % size], -1)

        members = _batches(parents, widths, depths)
        is_leaf = ~np.isin(np.arange(len(nodes)), parents)
        self._start, self._pitch, self._padded = np.zeros((3, len(nodes)), dtype=np.int64)
        self._factor_start = np.zeros(len(nodes), dtype=np.int64)
        self.factor_length = 0
        self.length = 1  # of the storage, whose first number takes whatever is padding
        for own in members:
            width = widths[own].max()
            height = width + depths[own].max()
            pitch = width if is_leaf[own[0]] else height
            self._start[own] = self.length + height * pitch * np.arange(len(own))
            self._pitch[own] = pitch
            self._padded[own] = width
            self._factor_start[own] = self.factor_length + height * width * np.arange(len(own))
            self.factor_length += int(height * width * len(own))
            self.length += int(height * pitch * len(own))
        limits.check_factor(self.length)
        self._updates = np.sum(depths**2)
        self.batches = [
            self._batch(own, widths[own], depths[own], parents[own], is_leaf[own[0]])
            for own in members
        ]
        self._spare: list[Array] = []

    @contextmanager
    def storage(self) -> Iterator[Array]:
        """Zeros for all fronts. They are lent, since fresh memory costs as much as the sums."""
        try:
            storage = self._spare.pop()
            storage.fill(0)
        except IndexError:
            storage = np.zeros(self.length)
        yield storage
        if self.length <= _MOST_SLOTS:
            self._spare.append(storage)

    def _batch(
        self, own: Array, widths: Array, depths: Array, parents: Array, is_leaf: bool
    ) -> Batch:
        across, down = np.arange(widths.max()), np.arange(depths.max())
        columns = np.where(across < widths[:, None], self._first_column[own, None] + across, -1)
        is_row = down < depths[:, None]
        rows = self._keys[np.where(is_row, self._first_row[own, None] + down, 0)] % self.size
        parents = np.broadcast_to(parents[:, None], rows.shape)
        places = self._places_in(parents, rows)[0] * is_row
        return Batch(
            columns=columns % (self.size + 1),
            rows=np.where(is_row, rows, self.size),
            start=int(self._start[own[0]]),
            factor_start=int(self._factor_start[own[0]]),
            is_leaf=bool(is_leaf),
            places=places,
            row_starts=(self._start[parents] + places * self._pitch[parents]) * is_row,
            keeps_slots=self._updates <= _MOST_SLOTS,
        )

    def _places_in(self, nodes: Array, rows: Array) -> tuple[Array, Array]:
        """The places of rows in the fronts of supernodes, and whether they are there at all."""
        keys = nodes * self.size + rows
        found = np.searchsorted(self._keys, keys)
        is_column = self._owner[rows] == nodes
        below = self._padded[nodes] + found - self._first_row[nodes]
        places = np.where(is_column, rows - self._first_column[nodes], below)
        return places, is_column | (self._keys[found] == keys)

    def slots(self, rows: Array, columns: Array, in_factor: bool = False) -> tuple[Array, Array]:
        """Where entries lie in the fronts' lower triangles, and whether the factor has them."""
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        nodes = self._owner[columns]
        places, is_stored = self._places_in(nodes, rows)
        start, pitch = (
            (self._factor_start, self._padded) if in_factor else (self._start, self._pitch)
        )
        slots = start[nodes] + places * pitch[nodes]
        return (slots + columns - self._first_column[nodes]) * is_stored, is_stored


def _minimum_degree(pattern: sparse.csr_array) -> Array:
    """SuperLU's order (Liu 1985), from a factorization that drops all that it can.

    Rows that are far fuller than the others would slow it down, and go last in any case.
    """
    degrees = np.diff(pattern.indptr)
    is_full = degrees > max(10 * np.sqrt(len(degrees)), np.median(degrees))
    thin = np.flatnonzero(~is_full)
    links = pattern[thin][:, thin].astype(bool).astype(float)
    dominant = sparse.csc_matrix(links + sparse.diags_array(1e3 * (degrees[thin] + 1.0)))
    factor = spilu(
        dominant,
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.append(thin[np.argsort(factor.perm_c)], np.flatnonzero(is_full))


def _supernodes(pattern: sparse.csr_array) -> list[_Supernode]:
    """The roots of their tree. A column has its own rows, and those that its children leave."""
    upper = sparse.csr_array(sparse.triu(pattern, 1, "csr"))
    upper.sort_indices()
    starts, indices = upper.indptr.tolist(), upper.indices.astype(np.int64)
    waiting: dict[int, list[_Supernode]] = defaultdict(list)
    for column in range(pattern.shape[0]):
        rows = indices[starts[column] : starts[column + 1]]
        children = waiting.pop(column, [])
        if children:
            rows = np.sort(np.concatenate([rows, *(child.rows[1:] for child in children)]))
            rows = rows[np.append(True, rows[1:] != rows[:-1])[: len(rows)]]
        node = _Supernode([column], rows)
        for child in sorted(children, key=lambda child: -len(child.rows)):
            _adopt(node, child)
        waiting[int(rows[0]) if len(rows) else -1].append(node)
    return waiting[-1]


def _adopt(node: _Supernode, child: _Supernode) -> None:
    """Join a child to its parent if the work on zeros is less than that of keeping it apart."""
    width, depth = len(child.columns), len(child.rows)
    height = len(node.columns) + len(node.rows)
    on_zeros = width * ((height + width) ** 2 - (depth + width) ** 2)
    if on_zeros <= _ENTRY_COST * depth**2 + (_NODE_COST if child.children else _LEAF_COST * width):
        child.columns += node.columns
        child.children += node.children
        node.columns, node.children = child.columns, child.children
    else:
        node.children.append(child)


def _children_first(roots: list[_Supernode]) -> list[_Supernode]:
    found = []
    waiting = list(roots)
    while waiting:
        found.append(waiting.pop())
        waiting += found[-1].children
    return found[::-1]


def _batches(parents: Array, widths: Array, depths: Array) -> list[Array]:
    """The supernodes of each batch, in an order in which children come before their parents."""
    levels = [0] * len(parents)
    for node, parent in enumerate(parents.tolist()):
        if parent >= 0:
            levels[parent] = max(levels[parent], levels[node] + 1)
    alone = np.where(widths > _WIDEST_IN_BATCH, np.arange(len(widths)), -1)
    sizes = [np.ceil(np.log2(widths)), np.ceil(3 * np.log2(np.maximum(depths, 4)))]
    kinds = np.unique(np.column_stack([levels, alone, *sizes]), axis=0, return_inverse=True)[1]
    kinds = kinds.ravel()
    batches = []
    for own in np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1]):
        entries = len(own) * (widths[own].max() + depths[own].max()) ** 2
        batches += np.array_split(own, min(len(own), 1 + entries // _BATCH_ENTRIES))
    return batches
