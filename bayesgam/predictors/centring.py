"""The average training row, against which each term's part in a prediction is measured."""

from collections.abc import Sequence

import numpy as np

from bayesgam.linalg.matrix import dense
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array, frozen
from bayesgam.tables.chunks import slices
from bayesgam.tables.table import Table


@frozen("centring")
class Centring:
    """Weighted averages over the training rows, each under the label of its term."""

    means: dict[str, Array]  # of a term's columns, and last of its known part
    slopes: dict[str, Array]  # as `interaction_slopes` gives them


def centring_of(terms: Sequence[Placed], frame: Table, weights: Array) -> Centring:
    """The averages of some terms over the rows of a frame."""
    means = {placed.label: _means(placed, frame, weights) for placed in terms}
    return Centring(means, interaction_slopes(terms, frame, weights))


def main_effects(placed: Placed, terms: Sequence[Placed]) -> list[Placed]:
    """The parametric terms that an interaction contains, or the factor of a level's curve."""
    by = placed.term.by
    if placed.is_parametric:
        variables = set(placed.term.variables)
    elif by and by.level is not None and not placed.term.is_sparse:
        variables = {by.variable}
    else:
        return []
    return [
        other
        for other in terms
        if other.is_parametric
        and other.predictor == placed.predictor
        and set() < set(other.term.variables) <= variables
        and set(other.term.variables) != set(placed.term.variables)
    ]


def interaction_slopes(terms: Sequence[Placed], frame: Table, weights: Array) -> dict[str, Array]:
    """For each term with `main_effects`, the slopes of its columns on theirs, by least squares."""
    return {
        placed.label: _slopes(placed, mains, frame, weights)
        for placed in terms
        if (mains := main_effects(placed, terms))
    }


def _means(placed: Placed, frame: Table, weights: Array) -> Array:
    term, total = placed.term, np.zeros(placed.term.size + 1)
    for rows in slices(len(frame), 1 if term.is_sparse else term.size):
        some = frame.take(rows)
        total[:-1] += term.block(some).T @ weights[rows]
        total[-1] += np.sum(term.known_part(some) * weights[rows])
    return total / weights.sum()


def _slopes(placed: Placed, mains: Sequence[Placed], frame: Table, weights: Array) -> Array:
    """The main effects' columns by the term's. Centring and scaling keep calendar years exact."""
    centre = np.concatenate([_means(main, frame, weights)[:-1] for main in mains])
    squares, products = np.zeros((len(centre),) * 2), np.zeros((len(centre), placed.term.size))
    for rows in slices(len(frame), len(centre) + placed.term.size):
        some = frame.take(rows)
        centred = np.hstack([dense(main.term.block(some)) for main in mains]) - centre
        weighted = centred.T * weights[rows]
        squares += weighted @ centred
        products += weighted @ dense(placed.term.block(some))
    sizes = np.sqrt(squares.diagonal())[:, None]
    sizes = np.where(sizes > 0, sizes, 1.0)
    return np.linalg.lstsq(squares / sizes / sizes.T, products / sizes)[0] / sizes
