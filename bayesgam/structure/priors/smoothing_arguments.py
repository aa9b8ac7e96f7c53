"""The arguments `sp`, `min_sp` and `paraPen`, which concern the penalties of a whole model."""

import functools
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, listing, suggest, warn
from bayesgam.predictors.labels import numbered, spellings, squeeze
from bayesgam.predictors.placed import Placed, matching
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table
from bayesgam.terms.aliasing import drop_aliased
from bayesgam.terms.base import Term
from bayesgam.terms.given_penalties import ParametricPenalty
from bayesgam.terms.sharing import FLOOR, add_floors, fix_smoothing

HasPrior = Callable[..., bool]  # of a term, a coefficient's name, and their `predictor`


class SmoothingRequest:
    """`sp`, `min_sp` and `paraPen`, as far as they can be read before the terms exist."""

    def __init__(self, sp: Any = None, min_sp: Any = None, para_pen: Any = None) -> None:
        if not isinstance(para_pen, Mapping | None) or not all(
            isinstance(key, str) for key in para_pen or ()
        ):
            raise ModelError(
                "paraPen must be a dict from terms to their penalty matrices, as in {'X': [S]}."
            )
        self.sp = sp
        self.min_sp = min_sp
        self.parametric = {
            key: ParametricPenalty.read(key, entry) for key, entry in (para_pen or {}).items()
        }

    def penalties(
        self, labels: Sequence[str], predictor: int | str
    ) -> dict[str, ParametricPenalty]:
        """The entries of `paraPen` for these parametric terms, by label."""
        return {
            label: penalty
            for key, penalty in self.parametric.items()
            for label in labels
            if _is_named(numbered(label, predictor), key)
        }

    def apply(self, structure: Structure, frame: Table, has_prior: HasPrior) -> Structure:
        """The structure with its smoothing parameters fixed and bounded.

        `frame` has the rows with weight.
        """
        labels = [
            numbered(placed.term.label, structure.prior_tag(placed.predictor))
            for placed in structure.placed
            if placed.is_parametric and placed.term.variables
        ]
        for key in self.parametric:
            if not any(_is_named(label, key) for label in labels):
                raise ModelError(
                    f"paraPen names '{key}', which is no parametric term. {suggest(key, labels)}"
                )
        if self.sp is None and self.min_sp is None:
            return structure
        fixed = _beside_the_formula(_read("sp", self.sp, structure), structure)
        floors = np.nan_to_num(_read("min_sp", self.min_sp, structure))
        predictors = []
        for name, predictor in structure.named.items():
            before = structure.terms_of(name)
            terms = [_with_values(placed, fixed, floors) for placed in before]
            aliased = predictor.aliased
            if sum(term.free for term in terms) > sum(placed.term.free for placed in before):
                proper = functools.partial(has_prior, predictor=structure.prior_tag(name))
                terms, dropped = drop_aliased(terms, frame, proper)
                aliased += tuple(dropped)
            predictors.append(replace(predictor, terms=tuple(terms), aliased=aliased))
        return replace(structure, predictors=tuple(predictors))


def _is_named(label: str, key: str) -> bool:
    return squeeze(label) in spellings(key)


def _read(argument: str, given: Any, structure: Structure) -> Array:
    """A value for each of the structure's `penalty_names`, or NaN where none is set."""
    names = structure.penalty_names
    if given is None:
        return np.full(len(names), np.nan)
    labelled = isinstance(given, pd.Series) and not pd.api.types.is_integer_dtype(given.index)
    if labelled or isinstance(given, Mapping):
        return _by_label(argument, given, structure)
    values = _numbers(argument, given)
    if len(values) != len(names):
        has = f"{len(names)}: {listing(names, 40)}" if names else "none"
        filler = "-1 for any to be estimated" if argument == "sp" else "0 for no bound"
        raise ModelError(
            f"{argument} gives {len(values)} smoothing parameter(s), but the model has {has}. "
            + (f"Give one each, with {filler}, or a dict by label." if names else "Remove it.")
        )
    return values


