"""What `exclude=` leaves out of a prediction."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from bayesgam.errors import listing, warn
from bayesgam.predictors.placed import Placed, matching
from bayesgam.structure.structure import Structure


class Exclusions(NamedTuple):
    terms: list[Placed]
    keeps_offsets: bool


def read_exclusions(structure: Structure, exclude: Any, predictors: Sequence[str]) -> Exclusions:
    """Read `exclude`, a label or labels, and warn of any that these predictors do not have."""
    if isinstance(exclude, Iterable) and not isinstance(exclude, str):
        names = list(exclude)
    else:
        names = [exclude] if exclude or exclude == "" else []
    parameters = listing(structure.titles[k] for k in predictors)
    labelled = [(p.term.label, p) for p in structure.placed if p.predictor in predictors]
    terms = []
    keeps_offsets = True
    for name in names:
        if name == "offset" and "offset" not in structure.variables:
            keeps_offsets = False
            if not any(structure.named[k].offsets for k in predictors):
                warn(f"exclude='offset' has no effect, since {parameters} has no offset.")
            continue
        found = structure.find(name)
        terms += found
        if not any(placed.predictor in predictors for placed in found):
            alike = listing(placed.label for placed in matching(name, labelled))
            warn(
                f"exclude={name!r} has no effect on {parameters}, since it is a term of "
                f"{structure.titles[found[0].predictor]}."
                + (f" Did you mean {alike}?" if alike else "")
            )
    return Exclusions(terms, keeps_offsets)
