"""Carry priors over to a structure in which their terms have other places."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayesgam.predictors.placed import Placed
from bayesgam.structure.priors.defaults import default_hyperpriors
from bayesgam.structure.priors.matching import Priors
from bayesgam.structure.structure import Structure


def flat_priors(structure: Structure) -> Priors:
    """Default priors for the hyperparameters, and none yet for the unpenalized coefficients."""
    return Priors(default_hyperpriors(structure, 1.0), *np.zeros((2, structure.size)))


def carry_hyperpriors(old: Priors, new: Priors, places: Iterable[tuple[int, int]]) -> None:
    """For pairs of an old and a new place."""
    for before, after in places:
        new.hyper[after] = old.hyper[before]
        if before in old.custom:
            new.custom[int(after)] = old.custom[before]


def carry_priors(old: Priors, new: Priors, terms: Iterable[tuple[Placed, Placed]]) -> None:
    """Carry all priors of some terms, each given as it was placed and as it is now."""
    moved = np.full(len(old.mean), -1)
    for before, after in terms:
        carry_hyperpriors(old, new, zip(before.hyper, after.hyper, strict=True))
        moved[before.places[: before.term.free]] = after.places[: after.term.free]
    kept = np.flatnonzero(moved >= 0)
    new.mean[moved[kept]], new.precision[moved[kept]] = old.mean[kept], old.precision[kept]
    for prior in old.others:
        if len(places := moved[prior.places][moved[prior.places] >= 0]):
            new.others.append(replace(prior, places=places))
    new.intercepts |= {int(moved[k]): key for k, key in old.intercepts.items() if moved[k] >= 0}
