"""Penalty matrices that the user gives: by `paraPen`, or by xt=list(S=) for random effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.expressions.constants import as_list
from bayesgam.linalg.matrix import dense
from bayesgam.state import Array
from bayesgam.tables.columns import level_name
from bayesgam.tables.table import Table
from bayesgam.terms import coordinates as steps
from bayesgam.terms.coordinates import Coordinates
from bayesgam.terms.drafts import make_penalty
from bayesgam.terms.parametric import Parametric
from bayesgam.terms.penalty import Penalty
from bayesgam.terms.sharing import fix_smoothing

_ROUNDING = 1e-6  # of a matrix's size, below which asymmetry or a negative eigenvalue is rounding


@dataclass(frozen=True)
class GivenMatrix:
    """A square matrix, and the names of its rows if it came as a DataFrame."""

    title: str  # what messages call it
    values: Array | sparse.csr_array
    labels: tuple[str, ...] | None

    def __len__(self) -> int:
        return self.values.shape[0]

    @property
    def is_numbered(self) -> bool:
        """Whether it has no labels but those that pandas gives by default."""
        return self.labels in (None, tuple(map(str, range(len(self)))))

    def arranged(self, *spellings: Sequence[str]) -> Array | sparse.csr_array:
        """The matrix in the coefficients' order. Each of `spellings` names all coefficients."""
        wanted = spellings[0]
        if len(self) != len(wanted):
            raise DataError(
                f"{self.title} has {len(self)} rows, but needs one for each of the "
                f"{len(wanted)} coefficients: {listing(wanted, 6)}."
            )
        place = {label: index for index, label in enumerate(self.labels or ())}
        for names in spellings:
            if set(names) == set(place):
                order = [place[name] for name in names]
                return self.values[order][:, order]
        if self.is_numbered:
            return self.values
        raise DataError(
            f"{self.title} has no row labelled {listing(n for n in wanted if n not in place)}. "
            "Label it so, or pass a bare array in that order."
        )


def read_matrices(given: Any, where: str) -> list[GivenMatrix]:
    """Read one matrix, or a list or dict of them."""
    if isinstance(given, Mapping):
        given = list(given.values())
    if not isinstance(given, list | tuple) or (given and np.ndim(given[0]) == 1):
        given = [given]
    if not given:
        raise ModelError(f"{where} has no penalty matrix. Give it one or more.")
    titles = [f"{where}: penalty matrix {place + 1}" for place in range(len(given))]
    return list(map(_read_matrix, given, titles if given[1:] else [f"{where}: the penalty matrix"]))


def _numbers(source: Any) -> Any:
    """A matrix as floats. A sparse one stays so, as does a DataFrame whose columns all are."""
    if isinstance(source, pd.DataFrame) and source.size:
        kinds = set(source.dtypes)
        if all(isinstance(kind, pd.SparseDtype) for kind in kinds):
            fills = np.array([kind.fill_value for kind in kinds], dtype=float)
            # pandas gives a converted sparse matrix of floats the fill value NaN, for its zeros.
            source = source if np.nan_to_num(fills).any() else source.sparse.to_coo()
    if sparse.issparse(source):
        return sparse.csr_array(source, dtype=float, copy=True)
    return np.array(source, dtype=float)


def _read_matrix(source: Any, title: str) -> GivenMatrix:
    try:
        values = _numbers(source)
    except (TypeError, ValueError) as error:
        raise DataError(f"{title} must hold numbers alone. Put names in its index.") from error
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise DataError(f"{title} must be square, but has the shape {values.shape}.")
    stored = values.data if sparse.issparse(values) else values
    if not np.isfinite(stored).all() or not np.any(stored):
        raise DataError(f"{title} must be finite, and not all zero.")
    if not isinstance(source, pd.DataFrame):
        return GivenMatrix(title, values, None)
    rows = tuple(map(level_name, source.index))
    columns = tuple(map(level_name, source.columns))
    default = tuple(map(str, range(len(rows))))
    if set(rows) == set(columns) and len(set(rows)) == len(rows):
        place = {label: index for index, label in enumerate(rows)}
        return GivenMatrix(title, values[[place[label] for label in columns]], columns)
    labels = columns if rows == default else rows
    if default not in (rows, columns) or len(set(labels)) < len(labels):
        raise DataError(f"{title} needs the same labels on its rows and columns, each once.")
    return GivenMatrix(title, values, labels)


def checked_penalties(
    given: Sequence[GivenMatrix], ranks: Any, where: str, *spellings: Sequence[str]
) -> list[Array]:
    """The matrices in the coefficients' order, if they are symmetric and positive semi-definite."""
    stated = [None] * len(given) if ranks is None else as_list(ranks)
    if len(stated) != len(given):
        raise ModelError(f"{where}: rank needs one number for each of the {len(given)} matrices.")
    penalties = []
    for matrix, stated_rank in zip(given, stated, strict=True):
        symmetric = _symmetric(dense(matrix.arranged(*spellings)), matrix.title, spellings[0])
        penalties.append(_semi_definite(symmetric, matrix.title, stated_rank))
    return penalties


def _symmetric(matrix: Array, title: str, names: Sequence[str]) -> Array:
    uneven = np.abs(matrix - matrix.T)
    if uneven.max() > _ROUNDING * np.abs(matrix).max():
        row, column = divmod(int(uneven.argmax()), len(matrix))
        raise DataError(
            f"{title} must be symmetric, but has {matrix[row, column]:g} for ({names[row]}, "
            f"{names[column]}) and {matrix[column, row]:g} the other way round."
        )
    return (matrix + matrix.T) / 2