def _by_label(argument: str, given: Any, structure: Structure) -> Array:
    """Read a mapping whose keys each name a smoothing parameter, or a term for all of its own."""
    names = structure.penalty_names
    values = np.full(len(names), np.nan)
    unset = set(range(len(names)))
    penalized = [
        (numbered(placed.term.label, structure.prior_tag(placed.predictor)), placed)
        for placed in structure.penalized
    ]
    for key, value in given.items():
        if FLOOR in str(key) and argument == "sp":  # which min_sp sets
            continue
        places = [place for place, name in enumerate(names) if name == key]
        if not places:
            terms = matching(key, penalized)
            places = list(dict.fromkeys(place for placed in terms for place in _places(placed)))
        places = places or [i for i, name in enumerate(names) if squeeze(name) == squeeze(key)]
        if not places:
            raise ModelError(
                f"{argument} names '{key}', which is no smoothing parameter or penalized term of "
                f"the model. {suggest(key, names)}"
            )
        of_key = _numbers(argument, value)
        if len(of_key) not in (1, len(places)):
            raise ModelError(
                f"{argument} gives '{key}' {len(of_key)} values, but it has {len(places)}: "
                f"{listing(names[place] for place in places)}."
            )
        if twice := [names[place] for place in places if place not in unset]:
            raise ModelError(f"{argument} sets {listing(twice)} twice. Remove one of its keys.")
        values[places] = of_key
        unset -= set(places)
    if unset and isinstance(given, pd.Series) and argument == "sp":
        warn(
            f"sp has no value for {listing(names[place] for place in sorted(unset))}, which will "
            "be estimated. Add -1 to ask for that, or 0 for no penalty."
        )
    return values


def _numbers(argument: str, given: Any) -> Array:
    """An argument's values as floats, with NaN for those that are negative."""
    items = np.ravel(np.asarray(given, dtype=object))
    if not all(isinstance(item, numbers.Real) and np.isfinite(float(item)) for item in items):
        raise ModelError(f"{argument} must hold finite numbers, not {given!r}.")
    values = items.astype(float)
    if argument == "min_sp" and (values < 0).any():
        raise ModelError("min_sp cannot be negative. Give 0 for no bound.")
    return np.where(values < 0, np.nan, values)


def _places(placed: Placed) -> Array:
    """The places of a term's smoothing parameters among the hyperparameters."""
    return placed.hyper[: len(placed.term.penalty.names) if placed.term.penalty else 0]


def _beside_the_formula(given: Array, structure: Structure) -> Array:
    """Merge `sp` with the values that the terms fix themselves, which win, as in mgcv."""
    in_formula = structure.per_penalty("fixed")
    for name, value, kept in zip(structure.penalty_names, given, in_formula, strict=True):
        if np.isfinite(value + kept) and not np.isclose(value, kept, rtol=1e-6, atol=2e-12):
            warn(f"sp={value:g} has no effect on {name}, whose term fixes it at {kept:g}.")
    return np.where(np.isnan(in_formula), given, in_formula)


def _with_values(placed: Placed, fixed: Array, floors: Array) -> Term:
    """A term with its share of the fixed smoothing parameters and of their lower bounds."""
    term = placed.term
    if term.penalty is None:
        return term
    values, lowest = fixed[_places(placed)], floors[_places(placed)]
    if not values.any() and not lowest.any() and not placed.warp:
        return _unpenalized(placed)
    return add_floors(fix_smoothing(term, tuple(np.nan_to_num(values, nan=-1.0))), lowest)


def _unpenalized(placed: Placed) -> Term:
    if (term := placed.term.unpenalized()) is None:
        raise ModelError(f"{placed.label} needs its penalty, so its sp cannot be 0.")
    return term
