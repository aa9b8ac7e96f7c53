"""Divide the cells into the parts that are whitened one after another, and put those in order.

Each part has coordinates of its own, so that it can shrink to zero without the others. Small parts
come first, since a grouping is then independent given the ones that it is nested in.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Profile
from bayesgam.linalg.arrow import among
from bayesgam.linalg.sparse_factor import band_order
from bayesgam.predictors.placed import Placed
from bayesgam.problem.problem import Problem
from bayesgam.sampling.pilot import UNCERTAIN, Pilot
from bayesgam.state import Array

_VANISHING = 0.3  # the sd of a log τ, from which its part may be near zero, and so goes first
# The multiplications in a band's factorization, up to which it is made anew at each step.
_CHEAP_WORK = 2e5
_CHEAP_WORK_PER_ROW = 100
_MOST_WORK = 3e6  # where a hyperparameter is uncertain


@dataclass(frozen=True)
class Part:
    """Some cells that are whitened together."""

    places: Array
    hyper: Array  # the places of the hyperparameters of its prior
    width: int = 0  # the number of effects in a group, if it is a grouping
    shape: tuple[int, ...] = ()  # the sizes of its processes, if it is their whole product


def choose_parts(problem: Problem, pilot: Pilot, precision: sparse.csr_array) -> list[Part]:
    """The parts in order. `precision` is the pilot's, of all coefficients."""
    structure = problem.structure
    assert structure.cells is not None
    hyper = np.unique(np.concatenate([placed.hyper for placed in structure.in_cells]))
    together = Part(structure.cells.flat, hyper)
    if narrow_order(among(precision, together.places), pilot.hyper_sd[hyper].max()) is not None:
        return [together]
    alike: dict[Hashable, list[Part]] = defaultdict(list)
    for placed in structure.in_cells:
        for key, part in _parts_of(placed):
            alike[key].append(part)

    def rank(part: Part) -> tuple[float, int]:
        sd = _log_scale_sd(problem, pilot, part)
        return -sd if sd > _VANISHING and not part.shape else 0.0, len(part.places)

    return sorted(map(_joined, alike.values()), key=rank)


def narrow_order(matrix: sparse.csr_array, hyper_sd: float) -> Array | None:
    """An order in which a matrix is a band that is worth factorizing at each step, if any is."""
    size = matrix.shape[0]
    most = _CHEAP_WORK + _CHEAP_WORK_PER_ROW * size
    if hyper_sd > 2 * UNCERTAIN:
        most = max(most, _MOST_WORK)
    if (matrix.nnz / 2) ** 2 / size > most:
        return None
    order = band_order(matrix)
    upper = sparse.triu(among(matrix, order), format="coo")
    profile = Profile(size, upper.row, upper.col)
    work = np.sum((profile.stops - np.arange(size)) ** 2.0) + 10 * size * profile.band
    return order if work <= most else None


def _parts_of(placed: Placed) -> list[tuple[Hashable, Part]]:
    """A term's parts, each with a key that it shares with any parts that it is to be joined to."""
    term = placed.term
    assert term.penalty is not None
    if term.grouping:
        return [(term.grouping.variables, Part(placed.places, placed.hyper, term.width))]
    if len(shape := term.penalty.process_ranks) > 1 and len(term.penalty.parts) == 1:
        return [(placed, Part(placed.penalized, placed.hyper, shape=shape))]
    return [
        ((number, *placed.hyper), Part(placed.penalized[rows], placed.hyper))
        for number, rows in enumerate(term.penalty.parts)
    ]


def _joined(parts: list[Part]) -> Part:
    """One part, from the terms of one grouping or from terms that share their hyperparameters."""
    if len(parts) == 1:
        return parts[0]
    hyper = np.unique(np.concatenate([part.hyper for part in parts]))
    if not parts[0].width:
        return Part(np.concatenate([part.places for part in parts]), hyper)
    groups = np.hstack([part.places.reshape(-1, part.width) for part in parts])
    return Part(groups.ravel(), hyper, groups.shape[1])


def _log_scale_sd(problem: Problem, pilot: Pilot, part: Part) -> float:
    """The posterior sd of the log of the prior sd of a part's first coefficient."""
    precision = problem.precision
    entry = np.argmax((precision.rows == part.places[0]) & (precision.rows == precision.columns))
    loadings = precision.loadings[[entry]]
    at_pilot = loadings @ precision.numeric_features(pilot.hyper)
    slopes = []
    for place in part.hyper:
        moved = pilot.hyper + 1e-4 * (np.arange(len(pilot.hyper)) == place)
        slopes.append(np.log(loadings @ precision.numeric_features(moved) / at_pilot)[0] / 2e-4)
    return float(np.linalg.norm(slopes @ pilot.hyper_root[part.hyper]))
