"""Say when an answer is not estimable, such as one at a combination of levels without data.

A column that the others span at the training rows is dropped when the model is built. With it put
back, the coefficients can move in a direction that changes no fitted value. An answer is estimable
if and only if that move leaves it alone. So the question is put to two copies of the fit, before
and after the move, and no kind of answer needs a rule of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bayesgam.errors import BayesGAMError, collected_warnings, listing, warn
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted, once_per_fit
from bayesgam.fitted.remembered import remembered
from bayesgam.linalg.matrix import dense
from bayesgam.predictors.labels import numbered
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.answer import Answer
from bayesgam.state import Array, frozen
from bayesgam.tables.chunks import spans
from bayesgam.tables.withheld import RowsWithheld
from bayesgam.terms.aliasing import lost_by_centring
from bayesgam.terms.base import Term
from bayesgam.terms.baseline import less_means

_DRAWS = 4
_BLOCK = 10_000  # rows
_LEAST_CHANGE = 1e-4  # of an answer, in its range over the draws


@frozen("dropped term")
class _Dropped:
    """A term of dropped columns, and a move of the coefficients that changes no fitted value."""

    predictor: str
    term: Term
    dropped_move: Array  # of that term's coefficients
    kept_move: Array  # of all the fit's coefficients


def warn_unless_estimable(fitted: Fitted, ask: Callable[[Fitted], Answer]) -> None:
    """Warn of the rows of an answer that are not estimable. `ask` puts the question to a fit."""
    if not (dropped := dropped_terms(fitted)):
        return
    read = {name for placed in fitted.structure.placed for name in placed.term.variables}
    # New rows need not have a column that only a dropped term reads.
    for some in (dropped, [d for d in dropped if set(d.term.variables) <= read]):
        try:
            labels = _arbitrary_rows(fitted, some, ask) if some else []
        except RowsWithheld:
            raise
        except BayesGAMError:
            continue
        if labels:
            at_fault = [d for d in some if len(some) == 1 or _arbitrary_rows(fitted, [d], ask)]
            warn(_message(fitted, at_fault or some, labels))
        return


def _message(fitted: Fitted, dropped: Sequence[_Dropped], labels: Sequence[object]) -> str:
    terms = dict.fromkeys(
        numbered(d.term.label, fitted.structure.tag(d.predictor)) for d in dropped
    )
    return (
        f"Not estimable: the data cannot tell this answer in row{'s' * (len(labels) > 1)} "
        f"{listing(labels, 5)}, so its numbers there are arbitrary. They depend on a part of "
        f"{listing(terms)} that was dropped, since the data have no such combination of values. "
        "Ask about combinations that occur, simplify that term, or give it a prior."
    )


def _arbitrary_rows(
    fitted: Fitted, dropped: Sequence[_Dropped], ask: Callable[[Fitted], Answer]
) -> list[object]:
    """The labels of the answer's rows that the move changes."""
    with collected_warnings(), np.errstate(all="ignore"):  # which the fit itself has given
        answer, moved = (ask(copy) for copy in _copies(fitted, dropped))
        before, after = (a.quantity.all_draws(a.belief) for a in (answer, moved))
        slack = _LEAST_CHANGE * np.ptp(before, axis=1) + 1e-10 * np.abs(before).max(axis=1)
        has_changed = np.abs(after - before).max(axis=1) > slack
    by_row = has_changed.reshape(-1, max(len(answer.value_labels), 1)).any(axis=1)
    return list(dict.fromkeys(answer.index[answer.present][by_row]))


def _copies(fitted: Fitted, dropped: Sequence[_Dropped]) -> list[Fitted]:
    """Two fits with the dropped terms back and a few draws: before the move, and after it."""
    structure = fitted.structure
    predictors = tuple(
        replace(
            old, terms=(*old.terms, *(d.term for d in dropped if d.predictor == name)), aliased=()
        )
        for name, old in structure.named.items()
    )
    whole = replace(structure, predictors=predictors)
    is_kept = np.concatenate(
        [
            np.arange(new.size) < old.size
            for new, old in zip(predictors, structure.predictors, strict=True)
        ]
    )
    coefficients, move = np.zeros((_DRAWS, whole.size)), np.zeros(whole.size)
    coefficients[:, is_kept] = _few_draws(fitted.result)
    move[is_kept] = sum(d.kept_move for d in dropped)
    move[~is_kept] = np.concatenate([d.dropped_move for d in dropped])
    hyper = np.tile(fitted.belief().hyper_centre, (1, _DRAWS, 1))
    records = [Draws(c[None], hyper, np.empty(0), {}) for c in (coefficients, coefficients + move)]
    return [fitted.with_trial_draws(whole, record) for record in records]


