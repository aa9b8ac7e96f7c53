"""Move a smooth that sums to zero over a sample of rows, so that it does over all rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesgam.state import Array
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term, row_kronecker
from bayesgam.terms.field import Field
from bayesgam.terms.smooth import Smooth


@dataclass(frozen=True)
class Recentring:
    """The two steps by which a term is centred over rows that come in chunks."""

    totals: Callable[[Table], Array]  # what one chunk adds to the sums that are needed
    centred: Callable[[Array, int], Term]  # the new term, from those sums and the number of rows


def recentring(term: Term, sample: Table) -> Recentring | None:
    """How to recentre a term, or None unless it is centred over the `sample` it was built on."""
    if isinstance(term, Field):
        if not term.centred:
            return None
        return Recentring(term.counts, lambda counts, _: term.centred_on(counts))
    if not isinstance(term, Smooth) or (constant := _constant(term, sample)) is None:
        return None
    return Recentring(
        lambda frame: _functions(term, frame).sum(axis=0), partial(_less_mean, term, constant)
    )


def _functions(term: Smooth, frame: Table) -> Array:
    return row_kronecker([margin.evaluate(margin.points(frame)) for margin in term.margins])


def _constant(term: Smooth, sample: Table) -> Array | None:
    """The combination of a smooth's basis functions that is 1, or None unless it is centred."""
    values = _functions(term, sample)
    some = values[:: max(1, len(values) // (50 * values.shape[1]))]
    sizes = np.sqrt(np.mean((some @ term.transform) ** 2, axis=0))
    if (np.abs(values.mean(axis=0) @ term.transform) > 1e-7 * sizes).any():
        return None
    combination = np.linalg.lstsq(some, np.ones(len(some)))[0]
    return combination if np.abs(values @ combination - 1).max() < 1e-6 else None


def _less_mean(term: Smooth, constant: Array, totals: Array, rows: int) -> Smooth:
    shift = np.outer(constant, totals @ term.transform / rows)
    return replace(term, transform=term.transform - shift)
