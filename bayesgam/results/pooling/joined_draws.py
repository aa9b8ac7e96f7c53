"""One set of draws from those of all fits, in which every table has the same weight."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bayesgam.fitted.belief import Belief
from bayesgam.results.pooling.each import from_each
from bayesgam.results.pooling.scales import LANDMARKS, Scales
from bayesgam.state import Array


class JoinedBelief(Belief):
    """Which draws of each fit are taken, and where they stand. It has no coefficients."""

    def __init__(self, beliefs: Sequence[Belief]) -> None:
        self.beliefs, self.count = beliefs, len(beliefs)
        self.row_width = max(belief.row_width for belief in beliefs)
        self.of_modes = beliefs[0].root is not None
        sizes = [int(np.prod(belief.shape)) for belief in beliefs]
        if self.of_modes:  # which take turns, and keep their mirrored pairs
            self.shape = beliefs[0].shape
            self.owners = np.tile(np.arange(sizes[0] // 2) % self.count, 2)
            self.taken = [np.flatnonzero(self.owners == k) for k in range(self.count)]
            return
        least = min(sizes)
        is_alike = len({belief.shape for belief in beliefs}) == 1
        chains, length = beliefs[0].shape if is_alike else (1, least)
        self.shape = (self.count * chains, length)
        self.owners = np.repeat(np.arange(self.count), least)
        self.taken = [np.arange(least) * size // least for size in sizes]

    @property
    def hyper(self) -> Array:
        return np.empty((len(self.owners), 0))

    @cached_property
    def order(self) -> Array | slice:
        """A mode's shuffle, but within each table, so that a draw's number tells its table."""
        if isinstance(shuffled := self.beliefs[0].order, slice):
            return shuffled
        order = np.empty_like(shuffled)
        for k, places in enumerate(self.taken):
            order[places] = shuffled[self.owners[shuffled] == k]
        return order

    def mixed(self, draws_of: Callable[[int], Array]) -> Array:
        """Rows by draws, from those that `draws_of` gives for each table's number."""
        return self._placed(from_each(range(self.count), lambda k: draws_of(k)[:, self.taken[k]]))

    def joined(self, draws_of: Callable[[int], Array], is_normal: bool = False) -> Array:
        """The `mixed` draws, with modes moved apart until the variance is that of Rubin's rules.

        A mixture has the variance W + (1 − 1/m)B, and should have W + (1 + 1/m)B. The move is on a
        scale that keeps the draws within their bounds, unless they are known to be normal.
        """
        if not self.of_modes:
            return self.mixed(draws_of)

        def of_table(k: int) -> tuple[Array, Array]:
            draws = draws_of(k)
            with np.errstate(invalid="ignore"):
                marks = draws.mean(axis=1) if is_normal else np.quantile(draws, LANDMARKS, axis=1).T
            return draws[:, self.taken[k]], marks

        parts, found = zip(*from_each(range(self.count), of_table), strict=True)
        draws, marks = self._placed(parts), np.array(found)
        if is_normal:
            return draws + self._moves(marks)
        scales = Scales.of(marks)
        return scales.inverse(scales.forward(draws) + self._moves(scales.centres_and_sds(marks)[0]))

    @np.errstate(invalid="ignore")
    def _moves(self, centres: Array) -> Array:
        """What is added to each draw, as rows by draws, from the tables' centres."""
        stretch = np.sqrt((self.count + 1) / (self.count - 1))
        gaps = np.nan_to_num(centres - centres.mean(axis=0), posinf=0, neginf=0)
        return (stretch - 1) * gaps.T[:, self.owners]

    def _placed(self, parts: Sequence[Array]) -> Array:
        whole = np.empty((len(parts[0]), len(self.owners)), dtype=parts[0].dtype)
        for k, part in enumerate(parts):
            whole[:, self.owners == k] = part
        return whole
