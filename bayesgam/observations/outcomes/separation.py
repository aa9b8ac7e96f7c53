"""Separation among unordered categories, which may need several predictors to move together."""

import numpy as np

from bayesgam.linalg.matrix import dense
from bayesgam.observations.outcomes.symmetry import log_odds_map
from bayesgam.observations.separation import separated_coefficients
from bayesgam.state import Array
from bayesgam.structure.design import Design


def separated_terms(design: Design, y: Array) -> list[str]:
    """The coefficients with flat priors, or their smooths, along which the likelihood only rises.

    That is where no row's own category loses to any other (Albert and Anderson 1984).
    """
    structure = design.structure
    terms = [placed for placed in structure.placed if not placed.warp]
    places = np.concatenate([np.arange(0), *(placed.places for placed in terms)])
    places = places[design.flat[places]]
    if not len(places):
        return []
    leads = _leads(design, y, places)
    direction = np.zeros(structure.size)
    direction[places] = separated_coefficients(leads, np.ones(len(leads)))
    if not direction.any():
        return []
    direction = design.to_model(direction)
    if (change := log_odds_map(structure)) is not None:
        direction = change @ direction
    sizes: dict[str, float] = {}
    for placed in terms:
        for column, place in enumerate(placed.places[: placed.term.free]):
            name = structure.coefficient_names[place] if placed.is_parametric else placed.label
            spread = np.std(dense(placed.term.block(design.frame)[:, [column]]))
            sizes[name] = max(sizes.get(name, 0.0), abs(direction[place]) * spread)
    return [name for name, size in sizes.items() if size >= 1e-4 * max(sizes.values())]


def _leads(design: Design, y: Array, places: Array) -> Array:
    """For each row and each other category, the columns of the row's own η less that other's."""
    family = design.structure.family
    assert family.outcomes is not None
    columns = {name: matrix.toarray(places) for name, matrix in design.matrices.items()}
    etas = np.zeros((len(family.categories), len(y), len(places)))
    for name, eta in zip(family.outcomes.names, family.outcomes.etas(columns), strict=True):
        etas[family.categories.index(name)] = eta
    own = etas[y.astype(int), np.arange(len(y))]
    return np.vstack([(own - eta)[y != k] for k, eta in enumerate(etas)])
