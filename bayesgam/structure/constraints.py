"""Linear constraints Cβ = c on parametric coefficients (Wood 2017, section 1.8.1).

The model is fitted in coordinates of which some are Cβ itself. Those are pinned at c by a normal
prior that is narrower than any digit that is shown. So no other code needs to know of constraints.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from bayesgam.errors import ModelError, listing
from bayesgam.state import Array
from bayesgam.structure.claims import independent_rows, linear_row, read_equation
from bayesgam.structure.priors.matching import Priors
from bayesgam.structure.structure import Structure

_OF_SPREAD, _OF_VALUE = 1e-9, 1e-11  # the sd of a pinned coordinate


def read_constraints(given: Any) -> tuple[str, ...]:
    texts = [given] if isinstance(given, str) else [] if given is None else given
    if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
        raise ModelError("constraints must be a list of equations, such as ['a + b = 1'].")
    return tuple(texts)


def constraint_equations(structure: Structure) -> tuple[Array, Array]:
    """C and c, for the coefficients that users see. No equation follows from the others."""
    rows = np.empty((len(structure.constraints), structure.size + 1))
    for row, text in zip(rows, structure.constraints, strict=True):
        found = linear_row(structure.size, read_equation(structure, text, "constraint"))
        if found is None or not (found[:-1].any() and np.isfinite(found).all()):
            raise ModelError(
                f"The constraint '{text}' must be an equation that is linear in the coefficients, "
                "as 2*a - b = 1 is. A parameter with a link is linear on the scale of that link."
            )
        row[:] = found
    if not len(rows):
        return rows[:, :-1], rows[:, -1]
    for placed in structure.placed:
        if rows[:, placed.places].any() and (placed.term.penalty or not placed.is_parametric):
            raise ModelError(
                f"A constraint names a coefficient of {placed.label}, but only unpenalized "
                "parametric terms can be constrained. Remove that constraint, or the penalty."
            )
    kept = independent_rows(rows[:, :-1], -rows[:, -1], "constraint")
    return rows[kept, :-1], -rows[kept, -1]


def free_directions(structure: Structure, places: Array) -> Array:
    """Orthonormal columns that span the ways in which the coefficients at `places` can move."""
    matrix = constraint_equations(structure)[0]
    involved = np.union1d(np.flatnonzero(matrix.any(axis=0)), places)
    free = linalg.null_space(matrix[:, involved])[np.isin(involved, places)]
    vectors, sizes, _ = np.linalg.svd(free, full_matrices=False)
    return vectors[:, sizes > 1e-9]


@dataclass(frozen=True)
class Pinning:
    """New coordinates for the parametric coefficients, and their priors."""

    change: Array  # from the new coordinates to the old
    priors: Priors
    pinned: Array  # their places among all coefficients


def pin(
    structure: Structure, rows: Array, values: Array, priors: Priors, places: Array, flat: Array
) -> Pinning:
    """The coordinates in which rows·β = values is pinned, for the coefficients at `places`.

    Each equation takes the place of a coefficient with a `flat` prior, as long as it has one. The
    others are among normal priors, whose independent coordinates are turned to line up with them.
    """
    sizes = np.linalg.norm(rows, axis=1)
    rows, values = rows / sizes[:, None], values / sizes
    mean, precision = priors.mean[places], priors.precision[places]
    to_new = np.eye(len(places))

    turn, triangle, order = linalg.qr(rows * flat, pivoting=True)
    rank = int(np.sum(np.abs(np.diag(triangle)) > 1e-10))
    rows, values, pivots = turn.T @ rows, turn.T @ values, order[:rank]
    to_new[pivots] = np.linalg.solve(rows[:rank, pivots], rows[:rank])
    mean[pivots] = np.linalg.solve(rows[:rank, pivots], values[:rank])
    spreads = [structure.named[p.predictor].spread for p in structure.placed for _ in p.places]
    sds = _OF_SPREAD * np.take(spreads, places[pivots]) + _OF_VALUE * np.abs(mean[pivots])
    precision[pivots] = sds**-2.0

    involved = np.flatnonzero((np.abs(rows[rank:]) > 1e-10).any(axis=0) & ~flat)
    _require_normal(structure, priors, places[involved])
    if count := len(rows) - rank:
        sds = precision[involved] ** -0.5
        axes, triangle = np.linalg.qr((rows[rank:, involved] * sds).T, mode="complete")
        to_new[np.ix_(involved, involved)] = axes.T / sds
        mean[involved], precision[involved] = axes.T @ (mean[involved] / sds), 1.0
        held = involved[:count]
        mean[held] = np.linalg.solve(triangle[:count].T, values[rank:])
        precision[held] = (_OF_SPREAD + _OF_VALUE * np.abs(mean[held])) ** -2.0
        pivots = np.append(pivots, held)

    whole_mean, whole_precision = priors.mean.copy(), priors.precision.copy()
    whole_mean[places], whole_precision[places] = mean, precision
    intercepts = {k: key for k, key in priors.intercepts.items() if k not in places[involved]}
    changed = replace(priors, mean=whole_mean, precision=whole_precision, intercepts=intercepts)
    return Pinning(np.linalg.inv(to_new), changed, places[pivots])


def _require_normal(structure: Structure, priors: Priors, places: Array) -> None:
    if others := np.setdiff1d(places, priors.normal_places).tolist():
        raise ModelError(
            f"A constraint on {listing(structure.coefficient_names[k] for k in others)} needs "
            "normal priors, or else a coefficient without a prior that follows from the others."
        )
