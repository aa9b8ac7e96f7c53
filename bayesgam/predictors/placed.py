"""A term as part of a model: which predictor it adds to, and which coefficients it has."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bayesgam.errors import ModelError
from bayesgam.predictors.labels import spellings, squeeze
from bayesgam.state import Array
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role, Term
from bayesgam.terms.warp import Warp


@dataclass(frozen=True, eq=False)
class Placed:
    """A term, with its places among all coefficients and all hyperparameters."""

    term: Term
    label: str
    predictor: str  # the name of the one that it adds to
    places: Array
    hyper: Array

    @property
    def penalized(self) -> Array:
        return self.places[self.term.free :]

    @property
    def is_parametric(self) -> bool:
        return self.term.role is Role.PARAMETRIC

    @property
    def is_intercept(self) -> bool:
        return self.is_parametric and not self.term.variables

    @property
    def group_variables(self) -> tuple[str, ...]:
        """The factors whose levels have random effects or curves in this term, if any."""
        return self.term.group_variables

    @property
    def warp(self) -> Warp | None:
        return self.term.warp


def matching(name: str, labelled: Iterable[tuple[str, Placed]]) -> list[Placed]:
    """The terms that a user means by a name, among some that each come with a label."""
    if not isinstance(name, str):
        raise ModelError(f"Name a term by its label, such as 's(x)', not by {name!r}.")
    labelled = list(labelled)
    if exact := [placed for label, placed in labelled if label == name]:
        return exact
    wanted = spellings(name)
    if same := [placed for label, placed in labelled if squeeze(label) in wanted]:
        return same
    found = []
    for label, placed in labelled:
        if by := placed.term.by:
            stem = squeeze(label.removesuffix(by.suffix))
            found += [placed] * bool({stem, f"{stem}:{squeeze(by.variable)}"} & wanted)
    return found


def known_parts(terms: Sequence[Placed], frame: Table) -> Array | float:
    """What these terms add to a linear predictor, whatever their coefficients are."""
    return sum((placed.term.known_part(frame) for placed in terms), 0.0)
