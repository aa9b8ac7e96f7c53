"""Smooths on their way to being terms: constrained, made identifiable, then scaled."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesgam.errors import DataError
from bayesgam.state import Array
from bayesgam.tables.table import Table
from bayesgam.terms import coordinates as steps
from bayesgam.terms.coordinates import Coordinates
from bayesgam.terms.margins import Margin
from bayesgam.terms.multipliers import By
from bayesgam.terms.penalty import DensePenalty, DiagonalPenalty, Penalty
from bayesgam.terms.smooth import Smooth


@dataclass(frozen=True)
class Draft:
    label: str
    margins: tuple[Margin, ...]
    by: By | None
    coordinates: Coordinates
    gram: Array  # the mean cross products of the basis functions, times by, over the data
    suffixes: tuple[str, ...] = ()
    jointly: bool = False
    nestable: bool = True  # whether it may take side constraints
    known: Margin | None = None

    @property
    def unscaled(self) -> Smooth:
        return Smooth(self.label, None, self.margins, self.coordinates.transform)

    def constrained(self, row: Array) -> "Draft":
        return replace(
            self, coordinates=steps.constrain(self.coordinates, row, self.gram, self.label)
        )

    def finish(self, select: bool) -> Smooth:
        """Scale each penalty so that τ is the root mean square prior sd of what it penalizes."""
        coordinates = steps.orthogonalize(self.coordinates)
        variances = steps.prior_variances(coordinates, self.gram, self.jointly)
        suffixes = self.suffixes or tuple(map(str, range(1, len(variances) + 1)))
        if select and (whole := steps.penalize_null_space(coordinates)) is not coordinates:
            coordinates, suffixes = whole, (*suffixes, str(len(suffixes) + 1))
            variances = np.append(variances, steps.prior_variances(whole, self.gram, False)[-1])
        null, weights = coordinates.null, coordinates.weights
        sizes = np.sqrt(np.abs(np.sum(null * (self.gram @ null), axis=0)))
        null_scale = 1 / np.where(sizes > 0, sizes, 1)
        used = np.abs(weights).sum(axis=tuple(range(1, weights.ndim))) > 0
        if not used.any():
            return self._term(None, null * null_scale, null_scale)
        if not (variances[used] > 0).all():
            raise DataError(f"{self.label} has too little data to vary. Remove it, or lower k.")
        weights = (weights.T * variances).T[used]
        total = weights.sum(axis=0)
        balance = (total if total.ndim == 1 else np.diag(total)) ** -0.5
        names = [self.label + suffix for suffix, kept in zip(suffixes, used, strict=True) if kept]
        penalty = make_penalty(
            tuple(names) if names[1:] else (self.label,), variances[used], weights, balance
        )
        transform = np.hstack([null * null_scale, coordinates.penalized * balance])
        return self._term(penalty, transform, null_scale)

    def _term(self, penalty: Penalty | None, transform: Array, null_scale: Array) -> Smooth:
        return Smooth(
            self.label, penalty, self.margins, transform, self.by, null_scale, known=self.known
        )


def make_penalty(names: tuple[str, ...], units: Array, weights: Array, balance: Array) -> Penalty:
    """The penalty that `Coordinates.weights` give to columns that are multiplied by `balance`."""
    common = (names, units, np.full(len(names), np.nan), np.ones(len(names)))
    if weights.ndim == 2:
        return DiagonalPenalty(*common, weights * balance**2)
    roots = []
    sizes = np.sqrt(np.diag(weights.sum(axis=0))) * balance
    for matrix in weights * balance * balance[:, None]:
        values, vectors = linalg.eigh(matrix / sizes / sizes[:, None])
        kept = values > 1e-11 * values[-1]
        roots.append((vectors[:, kept] * np.sqrt(values[kept])).T * sizes)
    return DensePenalty(*common, tuple(roots))


def separate_nested(drafts: list[Draft], frame: Table) -> list[Draft]:
    """Constrain each smooth to be orthogonal to any function that simpler ones already span."""
    drafts = list(drafts)
    order = sorted(range(len(drafts)), key=lambda place: len(drafts[place].unscaled.covariates))
    for rank, place in enumerate(order):
        draft = drafts[place]
        lower = [drafts[other] for other in order[:rank] if _overlap(draft, drafts[other])]
        if draft.nestable and lower:
            for shared in _shared_functions(draft, lower, frame).T:
                drafts[place] = drafts[place].constrained(shared @ draft.gram)
    return drafts


def _overlap(draft: Draft, other: Draft) -> bool:
    def penalized_only(candidate: Draft) -> bool:
        return any(margin.levels for margin in candidate.margins)

    same_by = (draft.by and draft.by.suffix) == (other.by and other.by.suffix)
    shared = set(draft.unscaled.covariates) & set(other.unscaled.covariates)
    return bool(same_by and shared) and not (penalized_only(draft) or penalized_only(other))


def _shared_functions(draft: Draft, lower: list[Draft], frame: Table) -> Array:
    """Coefficients of the functions in both spans, found on covariates drawn independently."""
    smooths = [each.unscaled for each in (draft, *lower)]
    rows, random = 1000 + 5 * sum(smooth.size for smooth in smooths), np.random.RandomState(0)
    columns = {}
    for name in dict.fromkeys(name for smooth in smooths for name in smooth.covariates):
        distinct = np.unique(frame[name].values)  # type: ignore[union-attr]
        columns[name] = replace(frame[name], values=random.choice(distinct, rows))  # type: ignore[arg-type]
    probe = Table(columns, frame.index[np.zeros(rows, dtype=int)])
    columns_of_draft, *others = (smooth.unchecked_block(probe) for smooth in smooths)
    spanned = np.hstack([*others, np.ones((rows, 1))])
    spanned = linalg.orth(spanned / np.linalg.norm(spanned, axis=0), 1e-11)
    sizes = np.linalg.norm(columns_of_draft, axis=0)
    left, values, right = linalg.svd(columns_of_draft / sizes, full_matrices=False)
    seen = values > 1e-9 * values[0]
    _, sines, turn = linalg.svd(left[:, seen] - spanned @ (spanned.T @ left[:, seen]), False)
    shared = (right[seen].T / values[seen] / sizes[:, None]) @ turn[sines < 1e-7].T
    return draft.coordinates.transform @ shared
