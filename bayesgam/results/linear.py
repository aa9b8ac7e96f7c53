"""Sums of terms at the rows of a frame, including those of groups that the fit never saw."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayesgam.assembly.structure import Placed, Structure, known_parts
from bayesgam.errors import choose
from bayesgam.families.links import Link
from bayesgam.linalg.matrix import Block, ModelMatrix
from bayesgam.results.bands import Quantity
from bayesgam.results.belief import Belief
from bayesgam.state import Array
from bayesgam.tables.table import Table
from bayesgam.terms.grouped import Grouped
from bayesgam.terms.pooled import Pooled

NEW_GROUPS = ("error", "sample", "zero")


@dataclass(frozen=True)
class Novelty:
    """The rows that belong to one new group, and the term's columns there."""

    placed: Placed
    name: str
    rows: Array
    columns: Array
    in_symmetric_prior: bool = False  # whether its categories share a formula

    def noise(self, draws: int, seed: int) -> Array:
        """Standard normal values, seeded by name, so that a group has one curve in all rows."""

        def named(label: str) -> Array:
            generator = np.random.default_rng([seed, zlib.crc32(f"{label}\0{self.name}".encode())])
            return generator.standard_normal((draws, self.columns.shape[1], 1))

        own = named(self.placed.label)
        # Log odds against one reference have its part in common, and so the correlation ½.
        return (own + named(self.placed.term.label)) / 2**0.5 if self.in_symmetric_prior else own

    def root(self, hyper: Array) -> Array:
        assert isinstance(self.placed.term, Grouped | Pooled)
        return self.placed.term.population_root(hyper[..., self.placed.hyper])


@dataclass(frozen=True)
class Linear:
    """matrix·weights + offset, plus the effects of any new groups."""

    matrix: ModelMatrix
    offset: Array | float = 0.0
    novelties: list[Novelty] = field(default_factory=list)

    def centre(self, belief: Belief) -> Array:
        return self.matrix.dot(belief.centre) + self.offset

    def sd(self, belief: Belief) -> Array:
        assert belief.root is not None
        if belief.cell_covariance is None:
            variance = np.sum(self.matrix.dot(belief.root) ** 2, axis=1)
        else:
            variance = self.matrix.quadratic(belief.covariance)
        for novelty in self.novelties:
            variance[novelty.rows] += np.sum(
                (novelty.columns @ novelty.root(belief.hyper_centre)) ** 2, axis=1
            )
        return np.sqrt(variance)

    def draws(self, belief: Belief, seed: int = 0) -> Array:
        values = self.matrix.dot(belief.weights) + np.reshape(self.offset, (-1, 1))
        for novelty in self.novelties:
            effects = novelty.root(belief.hyper) @ novelty.noise(len(belief.hyper), seed)
            values[novelty.rows] += novelty.columns @ effects[..., 0].T
        return values


def term_blocks(
    terms: Sequence[Placed], frame: Table, new_groups: str = "error"
) -> tuple[list[tuple[Block, Array]], list[Novelty]]:
    choose("new_groups", new_groups, NEW_GROUPS)
    blocks, novelties = [], []
    for placed in terms:
        term = placed.term
        if isinstance(term, Pooled) and new_groups != "error":
            blocks.append((term.unchecked_block(frame), placed.places))
            for name, columns in term.new_groups(frame) if new_groups == "sample" else ():
                rows = columns.any(axis=1)
                novelties.append(Novelty(placed, name, rows, columns[rows]))
            continue
        if not isinstance(term, Grouped) or new_groups == "error":
            blocks.append((term.block(frame), placed.places))
            continue
        (codes, new), columns = term.grouping.locate(frame), term.columns(frame)
        known = len(term.grouping.members)
        blocks.append((term.spread(columns, codes, known), placed.places))
        if new and new_groups == "sample":
            order = np.argsort(codes, kind="stable")
            starts = np.searchsorted(codes[order], known + np.arange(len(new)))
            for member, rows in zip(new, np.split(order, starts)[1:], strict=True):
                novelties.append(Novelty(placed, ":".join(member), rows, columns[rows]))
    return blocks, novelties


def sum_of(
    structure: Structure,
    terms: Sequence[Placed],
    frame: Table,
    offset: Array | float = 0.0,
    new_groups: str = "error",
) -> Linear:
    """With the terms' known parts, so `offset` is only what the formula writes as offset()."""
    blocks, novelties = term_blocks(terms, frame, new_groups)
    offset = offset + known_parts(terms, frame)
    if (outcomes := structure.family.outcomes) and outcomes.symmetric:
        novelties = [replace(novelty, in_symmetric_prior=True) for novelty in novelties]
    return Linear(ModelMatrix(blocks, len(frame), structure.size), offset, novelties)


def linear_quantity(
    size: int,
    build: Callable[[slice], Linear],
    belief: Belief,
    link: Link | None = None,
    seed: int = 0,
) -> Quantity:
    cache: dict[tuple[int, int], Linear] = {}

    def at(rows: slice) -> Linear:
        if (key := (rows.start, rows.stop)) not in cache:
            cache.clear()
            cache[key] = build(rows)
        return cache[key]

    def draws(rows: slice) -> Array:
        return at(rows).draws(belief, seed)

    link = link or Link("identity")
    if belief.root is None:
        return Quantity(size, draws, link=link)
    return Quantity(
        size, draws, lambda rows: at(rows).centre(belief), lambda rows: at(rows).sd(belief), link
    )
