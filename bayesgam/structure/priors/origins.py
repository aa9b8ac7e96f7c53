"""Put default priors at the data's own origins, and warn of users' priors that sit far from them.

`terms/origins.py` says where those origins are. A prior that the user gives is always of the
quantity that the user names, and so of an intercept where the covariates are 0.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from bayesgam.errors import warn
from bayesgam.families.parameter import Parameter
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term
from bayesgam.terms.origins import (
    FAR,
    NEAR,
    distance_from_zero,
    how_to_count,
    moved_origins,
    span_of,
)


def parameter_with_prior(structure: Structure, name: str) -> Parameter | None:
    """The parameter that a formula models, if its default prior goes on the formula's intercept.

    The likelihood levels off at one end of such a parameter's range, so a flat prior is improper.
    """
    found = next((p for p in structure.family.parameters if p.name == name), None)
    if not found or name == "sigma" or found.link == "identity":
        return None
    return None if found.is_chance or found.flat_in_mode else found


def with_origins(
    structure: Structure, frame: Table, has_prior: Callable[[Placed], bool]
) -> Structure:
    """The structure with the `origins` at which its intercepts' default priors hold.

    `has_prior` says whether the user gave an intercept a prior.
    """
    origins = {}
    for placed in structure.placed:
        predictor = placed.predictor
        is_default = placed.is_intercept and parameter_with_prior(structure, predictor)
        if (
            is_default
            and not has_prior(placed)
            and (found := _origins_of(structure, predictor, frame))
        ):
            origins[predictor] = found
    return replace(structure, origins=origins) if origins else structure


def _origins_of(structure: Structure, predictor: str, frame: Table) -> dict[str, Array]:
    """The origin of each variable of a predictor that does not have it at 0.

    Functions of one column, such as x and its square, are all taken at the same value of it.
    """
    terms = structure.terms_of(predictor)
    names = [name for placed in terms for name in _uncentred_variables(placed)]
    origins = moved_origins(names, frame)
    rows: dict[frozenset[str], int] = {}
    for name in origins:
        values = frame[name].values.reshape(len(frame), -1)  # type: ignore[union-attr]
        inputs = frozenset(structure.inputs_of([name]))
        if len(inputs) == 1:
            rows.setdefault(inputs, int(np.abs(values[:, origins[name] != 0][:, 0]).argmin()))
    for name in names:
        row = rows.get(frozenset(structure.inputs_of([name])))
        if row is not None and isinstance(column := frame[name], Numeric):
            is_given_as_matrix = column.values.ndim > 1 and name in structure.inputs_of([name])
            if not is_given_as_matrix:
                origins[name] = np.atleast_1d(column.values[row])
    return origins | moved_origins(structure.named[predictor].offsets, frame)


def _uncentred_variables(placed: Placed) -> tuple[str, ...]:
    """The variables whose origin gives the intercept its meaning: linear ones, and a numeric by."""
    if placed.is_parametric:
        return placed.term.variables
    by = placed.term.by
    return (by.variable,) if by and by.level is None and placed.term.free else ()


def default_intercept(structure: Structure, predictor: str) -> tuple[float, float]:
    """The mean and precision of the default prior of a formula's value at its origins.

    A smooth whose `by` is far from 0 holds a trend of its own, which leaves no such value to name.
    The intercept is then flat.
    """
    parameter = parameter_with_prior(structure, predictor)
    origins = structure.origins.get(predictor, {})
    smooths = [p for p in structure.terms_of(predictor) if not p.is_parametric]
    if not parameter or any(
        name in origins and distance_from_zero(structure.variables[name].extent) > NEAR
        for placed in smooths
        for name in _uncentred_variables(placed)
    ):
        return 0.0, 0.0
    offset = sum(
        float(origins[name][0]) for name in structure.named[predictor].offsets if name in origins
    )
    return parameter.prior_mean - offset, parameter.prior_sd**-2


def with_sds_as_given(structure: Structure, frame: Table, given: Collection[int]) -> Structure:
    """Leave groups' effects at 0 where the user gave a prior to an sd there.

    `given` has the places of the hyperparameters with such priors.
    """
    changed: dict[Term, Term] = {}
    for placed in structure.penalized:
        term = placed.term
        assert term.penalty is not None
        if any(place in given for place in placed.hyper[term.penalty.shifted]):
            changed[term] = term.about_zero(frame)
            for name in term.bounded:
                if distance_from_zero(column := frame[name]) > FAR:
                    warn(
                        f"The prior for {placed.label} is of the groups' effects at "
                        f"{span_of(name, column)}. That can erase the differences between their "
                        f"slopes, in fit() too. Write {how_to_count(name, column)} in the formula, "
                        "or give a prior to the sd of the slopes alone."
                    )
    return structure.with_terms(changed)


def prior_at_zero(structure: Structure, key: str, places: Array, precision: Array) -> str | None:
    """A message, if a user's prior is on coefficients that hold far from the data.

    A covariate that lies d widths of its range from 0, and has an effect of typical size across
    that range, moves the intercept by d times that size. A narrower prior holds the slope back.
    """
    for placed in structure.placed:
        if placed.is_parametric and (of_term := precision[np.isin(places, placed.places)]).any():
            extents = [structure.variables[name].extent for name in placed.term.variables]
            width = np.prod([np.ptp(e.values) for e in extents if isinstance(e, Numeric)])
            allowed = width / np.sqrt(of_term.max()) / structure.named[placed.predictor].spread
            if message := _beyond(structure, key, placed, max(allowed, FAR)):
                return message
    return None


def shrinkage_at_zero(structure: Structure, key: str, terms: Iterable[Placed]) -> str | None:
    """A message, if a ridge, lasso or horseshoe is on coefficients that hold far from the data."""
    return next(filter(None, (_beyond(structure, key, placed, FAR) for placed in terms)), None)


def _beyond(structure: Structure, key: str, placed: Placed, distance: float) -> str | None:
    """A message, if a term's coefficients hold further than `distance` from the data."""
    for name in _variables_at_zero(structure, placed):
        if distance_from_zero(extent := structure.variables[name].extent) > distance:
            return (
                f"The prior for '{key}' bears on {placed.label} at {span_of(name, extent)}. So it "
                f"also distorts the effect of {name}. Write {how_to_count(name, extent)} in the "
                f"formula, or give priors only to terms other than {placed.label}."
            )
    return None


def _variables_at_zero(structure: Structure, placed: Placed) -> Iterator[str]:
    """The variables at whose 0 a parametric term has its meaning, as f has in f*x."""
    variables = set(placed.term.variables)
    coded = placed.term.coded_columns
    holds_constant = coded is None or coded.span_constant
    for other in structure.placed:
        names = _uncentred_variables(other) if other.predictor == placed.predictor else ()
        if holds_constant or variables < set(names):
            added = [name for name in names if name not in variables]
            extents = [structure.variables[name].extent for name in added]
            if all(distance_from_zero(e) > NEAR for e in extents if isinstance(e, Numeric)):
                yield from added
