"""Count covariates that lie far from 0, such as years and dates, from the end of their range.

An intercept is the value where all covariates are 0. For a year, that is two millennia before the
data, where no default prior or bound makes sense. So defaults go on the value at an origin of the
data's own. A fit to years is then the fit to the same years counted from the first.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgam.errors import warn
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Numeric, row_shape
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term
from bayesgam.terms.parametric import Coding, Parametric

# Distances from 0 to the data, in widths of their range.
NEAR = 1.0  # up to which 0 serves as the origin
FAR = 4.0  # beyond which a model that does depend on the origin gets a warning

_COLLINEAR = 0.05  # the share of a column's size that the columns before it leave unexplained
_MOST_RATIO = 1e6


def origin_of(values: Array) -> Array:
    """Each column's origin: 0 if that is near its values, and else their end nearest to 0."""
    columns = values.reshape(len(values), -1)
    low, high = columns.min(axis=0), columns.max(axis=0)
    nearest = np.clip(0.0, low, high)
    return np.where(np.abs(nearest) > NEAR * (high - low), nearest, 0.0)


def distance_from_zero(column: Column) -> float:
    """How many widths of their range a covariate's values lie from 0. A factor's lie at 0."""
    if not isinstance(column, Numeric) or not np.ptp(column.values):
        return 0.0
    low, high = column.values.min(), column.values.max()
    return float(abs(np.clip(0.0, low, high)) / (high - low))


def moved_origins(variables: Iterable[str], frame: Table) -> dict[str, Array]:
    """The origins of those numeric variables whose origin is not 0."""
    numeric = {name: c for name in variables if isinstance(c := frame[name], Numeric)}
    origins = {name: origin_of(column.values) for name, column in numeric.items()}
    return {name: origin for name, origin in origins.items() if origin.any()}


def columns_at_origins(terms: Sequence[Term], origins: Mapping[str, Array]) -> Array:
    """The parametric terms' columns in a row that has each number at its origin, or else at 0.

    A factor is where the intercept has it: at its first level, or under contrasts of another kind
    at the mean of its levels.
    """
    parametric = [term for term in terms if isinstance(term, Parametric)]
    averaged = {c.variable for term in parametric for c in term.codings if c.contrasts is not None}

    def coded(coding: Coding) -> Array:
        width, levels = len(coding.suffixes), len(coding.levels)
        if width != levels:  # a number, or a factor's contrasts
            return origins.get(coding.variable, np.zeros(width))
        return np.full(width, 1 / width) if coding.variable in averaged else np.eye(width)[0]

    parts = []
    for term in parametric:
        row = Table({c.variable: Numeric(coded(c)[None]) for c in term.codings}, pd.RangeIndex(1))
        as_numbers = tuple(Coding(c.variable, c.suffixes) for c in term.codings)
        parts.append(replace(term, codings=as_numbers).block(row)[0])
    return np.concatenate(parts)


def shift_to_origins(terms: Sequence[Parametric], frame: Table) -> tuple[Array | None, list[str]]:
    """A matrix T of determinant 1, such that the terms' columns times T count from the origins.

    It is None if no column moves. A column can move only if the others take up the change, as an
    intercept does for a slope. The second result names the variables of the columns that cannot.
    """
    origins = moved_origins((name for term in terms for name in term.variables), frame)
    if not origins:
        return None, []
    values = {name: frame[name].values.reshape(len(frame), -1) for name in origins}  # type: ignore[union-attr]
    counted = frame.with_columns({name: Numeric(values[name] - origins[name]) for name in origins})
    columns = _columns(terms, counted)
    shift, stuck = np.eye(columns.shape[1]), []
    for name, origin in origins.items():
        reads = np.repeat([name in term.variables for term in terms], [t.size for t in terms])
        at_origin = counted.with_columns({name: Numeric(np.tile(origin, (len(frame), 1)))})
        weights, is_spanned = _combinations(
            columns[:, ~reads], _columns(terms, at_origin)[:, reads]
        )
        shift[:, reads] -= shift[:, ~reads] @ (weights * is_spanned)
        if not is_spanned.all():
            stuck.append(name)
    shift = _without_collinearity(_columns(terms, frame), shift)
    return None if np.array_equal(shift, np.eye(len(shift))) else shift, stuck


