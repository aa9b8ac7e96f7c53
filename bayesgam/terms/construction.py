"""The unconstrained form of s(), te(), ti() and t2(): margins, and penalties on their product."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesgam.errors import FormulaError
from bayesgam.linalg.signs import with_settled_signs
from bayesgam.state import Array
from bayesgam.terms.base import row_kronecker
from bayesgam.terms.coordinates import Coordinates, diagonalize, from_diagonals
from bayesgam.terms.margins import BuiltMargin, Margin


@dataclass(frozen=True)
class Construction:
    margins: tuple[Margin, ...]
    values: Array  # the product of the margins at the training data
    coordinates: Coordinates
    suffixes: tuple[str, ...] = ()  # of the penalties' names, if not 1, 2, ...
    centred: bool = False  # whether it is identifiable without a constraint
    jointly: bool = False  # whether its penalties are parts of one, to be scaled together


def normalizer(penalty: Array, values: Array) -> float:
    """The factor by which mgcv scales a penalty, which sets the units of sp."""
    return float(np.abs(values).sum(axis=1).max() ** 2 / np.abs(penalty).sum(axis=0).max())


def single(built: BuiltMargin, fixed: bool) -> Construction:
    sizes = np.ones(built.size) if built.divisors is None else built.divisors
    penalties = [
        penalty * normalizer(penalty * np.outer(sizes, sizes), built.values * sizes)
        for penalty in ([] if fixed else built.penalties)
    ]
    coordinates = diagonalize(penalties, built.size, built.null_dimension)
    touched = np.array([np.diag(penalty) > 0 for penalty in penalties]).reshape(-1, built.size)
    overlapping = bool((touched.sum(axis=0) > 1).any())
    return Construction((built.margin,), built.values, coordinates, jointly=overlapping)


def centre_margin(built: BuiltMargin, row: Array | None = None) -> BuiltMargin:
    """Make a margin sum to zero over the data, or vanish at a point."""
    row = built.values.mean(axis=0) if row is None else row
    centred = built.transformed(linalg.qr(row[:, None])[0][:, 1:])
    known = built.null_dimension
    return replace(centred, null_dimension=None if known is None else max(known - 1, 0))


def by_function_values(built: BuiltMargin) -> BuiltMargin:
    """Make the coefficients values at even points, so that penalties average over the margin."""
    if built.margin.basis.by_values or built.points.shape[1] > 1:
        return built
    grid = np.linspace(built.points.min(), built.points.max(), built.size)
    values = built.margin.evaluate(grid[:, None])
    sizes = np.abs(built.values).max(axis=0)
    if not sizes.all() or np.linalg.cond(values / sizes) > 1e10:
        return built
    return built.transformed(np.linalg.inv(values / sizes) / sizes[:, None])


def tensor(margins: list[BuiltMargin], fixed: list[bool]) -> Construction:
    """te and ti: each margin's penalty, applied along that margin (Wood 2017, 5.6.2)."""
    values = row_kronecker([built.values for built in margins])
    sizes = [built.size for built in margins]
    frozen = tuple(built.margin for built in margins)
    chosen = [
        (place, penalty * normalizer(penalty, values))
        for place, built in enumerate(margins)
        for penalty in built.penalties * (not fixed[place])
    ]
    if any(len(built.penalties) > 1 for built in margins):
        penalties = [along(place, penalty, [np.eye(k) for k in sizes]) for place, penalty in chosen]
        return Construction(frozen, values, diagonalize(penalties, math.prod(sizes)))
    # Orthogonal eigenvectors leave the other margins' identities alone, so all become diagonal.
    rotations, weights = [np.eye(k) for k in sizes], []
    for place, penalty in chosen:
        spectrum, rotations[place] = _spectrum(penalty, margins[place].null_dimension)
        weights.append(along(place, spectrum, [np.ones(k) for k in sizes]))
    diagonals = np.reshape(weights, (len(weights), values.shape[1]))
    rotation: Array = functools.reduce(np.kron, rotations)  # type: ignore[arg-type]
    return Construction(frozen, values, from_diagonals(rotation, diagonals))


def along(place: int, factor: Array, others: list[Array]) -> Array:
    """The Kronecker product of `others`, with `factor` in one place."""
    return functools.reduce(np.kron, [*others[:place], factor, *others[place + 1 :]])


