"""Coordinates for a smooth's coefficients: unpenalized ones first, and diagonal penalties.

Diagonalizing, constraining, selecting and scaling are separate steps, each a change of coordinates.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesgam.errors import FormulaError
from bayesgam.linalg.signs import with_settled_signs
from bayesgam.state import Array

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Coordinates:
    """The basis's own coefficients are `null @ a + penalized @ u`, and only u is penalized.

    `weights` holds each penalty on u: a diagonal, or a matrix if they cannot all be diagonal.
    """

    null: Array
    penalized: Array
    weights: Array

    @property
    def transform(self) -> Array:
        return np.hstack([self.null, self.penalized])

    @property
    def matrices(self) -> list[Array]:
        return [np.diag(weight) if weight.ndim == 1 else weight for weight in self.weights]

    def within(self, outer: Array) -> "Coordinates":
        """The same coordinates, for coefficients that are `outer` times the present ones."""
        return Coordinates(outer @ self.null, outer @ self.penalized, self.weights)


def from_diagonals(transform: Array, weights: Array) -> Coordinates:
    """Coordinates for penalties that are diagonal already in the columns of `transform`."""
    touched = weights.any(axis=0)
    return Coordinates(transform[:, ~touched], transform[:, touched], weights[:, touched])


def diagonalize(
    penalties: list[Array], size: int, null_dimension: int | None = None
) -> Coordinates:
    """Split off the null space, and make the penalties diagonal together if that can be done."""
    stack = np.reshape(penalties, (len(penalties), size, size))
    diagonals = np.einsum("jii->ji", stack)
    if np.count_nonzero(stack) == np.count_nonzero(diagonals):
        return from_diagonals(np.eye(size), diagonals)
    norms = diagonals.max(axis=1)
    total = np.tensordot(1 / np.where(norms > 0, norms, 1), stack, 1)
    touched = np.diag(total) > 0
    balance = np.diag(total)[touched] ** -0.5
    values, vectors = linalg.eigh(total[np.ix_(touched, touched)] * balance * balance[:, None])
    if null_dimension is None:
        hidden = int((values < 1e-12 * values[-1]).sum())
    else:
        hidden = max(null_dimension - int((~touched).sum()), 0)
    values = np.maximum(values[hidden:], _EPS * values[-1])
    columns = np.zeros((size, len(vectors)))
    columns[touched] = with_settled_signs(vectors) * balance[:, None]
    null = np.hstack([np.eye(size)[:, ~touched], columns[:, :hidden]])
    penalized = columns[:, hidden:] / np.sqrt(values)
    if len(stack) == 1:
        return Coordinates(null, penalized, np.full((1, len(values)), norms[0]))
    # The whitened penalties sum to the identity. If they commute, the eigenvectors of a generic
    # combination are those of each.
    shares = penalized.T @ stack @ penalized / np.where(norms > 0, norms, 1)[:, None, None]
    rotation = linalg.eigh(np.tensordot(np.sqrt(np.arange(len(stack))), shares, 1))[1]
    rotation = with_settled_signs(rotation)
    rotated = rotation.T @ shares @ rotation
    diagonals = np.einsum("jii->ji", rotated)
    noise = min(max(1e-13, 4 * _EPS * values[-1] / values[0]), 1e-6)
    if np.abs(rotated * (1 - np.eye(len(values)))).max() > max(1e3 * noise, 1e-8):
        return Coordinates(null, penalized, shares * norms[:, None, None])
    weights = np.where(diagonals > noise, diagonals, 0) * norms[:, None]
    return Coordinates(null, penalized @ rotation, weights)


def constrain(coordinates: Coordinates, row: Array, gram: Array, label: str) -> Coordinates:
    """Impose row·β = 0 on the basis's coefficients β. `gram` gives the sizes of functions."""
    null, penalized = coordinates.null, coordinates.penalized
    transform = coordinates.transform
    if transform.shape[1] < 2:
        raise FormulaError(f"{label} is nested in the other terms, and adds nothing. Remove it.")
    sizes = np.sqrt(np.abs(np.sum(transform * (gram @ transform), axis=0)))
    leverage = np.abs(row @ transform) / np.where(sizes > 0, sizes, np.inf)
    if leverage[: null.shape[1]].max(initial=0) > 1e-6 * leverage.max():
        # An unpenalized function takes up the constraint, which leaves the penalties as they are.
        place = int(leverage[: null.shape[1]].argmax())
        pivot, null = null[:, place] / (row @ null[:, place]), np.delete(null, place, axis=1)
        null, penalized = (part - np.outer(pivot, row @ part) for part in (null, penalized))
        return Coordinates(null, penalized, coordinates.weights)
    balance = np.sum([np.diag(matrix) for matrix in coordinates.matrices], axis=0) ** -0.5
    allowed = balance[:, None] * linalg.null_space((row @ penalized * balance)[None])
    penalties = [allowed.T @ matrix @ allowed for matrix in coordinates.matrices]
    inner = diagonalize(penalties, allowed.shape[1], 0).within(penalized @ allowed)
    return replace(inner, null=np.hstack([null, inner.null]))


def orthogonalize(coordinates: Coordinates) -> Coordinates:
    """Make the null space orthonormal, and orthogonal to the rest, in the basis's coefficients.

    The fit does not depend on this choice, but ML and null space penalties do, and it is mgcv's.
    """
    null = np.linalg.qr(coordinates.null)[0]
    penalized = coordinates.penalized - null @ (null.T @ coordinates.penalized)
    return Coordinates(null, penalized, coordinates.weights)


def penalize_null_space(coordinates: Coordinates) -> Coordinates:
    """Add one more penalty, the identity on the null space (Marra and Wood 2011)."""
    free, weights = coordinates.null.shape[1], coordinates.weights
    if not free or not len(weights):
        return coordinates
    weights = np.pad(weights, [(0, 1)] + [(free, 0)] * (weights.ndim - 1))
    weights[-1][(np.arange(free),) * (weights.ndim - 1)] = 1
    return Coordinates(coordinates.null[:, :0], coordinates.transform, weights)


def prior_variances(coordinates: Coordinates, gram: Array, jointly: bool) -> Array:
    """The mean square of the function under each penalty alone, or else under all together."""
    inner = coordinates.penalized.T @ gram @ coordinates.penalized
    weights = coordinates.weights
    if jointly:
        weights = np.broadcast_to(weights.sum(axis=0), weights.shape)
    if weights.ndim == 2:
        return (np.diag(inner) / np.where(weights > 0, weights, np.inf)).sum(axis=1)
    return np.array([np.sum(linalg.pinvh(weight, rtol=1e-10) * inner) for weight in weights])