def _columns(terms: Sequence[Parametric], frame: Table) -> Array:
    return np.hstack([term.block(frame) for term in terms])


def _combinations(columns: Array, targets: Array) -> tuple[Array, Array]:
    """The columns' least squares weights for each target, and whether they give it exactly."""
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    wanted = np.linalg.norm(targets, axis=0)
    weights = np.linalg.lstsq(columns / sizes, targets)[0]
    weights = np.where(np.abs(weights) > 1e-10 * wanted, weights, 0.0) / sizes[:, None]
    return weights, np.linalg.norm(targets - columns @ weights, axis=0) <= 1e-8 * wanted


def _without_collinearity(columns: Array, shift: Array) -> Array:
    """Take from a column what earlier ones explain, if that is nearly all, as with year²."""
    shift = shift.copy()
    for place in range(1, len(shift)):
        earlier, column = np.split(columns @ shift[:, : place + 1], [place], axis=1)
        weights, is_aliased = _combinations(earlier, column)
        left = np.linalg.norm(column - earlier @ weights)
        if left < _COLLINEAR * np.linalg.norm(column) and not is_aliased[0]:
            shift[:, place] -= shift[:, :place] @ weights[:, 0]
    return shift


def span_of(variable: str, column: Column) -> str:
    """A phrase that says how far a covariate lies from 0."""
    assert isinstance(column, Numeric)
    low, high = column.values.min(), column.values.max()
    if column.clock and column.clock.kind == "date":
        return f"{variable} = 0, the start of 1970, which is far from the data"
    return f"{variable} = 0, which is far from the data ({low:.10g} to {high:.10g})"


def how_to_count(variable: str, column: Column) -> str:
    """The expression that counts a covariate from its origin."""
    assert isinstance(column, Numeric)
    origin = np.clip(0.0, column.values.min(), column.values.max())
    return f"I({variable} {'-' if origin > 0 else '+'} {abs(origin):.10g})"


def _is_far_vector(column: Column) -> bool:
    """A matrix is never far, since it holds the weights of a sum, which may well be alike."""
    return distance_from_zero(column) > FAR and not row_shape(column)


def warn_of_slopes_about_zero(label: str, variables: Iterable[str], frame: Table) -> None:
    """Warn of random slopes that have no intercept to correlate with, and lie far from 0."""
    for name in variables:
        if _is_far_vector(column := frame[name]):
            warn(
                f"The groups' lines in {label} all meet at {span_of(name, column)}. So they act "
                "as intercepts, and differences in slope are lost. Count from a value in the data, "
                f"as in {how_to_count(name, column)}, or let each group have an intercept that "
                f"correlates with its slope, as in ({name} | group)."
            )


def warn_of_lost_digits(label: str, effects: Sequence[str], ratios: Array) -> None:
    """Warn of an effect whose column barely varies, so that rounding may spoil its variance.

    `ratios` has the size of each effect's column, over its size once counted from the origin.
    Results are stored in the user's coordinates, where a variance loses twice that many digits.
    """
    if ratios.max() > _MOST_RATIO:
        warn(
            f"In {label}, {effects[int(ratios.argmax())]} varies by less than a millionth of its "
            "size, so rounding may spoil the term's test, the influence and the predictions. Count "
            "its covariate from a value in the data."
        )


def warn_of_far_multiplier(label: str, variable: str, column: Column) -> None:
    """Warn of a smooth's numeric `by` that lies far from 0."""
    if _is_far_vector(column):
        warn(
            f"{label} is multiplied by {variable}, and so vanishes at {span_of(variable, column)}. "
            f"It then acts as a term without by, and its change with {variable} may be lost. Count "
            f"from a value in the data, as in by={how_to_count(variable, column)}."
        )