def _spectrum(penalty: Array, null_dimension: int | None) -> tuple[Array, Array]:
    if null_dimension is None:
        null_dimension = diagonalize([penalty], len(penalty)).null.shape[1]
    values, vectors = linalg.eigh(penalty)
    values = np.maximum(values, 1e-16 * values[-1])
    values[:null_dimension] = 0
    return values, with_settled_signs(vectors)


def natural(built: BuiltMargin, label: str, orthogonal: bool) -> tuple[Array, Array]:
    """Columns for the null space, the constant first, and for the rest, whose penalty is I.

    Both have unit size over the data. With `orthogonal`, they are also orthogonal over it.
    """
    if len(built.penalties) != 1:
        raise FormulaError(f"{label} needs a basis with exactly one penalty, such as tp or cr.")
    gram = built.values.T @ built.values / len(built.values)
    spectrum, vectors = _spectrum(built.penalties[0], built.null_dimension)
    null, penalized = (
        vectors[:, spectrum == 0],
        vectors[:, spectrum > 0] / spectrum[spectrum > 0] ** 0.5,
    )
    if null.shape[1]:
        null = null @ np.linalg.inv(np.linalg.cholesky(null.T @ gram @ null)).T
        null = null @ linalg.qr((built.values.mean(axis=0) @ null)[:, None])[0]
    if orthogonal:
        penalized = penalized - null @ (null.T @ gram @ penalized)
    return null, penalized / np.sqrt(np.sum(penalized * (gram @ penalized)) / penalized.shape[1])


def separated(
    margins: list[BuiltMargin], full: bool, orders: set[float], label: str
) -> Construction:
    """t2: one identity penalty per product of the margins' parts (Wood et al. 2013)."""
    turned, parts = [], []
    for built in margins:
        null, penalized = natural(built, label, orthogonal=False)
        turned.append(built.transformed(np.hstack([penalized, null])))
        names = [str(place + 1) if full else "n" for place in range(null.shape[1])]
        constants = [place == 0 for place in range(null.shape[1])]
        parts.append([("r", False)] * penalized.shape[1] + list(zip(names, constants, strict=True)))
    values = row_kronecker([built.values for built in turned])
    columns = list(itertools.product(*parts))
    keys = np.array(["".join(name for name, _ in column) for column in columns])
    degrees = [sum(name == "r" or (full and not flat) for name, flat in c) for c in columns]
    kept = np.isin(degrees, list(orders)) if orders else np.ones(len(columns), dtype=bool)
    names = [key for key in dict.fromkeys(keys[kept].tolist()) if "r" in key]
    order = [list(dict.fromkeys(name for name, _ in part)) for part in parts]
    # mgcv's order, and so that of sp, varies the first margin fastest.
    in_order = ("".join(key[::-1]) for key in itertools.product(*order[::-1]))
    names = [key for key in dict.fromkeys(in_order) if key in names]
    if not names:
        raise FormulaError(f"{label}: ord leaves no penalized part. Change it.")
    weights = np.array([keys[kept] == key for key in names]) * normalizer(np.eye(1), values)
    coordinates = from_diagonals(np.eye(len(columns))[:, kept], weights)
    frozen = tuple(built.margin for built in turned)
    return Construction(frozen, values, coordinates, tuple(names), bool(orders) and 0 not in orders)


def deviations(
    factors: list[BuiltMargin], curve: BuiltMargin, shared: bool, label: str
) -> Construction:
    """sz: a curve per level, which sum to zero over the levels of each factor."""
    if len(curve.penalties) != 1:
        raise FormulaError(f"{label} needs a basis with exactly one penalty, such as tp or cr.")
    contrasts = [linalg.helmert(built.size).T for built in factors]
    margins = [b.transformed(c) for b, c in zip(factors, contrasts, strict=True)] + [curve]
    values = row_kronecker([built.values for built in margins])
    inner, rows = single(curve, False).coordinates, functools.reduce(np.kron, contrasts)
    # With two levels, one curve is minus the other, and their penalties cannot be told apart.
    across = [rows.T @ rows] if shared or rows.shape[1] == 1 else [np.outer(r, r) for r in rows]
    identity = np.eye(rows.shape[1])
    penalties = [np.kron(matrix, np.diag(inner.weights[0])) for matrix in across]
    coordinates = diagonalize(penalties, len(penalties[0]), 0).within(
        np.kron(identity, inner.penalized)
    )
    coordinates = replace(coordinates, null=np.kron(identity, inner.null))
    frozen = tuple(built.margin for built in margins)
    return Construction(frozen, values, coordinates, centred=True, jointly=True)