def _few_draws(result: Estimate | Draws) -> Array:
    if isinstance(result, Draws):
        return result.coefficients[0, :_DRAWS]
    noise = np.random.default_rng(0).standard_normal((_DRAWS, result.root.shape[1]))
    return result.coefficients + noise @ result.root.T


@remembered("dropped terms")
@once_per_fit
def dropped_terms(fitted: Fitted) -> list[_Dropped]:
    """Each part of a term that was dropped as aliased, with a random move along it."""
    structure, generator = fitted.structure, np.random.default_rng(0)
    found = []
    for name, predictor in structure.named.items():
        kept = [
            placed
            for placed in structure.placed
            if placed.predictor == name and placed.term.free and not placed.warp
            if placed not in structure.baseline
        ]
        lost = [*predictor.aliased, *lost_by_centring(predictor.terms, fitted.frame)]
        lost = [term for term in lost if set(term.variables) <= set(structure.variables)]
        if not lost:
            continue
        others, *of_lost = _reduced_columns(fitted, kept, lost)
        for term, columns in zip(lost, of_lost, strict=True):
            move = predictor.spread * generator.uniform(0.2, 0.5, term.size)
            found += _with_its_move(fitted, name, term, kept, move, others, columns)
    return found


def _with_its_move(
    fitted: Fitted,
    predictor: str,
    term: Term,
    kept: Sequence[Placed],
    sizes: Array,
    others: Array,
    columns: Array,
) -> list[_Dropped]:
    """A dropped term, with the move of the kept coefficients that cancels a move of its own.

    `sizes` is how far each dropped column is to move the linear predictor. `others` and `columns`
    are the kept and the dropped ones from `_reduced_columns`. The list is empty if the kept columns
    no longer span the term, as in a submodel.
    """
    structure = fitted.structure
    root_mean_squares = np.linalg.norm(columns, axis=0) / len(fitted.used_frame) ** 0.5
    dropped_move = sizes / np.where(root_mean_squares > 0, root_mean_squares, 1)
    norms = np.maximum(np.linalg.norm(others, axis=0), 1e-300)
    shares = np.linalg.lstsq(others / norms, columns, rcond=1e-13)[0] / norms[:, None]
    misfit = np.linalg.norm(columns - others @ shares, axis=0)
    if (misfit > 1e-6 * np.linalg.norm(columns, axis=0)).any():
        return []
    if fitted.observation_model.absorbs_constant:  # so that the constant is no part of an answer
        follows_time = set(term.variables) & set(fitted.observation_model.time_variables)
        if follows_time or (centred := less_means(term, shares[0])) is None:
            return []
        term, shares = centred, shares[1:]
    kept_move = np.zeros(structure.size)
    places = np.concatenate([np.arange(0), *(p.places[: p.term.free] for p in kept)])
    kept_move[places] = -shares @ dropped_move
    return [_Dropped(predictor, term, dropped_move, kept_move)]


def _reduced_columns(fitted: Fitted, kept: Sequence[Placed], lost: Sequence[Term]) -> list[Array]:
    """The kept unpenalized columns, and then each lost term's, with the rows reduced by one QR.

    In a Cox model, the first of the kept columns is the constant.
    """
    triangles = []
    for rows in spans(len(fitted.used_frame), _BLOCK):
        frame = fitted.used_frame.take(rows)
        blocks = [np.ones((len(frame), 1))] if fitted.observation_model.absorbs_constant else []
        blocks += [dense(p.term.block(frame)[:, : p.term.free]) for p in kept]
        blocks += [dense(term.block(frame)) for term in lost]
        triangles.append(np.linalg.qr(np.hstack(blocks), mode="r"))
    triangle = np.linalg.qr(np.vstack(triangles), mode="r")
    from_end = np.cumsum([term.size for term in lost[::-1]])[::-1]
    return np.hsplit(triangle, triangle.shape[1] - from_end)
