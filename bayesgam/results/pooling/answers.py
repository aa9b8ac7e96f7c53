"""One answer from those that each fit gives to the same question."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval, Quantity, summarize
from bayesgam.results.inference.parameters import wald_df
from bayesgam.results.pooling.each import from_each
from bayesgam.results.pooling.joined_draws import JoinedBelief
from bayesgam.results.pooling.mode_bands import summarize_modes
from bayesgam.results.survival.curves import clock_of, read_times
from bayesgam.results.survival.restricted_means import as_times
from bayesgam.state import Array


@dataclass(frozen=True, kw_only=True)
class PooledAnswer(Answer):
    """Its `quantity` has the joined draws, and its `parts` are the quantities of the fits."""

    belief: JoinedBelief
    parts: Sequence[Quantity]
    df: float  # of a complete table
    by_rules: bool  # whether Rubin's rules give its table, and not the draws

    def summarized(self, interval: Interval) -> Array:
        if self.by_rules:
            return summarize_modes(self.parts, self.quantity, self.belief, interval, self.df)
        return summarize(self.quantity, self.belief, interval)


def complete_df(fits: Sequence[Fitted]) -> float:
    """The degrees of freedom that a table without gaps would have."""
    return float(np.mean([wald_df(fitted) for fitted in fits]))


def pool_answers(
    answers: Sequence[Answer], df: float, of_responses: bool = False, has_shape: bool = False
) -> PooledAnswer:
    """The draws of modes are only mixed where moving them could break a rule.

    New responses may have to be whole numbers, and a curve may have to keep its shape.
    """
    first = answers[0]
    for other in answers[1:]:
        _check_same_rows(first, other)
    belief = JoinedBelief([answer.belief for answer in answers])
    parts = [answer.quantity for answer in answers]
    centres = [part.centre for part in parts if part.centre]
    is_normal = all(part.centre and part.sd for part in parts)
    by_rules = belief.of_modes and (is_normal or not of_responses)

    def draws(rows: slice) -> Array:
        if by_rules and not has_shape:
            return belief.joined(lambda k: parts[k].draws(rows), is_normal)
        return belief.mixed(lambda k: parts[k].draws(rows))

    def centre(rows: slice) -> Array:
        return np.mean(from_each(centres, lambda of_rows: of_rows(rows)), axis=0)

    quantity = Quantity(parts[0].size, draws, centre if centres else None, link=parts[0].link)
    whole = replace(first, quantity=quantity, belief=belief, notes=_common_notes(answers))
    given = {field.name: getattr(whole, field.name) for field in fields(Answer)}
    return PooledAnswer(**given, parts=parts, df=df, by_rules=by_rules)


def _check_same_rows(first: Answer, other: Answer) -> None:
    if not (
        first.index.equals(other.index)
        and np.array_equal(first.present, other.present)
        and first.value_labels == other.value_labels
        and first.quantity.link.name == other.quantity.link.name
    ):
        raise other_rows()
    check_same_grid(first.grid, other.grid)


def check_same_grid(first: pd.DataFrame | None, other: pd.DataFrame | None) -> None:
    if first is not None and not first.equals(other):
        raise other_rows()


def other_rows() -> ModelError:
    return ModelError(
        "The fits give this answer at different rows, since those depend on the imputed values. "
        "Choose the rows yourself, by new=, at=, values= or times=, or ask each of pooled.fits."
    )


def _common_notes(answers: Sequence[Answer]) -> dict[str, Any]:
    """A list that differs between the tables is left empty, as Kaplan and Meier's steps may be."""
    notes = dict(answers[0].notes)
    for key, value in notes.items():
        if isinstance(value, list) and any(answer.notes.get(key) != value for answer in answers):
            notes[key] = []
    return notes


def common_times(fits: Sequence[Fitted], times: Any) -> Any:
    """`times` or, if those are left open and the follow-up was imputed, the shortest default."""
    if times is not None:
        return times
    clock_of(fits[0].structure, "This curve")
    defaults = [read_times(fitted, None, None) for fitted in fits]
    if all(np.array_equal(each, defaults[0]) for each in defaults):
        return None
    return as_times(fits[0], min(defaults, key=np.max))