def _semi_definite(matrix: Array, title: str, stated_rank: Any) -> Array:
    """The matrix less the eigenvalues that are rounding errors, as a stated rank may settle."""
    # With a unit diagonal, the eigenvalues do not depend on the units of the coefficients.
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    sizes = np.where(sizes > _ROUNDING * sizes.max(), sizes, sizes.max() or 1)
    scaled = matrix / sizes / sizes[:, None]
    values = linalg.eigvalsh(scaled)
    if values[0] < -_ROUNDING * values[-1]:
        raise DataError(
            f"{title} must be positive semi-definite, as a precision is, but has the eigenvalue "
            f"{linalg.eigvalsh(matrix)[0]:.3g}."
        )
    rank = int((values > max(1e-12 * values[-1], -10 * values[0])).sum())
    if stated_rank in range(int((values > _ROUNDING * values[-1]).sum()), rank + 1):
        rank = int(stated_rank)
    elif stated_rank is not None:
        warn(f"{title} has rank {rank}, which is used in place of rank={stated_rank}.")
    if np.abs(values[:-rank]).max(initial=0) > 1e-13 * values[-1]:
        values, vectors = linalg.eigh(scaled, subset_by_index=(len(matrix) - rank, len(matrix) - 1))
        root = vectors * np.sqrt(values) * sizes[:, None]
        matrix = root @ root.T
    return matrix


def precision_penalty(label: str, coordinates: Coordinates, gram: Array, units: Array) -> Penalty:
    """The prior whose precision is Σ S_j/τ_j², so that each τ is in the units of its matrix.

    `gram` holds the mean cross products of the columns, and `units` are those of mgcv's sp.
    """
    count = len(coordinates.weights)
    names = tuple(f"{label}{place + 1}" for place in range(count)) if count > 1 else (label,)
    reach = np.sqrt(steps.prior_variances(coordinates, gram, jointly=False))
    if not (reach > 0).all():
        raise DataError(f"{label} has a penalty on coefficients that no row depends on. Remove it.")
    penalty = make_penalty(names, units, coordinates.weights, np.ones(coordinates.weights.shape[1]))
    return replace(penalty, reach=reach)


@dataclass(frozen=True)
class ParametricPenalty:
    """One entry of `paraPen`."""

    where: str
    matrices: list[GivenMatrix]
    ranks: Any
    sharing: Array  # for each matrix, the place of its smoothing parameter
    sp: tuple[float, ...]

    @classmethod
    def read(cls, key: str, entry: Any) -> "ParametricPenalty":
        """Read matrices, with any of `rank`, `sp` and `L` in the same dict or list."""
        where = f"paraPen['{key}']"
        items = entry if isinstance(entry, list | tuple) else [entry]
        options: dict[str, Any] = {}
        given: list[Any] = []
        for item in items:
            for name, value in item.items() if isinstance(item, Mapping) else [("S", item)]:
                if name in ("rank", "sp", "L"):
                    options[name] = value
                elif name != "S" and np.ndim(value) < 2 and not isinstance(value, list | tuple):
                    raise ModelError(f"{where}: '{name}' is not a matrix, nor rank, sp or L.")
                elif isinstance(value, list | tuple) and value and np.ndim(value[0]) == 2:
                    given += value
                else:
                    given.append(value)
        matrices = read_matrices(given, where)
        try:
            sp = tuple(float(value) for value in as_list(options.get("sp", [])))
        except (TypeError, ValueError) as error:
            raise ModelError(f"{where}: sp must hold numbers.") from error
        sharing = _read_sharing(options.get("L"), len(matrices), where)
        return cls(where, matrices, options.get("rank"), sharing, sp)

    def apply(self, term: Parametric, frame: Table) -> Parametric:
        """The penalized term. Its columns stay, unless the penalties leave a direction free."""
        names = term.coefficient_names
        spellings = [names]
        if len(term.codings) == 1 and term.codings[0].levels:
            spellings.append(term.codings[0].suffixes)
        given = self.matrices
        if not any(coding.levels for coding in term.codings):  # a matrix keeps no column names
            given = [_positional(matrix, names) for matrix in given]
        each = np.array(checked_penalties(given, self.ranks, self.where, *spellings))
        penalties = [each[self.sharing == j].sum(axis=0) for j in range(self.sharing.max() + 1)]

        columns = term.block(frame)
        coordinates = steps.orthogonalize(steps.diagonalize(penalties, term.size))
        if coordinates.null.size:
            term = replace(term, transform=coordinates.transform)
        elif not np.array_equal(coordinates.penalized, np.eye(term.size)):
            coordinates = Coordinates(coordinates.null, np.eye(term.size), np.array(penalties))
        gram = columns.T @ columns / len(columns)
        penalty = precision_penalty(term.label, coordinates, gram, np.ones(len(penalties)))
        if set(self.sp) == {0} and len(self.sp) == len(penalties):
            return replace(term, transform=None)
        return fix_smoothing(replace(term, penalty=penalty), self.sp)


def _positional(matrix: GivenMatrix, names: Sequence[str]) -> GivenMatrix:
    """A matrix without its labels, unless they are the coefficients' names."""
    return matrix if set(matrix.labels or ()) == set(names) else replace(matrix, labels=None)


def _read_sharing(given: Any, count: int, where: str) -> Array:
    """mgcv's L, which maps the log smoothing parameters to the matrices' log multipliers."""
    if given is None:
        return np.arange(count)
    matrix = np.asarray(given)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if not (
        matrix.ndim == 2
        and len(matrix) == count
        and np.isin(matrix, (0, 1)).all()
        and (matrix.sum(axis=1) == 1).all()
        and matrix.any(axis=0).all()
    ):
        raise ModelError(
            f"{where}: L can only make matrices share a smoothing parameter. It needs {count} "
            "rows, each with a single 1 among zeros, and a 1 in every column."
        )
    return matrix.argmax(axis=1)
