"""A scatterplot smoother that fits a polynomial about each point (Fan and Gijbels 1996)."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from bayesgam.errors import DataError, ModelError, choose, warn
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.expressions.variables import conform
from bayesgam.results.bands import COLUMNS, Interval
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.tables.columns import Numeric, row_shape, to_column
from bayesgam.tables.row_values import read_row_values
from bayesgam.tables.table import Source, Table

_POINTS = 200
_SEARCH_CELLS = 200  # beyond twice so many distinct values, the search merges close ones
_CELLS = 2000  # likewise for the curve itself
_CHUNK = 1_000_000  # entries of a temporary array


def gaussian(u: Array) -> Array:
    return np.exp(-u * u / 2)


def epanechnikov(u: Array) -> Array:
    return np.maximum(1 - u * u, 0)


def tricube(u: Array) -> Array:
    return np.maximum(1 - np.abs(u) ** 3, 0) ** 3


def uniform(u: Array) -> Array:
    return 1.0 * (np.abs(u) <= 1)


KERNELS = {kernel.__name__: kernel for kernel in (gaussian, epanechnikov, tricube, uniform)}


@dataclass(frozen=True)
class Cells:
    """The rows, summed at each distinct x, or over runs of very close ones."""

    x: Array
    weights: Array
    means: Array  # of y
    of_rows: Array  # the cell of each row

    @classmethod
    def of(cls, x: Array, y: Array, weights: Array, most: int) -> "Cells":
        distinct, ranks = np.unique(x, return_inverse=True)
        if len(distinct) > 2 * most:  # a cell is then both narrow and of few rows
            spaced = np.floor(most * (distinct - distinct[0]) / np.ptp(distinct))
            ranked = np.arange(len(distinct)) * most // len(distinct)
            ranks = np.unique(spaced + ranked, return_inverse=True)[1][ranks]
        totals = np.bincount(ranks, weights)
        means = [np.bincount(ranks, weights * values) / totals for values in (x, y)]
        return cls(means[0], totals, means[1], ranks)


@dataclass(frozen=True)
class Smoother:
    kernel: str
    degree: int
    bandwidth: float

    def shares(self, cells: Cells, at: Array) -> Array:
        """Points by cells: the share of the fit that a unit of weight has. NaN if undetermined."""
        u = (cells.x - at[:, None]) / self.bandwidth
        kernel = KERNELS[self.kernel](u)
        powers, moments = kernel * cells.weights, []
        for _ in range(2 * self.degree + 1):
            moments.append(powers.sum(axis=1))
            powers = powers * u
        orders = np.arange(self.degree + 1)
        gram = np.transpose(moments)[:, orders + orders[:, None]]
        sizes = np.sqrt(np.maximum(np.einsum("ijj->ij", gram), 1e-100))
        gram = gram / sizes[:, None] / sizes[:, :, None]
        is_lost = np.linalg.eigvalsh(gram)[:, 0] < 1e-10
        gram[is_lost] = np.eye(len(orders))
        first = np.linalg.inv(gram)[:, 0] / sizes / sizes[:, :1]
        first[is_lost] = np.nan
        return kernel * np.polynomial.polynomial.polyval(u, first.T[..., None], tensor=False)

    def left_out_errors(self, cells: Cells, y: Array, weights: Array) -> tuple[Array, Array]:
        """Each row's error where it is left out of the fit, and its leverage."""
        fitted, own = np.empty((2, len(cells.x)))
        for span in spans(len(cells.x), _CHUNK // len(cells.x)):
            shares = self.shares(cells, cells.x[span])
            fitted[span] = shares @ (cells.weights * cells.means)
            own[span] = np.diagonal(shares, span.start)
        leverages = weights * own[cells.of_rows]
        left = np.where(leverages < 1 - 1e-6, 1 - leverages, np.nan)
        return (y - fitted[cells.of_rows]) / left, leverages


def cross_validated(x: Array, y: Array, weights: Array, kernel: str, degree: int) -> Smoother:
    """With the bandwidth that predicts each row best from the others."""
    cells = Cells.of(x, y, weights, _SEARCH_CELLS)
    width = float(np.ptp(x))
    # A row that has too few neighbours is scored by the polynomial through all rows.
    overall = np.nan_to_num(
        Smoother(kernel, degree, 10 * width).left_out_errors(cells, y, weights)[0]
    )

    def loss(log_bandwidth: float) -> float:
        errors, _ = Smoother(kernel, degree, np.exp(log_bandwidth)).left_out_errors(
            cells, y, weights
        )
        if np.isnan(errors).mean() > 0.1:
            return 1e300
        return float(weights @ np.where(np.isnan(errors), overall, errors) ** 2)

    grid = np.linspace(np.log(np.median(np.diff(cells.x))), np.log(2 * width), 20)
    best = min(grid[::-1], key=loss)
    step = grid[1] - grid[0]
    bounds = max(best - step, grid[0]), min(best + step, grid[-1])
    with np.errstate(all="ignore"):
        found = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 0.005}).x
    return Smoother(kernel, degree, float(np.exp(min(best, found, key=loss))))


