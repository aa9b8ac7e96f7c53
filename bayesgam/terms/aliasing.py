"""Find and drop unpenalized columns that the others already span."""

from collections.abc import Callable, Sequence
from dataclasses import field, replace

import numpy as np

from bayesgam.errors import listing, warn
from bayesgam.linalg.matrix import dense, side_by_side
from bayesgam.state import Array, frozen
from bayesgam.tables.chunks import spans
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role, Term
from bayesgam.terms.multipliers import By
from bayesgam.terms.parametric import INTERCEPT, Parametric
from bayesgam.terms.pooled import Pooled
from bayesgam.terms.smooth import Smooth

_BLOCK = 10_000  # rows, of whose many columns only a few are kept


def drop_aliased(
    terms: Sequence[Term], frame: Table, has_prior: Callable[[Term, str], bool]
) -> tuple[list[Term], list[Term]]:
    """The terms without their aliased unpenalized columns, and terms that have only those.

    The intercept is kept first, then smooths' null spaces, then parametric columns in order.
    """
    ranked = sorted(
        terms, key=lambda t: (t.label != INTERCEPT) + isinstance(t, Parametric) * bool(t.variables)
    )
    parts = [frame.take(rows) for rows in spans(len(frame), _BLOCK)]
    owners, blocks = [], []
    for term in ranked:
        if term.free and not term.warp:
            names = term.coefficient_names
            flat = [place for place in range(term.free) if not has_prior(term, names[place])]
            owners += [(term, place) for place in flat]
            blocks.append(np.vstack([dense(term.block(part)[:, flat]) for part in parts]))
    if not owners:
        return list(terms), []
    columns = side_by_side(blocks, len(frame))
    aliased = dependent_columns(columns)
    constant = np.ptp(columns, axis=0) == 0
    result, dropped = [], []
    for term in terms:
        lost = [index for index in aliased if owners[index][0] is term]
        if lost:
            places = [owners[index][1] for index in lost]
            of_term = columns[:, [owner is term for owner, _ in owners]]
            if not _loses_only_lags(term, frame, of_term, len(lost)):
                warn(_message(term, places, bool(constant[lost].all())))
            dropped += _with_only(term, places)
            term = term.without(places)
        if term.size:
            result.append(term)
    return result, dropped


def _with_only(term: Term, places: list[int]) -> list[Term]:
    """A term with only the columns at `places`, if those can be asked for alone.

    The level of related groups, which is all that they can lose, cannot.
    """
    if isinstance(term, Parametric):
        return [replace(term, kept=term.kept[places], penalty=None)]
    if type(term) is Smooth:
        columns = term.transform[:, places]
        return [replace(term, transform=columns, penalty=None, null_scale=None, known=None)]
    return []


@frozen("summed multiplier")
class SummedMultiplier(Term):
    """The constant function of a smooth, times its numeric `by`, summed over any lags."""

    by: By = field()

    role = Role.SMOOTH

    @property
    def size(self) -> int:
        return 1

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.by.variable,)

    @property
    def bounded(self) -> tuple[str, ...]:
        return ()

    def block(self, frame: Table) -> Array:
        return self.by.values(frame).reshape(len(frame), -1).sum(axis=1, keepdims=True)


def lost_by_centring(terms: Sequence[Term], frame: Table) -> list[Term]:
    """A smooth whose numeric `by` has one sum in all rows is centred, and so loses that column."""
    lost: list[Term] = []
    for term in terms:
        if type(term) is not Smooth or term.by is None or term.by.level is not None:
            continue
        summed = SummedMultiplier(term.label, None, term.by)
        if np.ptp(summed.block(frame)) <= 1e-10 * np.abs(term.by.values(frame)).max():
            columns = term.block(frame.take(slice(None, None, len(frame) // _BLOCK + 1)))
            if (np.abs(columns.mean(axis=0)) <= 0.1 * columns.std(axis=0)).all():  # unlike by pc
                lost.append(summed)
    return lost


def _loses_only_lags(term: Term, frame: Table, columns: Array, count: int) -> bool:
    """Whether only functions of the lag alone are lost, which in te(x, lag) sum to constants."""
    matrices = [getattr(frame[name], "values", np.zeros(1)) for name in term.variables]
    is_alike = [np.ndim(values) > 1 and not np.ptp(values, axis=0).any() for values in matrices]
    if not any(is_alike) or all(is_alike):
        return False
    return len(dependent_columns(np.column_stack([np.ones(len(columns)), columns]))) == count


def dependent_columns(columns: Array) -> list[int]:
    """The columns that lie in the span of those before them."""
    slack = 1e-7 * np.sqrt(len(columns)) * columns.std(axis=0) + 1e-12 * np.linalg.norm(
        columns, axis=0
    )
    reduced = np.linalg.qr(columns, mode="r")
    basis, count, found = np.zeros((len(reduced), len(reduced))), 0, []
    for place, column in enumerate(reduced.T):
        for _ in range(2):
            column = column - basis[:count].T @ (basis[:count] @ column)
        if (norm := np.linalg.norm(column)) <= slack[place] or count == len(basis):
            found.append(place)
        else:
            basis[count], count = column / norm, count + 1
    return found


def _message(term: Term, places: list[int], constant: bool) -> str:
    if isinstance(term, Pooled):
        return (
            f"S leaves {len(places)} direction(s) of {term.label} unpenalized, such as the level, "
            "that cannot be told from other terms. They were dropped, and the other terms carry "
            "that part. To avoid this, remove the intercept, or give S full rank."
        )
    if not isinstance(term, Parametric):
        return (
            f"{len(places)} unpenalized function(s) of {term.label}, such as its straight line, "
            "cannot be told from other terms, and were dropped. The other terms carry that part. "
            "To avoid this, use m=1, an ordered by factor, or select=True."
        )
    names = listing(term.coefficient_names[place] for place in places)
    reason = "constant" if constant else "a combination of other columns (aliased)"
    return f"Dropped {names} from the model: {reason}. Remove it from the formula to silence this."