def curve(smoother: Smoother, x: Array, y: Array, weights: Array, at: Array, prob: float) -> Array:
    """Points by `COLUMNS`.

    The band is that of the fit with the next even degree, which takes off the leading bias
    (Calonico, Cattaneo and Farrell 2018). Each row has its own variance, from its residual.
    """
    cells = Cells.of(x, y, weights, _CELLS)
    degree = min(smoother.degree + 2 - smoother.degree % 2, len(cells.x) - 1)
    higher = replace(smoother, degree=degree)
    errors, leverages = higher.left_out_errors(cells, y, weights)
    squares = weights * errors**2 * (1 - leverages)
    # Neighbours cannot tell the noise of a row that decides its own fit.
    is_known = ~np.isnan(squares)
    squares[~is_known] = squares[is_known].mean() if is_known.any() else np.nan
    variances = np.bincount(cells.of_rows, weights * squares)
    fourth = np.bincount(cells.of_rows, weights**2)
    parts = []
    for span in spans(len(at), _CHUNK // len(cells.x)):
        own, corrected = smoother.shares(cells, at[span]), higher.shares(cells, at[span])
        mean, centre = (shares @ (cells.weights * cells.means) for shares in (own, corrected))
        df = (corrected**2 @ cells.weights) ** 2 / (corrected**4 @ fourth)  # Satterthwaite's
        half = stats.t.ppf(0.5 + prob / 2, df) * np.sqrt(corrected**2 @ variances)
        parts.append([mean, np.sqrt(own**2 @ variances), centre - half, centre + half])
    return np.hstack(parts).T


def trend(x: Array, y: Array) -> tuple[Array, Array] | None:
    """A grid, and the local linear fit there, unless x has too few values for one."""
    is_known = np.isfinite(x) & np.isfinite(y)
    x, y = x[is_known], y[is_known]
    if len(x) < 5 or len(np.unique(np.round((x - x.min()) / (np.ptp(x) or 1), 6))) < 3:
        return None
    weights = np.ones(len(x))
    smoother = cross_validated(x, y, weights, "gaussian", 1)
    # Cross-validation now and then follows noise, which the eye would take for a pattern.
    least = 0.75 * float(x.std()) * len(x) ** -0.2
    smoother = replace(smoother, bandwidth=max(smoother.bandwidth, least))
    cells, grid = Cells.of(x, y, weights, _SEARCH_CELLS), np.linspace(x.min(), x.max(), _POINTS)
    shares = smoother.shares(cells, grid)
    is_noisy = shares**2 @ cells.weights > 1  # more so than one row, as in a gap between rows
    return grid, np.where(is_noisy, np.nan, shares @ (cells.weights * cells.means))


def local_polynomial(
    x: Any,
    y: Any,
    data: Any = None,
    *,
    degree: int = 1,
    kernel: str = "gaussian",
    bandwidth: float | None = None,
    weights: Any = None,
    at: Any = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Smooth y against x, as a table that `bayesgam.plot` draws over the points.

    `x`, `y` and `weights` are columns of `data`, or the values themselves. `at` has the values of
    x at which the curve is wanted, by default a grid.

    `kernel` is "gaussian", whose `bandwidth` is its sd, or "epanechnikov", "tricube" or "uniform",
    whose bandwidth is half their width. By default, that is chosen by leave-one-out
    cross-validation, and is in `attrs["bandwidth"]`. For dates it is in days.

    The band allows for the bias of smoothing, and so is not centred on `mean`.
    """
    Interval(prob)
    choose("kernel", kernel, KERNELS)
    if not isinstance(degree, int | np.integer) or not 0 <= degree <= 3:
        raise ModelError(f"degree must be 0, 1, 2 or 3, not {degree!r}.")
    is_positive = isinstance(bandwidth, numbers.Real) and 0 < float(bandwidth) < np.inf
    if bandwidth is not None and not is_positive:
        raise ModelError(f"bandwidth must be a positive number, not {bandwidth!r}.")
    given = {"x": x, "y": y} | ({} if weights is None else {"weights": weights})
    names = {
        k: v if isinstance(v, str) else str(getattr(v, "name", None) or k) for k, v in given.items()
    }
    columns = _read(given, names, data)
    xs, ys = columns["x"].values, columns["y"].values
    mass = columns["weights"].values if "weights" in columns else np.ones(len(xs))
    if len(np.unique(xs)) < degree + 2:
        raise DataError(
            f"'{names['x']}' has {len(np.unique(xs))} distinct values, and degree {degree} needs "
            f"{degree + 2}. Lower the degree, or compare the means of its levels."
        )
    if bandwidth is None:
        smoother = cross_validated(xs, ys, mass, kernel, int(degree))
    else:
        smoother = Smoother(kernel, int(degree), float(bandwidth))
    points = (
        np.linspace(xs.min(), xs.max(), _POINTS) if at is None else _read_points(at, columns["x"])
    )
    values = curve(smoother, xs, ys, mass, points, prob)
    if lost := int(np.isnan(values).any(axis=1).sum()):
        warn(
            f"Too few rows lie near {lost} of the {len(points)} points, so the curve or its band "
            "is blank there. A larger bandwidth fills that in."
        )
    name = names["x"] + "_" * (names["x"] in COLUMNS)
    table = pd.DataFrame(values, columns=COLUMNS)
    table.insert(0, name, replace(columns["x"], values=points).display())
    shown = np.random.default_rng(0).permutation(len(xs))[:5000]
    table.attrs = {
        "label": names["y"],
        "covariates": [name],
        "prob": prob,
        "bandwidth": smoother.bandwidth,
        "scatter": (list(columns["x"].take(shown).display()), ys[shown].tolist()),
    }
    return table


def _read(given: dict[str, Any], names: dict[str, str], data: Any) -> dict[str, Numeric]:
    """The complete rows that have weight."""
    if data is None:
        if texts := [value for value in given.values() if isinstance(value, str)]:
            raise ModelError(f"'{texts[0]}' names a column, so give the data too.")
        data, given = given, {key: key for key in given}
    source = Source(data)
    found = {key: read_row_values(key, value, source) for key, value in given.items()}
    table, columns = Table(found, source.index), {}
    for key, column in found.items():
        if row_shape(column):
            raise DataError(f"'{names[key]}' must be one column.")
        values = as_numbers(names[key], column, table)
        is_bad = np.isinf(values) | ((values < 0) & (key == "weights"))
        if is_bad.any():
            raise DataError(
                f"'{names[key]}' is {'negative or ' * (key == 'weights')}infinite in "
                f"{table.name_rows(is_bad)}. Correct those values, or remove the rows."
            )
        columns[key] = Numeric(values, getattr(column, "clock", None))
    if table.missing.any():
        warn(f"Left out {table.missing.sum()} of {len(table)} rows with missing values.")
    kept = ~table.missing & (columns["weights"].values > 0 if "weights" in columns else True)
    return {key: column.take(kept) for key, column in columns.items()}


def _read_points(at: Any, x: Numeric) -> Array:
    values = at if np.iterable(at) and not isinstance(at, str) else [at]
    column = to_column("at", values)
    column = conform("at", Table({"at": column}, pd.RangeIndex(len(column))), x)
    assert isinstance(column, Numeric)
    points = column.values
    if not len(points) or not np.isfinite(points).all():
        raise DataError("at must hold some finite values of x.")
    if (outside := (points < x.values.min()) | (points > x.values.max())).any():
        warn(f"Extrapolating: {outside.sum()} of the values in at lie beyond the data.")
    return points
