"""The public front of the local polynomial smoother: its arguments, its rows and its table."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, ModelError, choose, warn
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.expressions.variables import conform
from bayesgam.results.evaluation.bands import COLUMNS, Interval
from bayesgam.results.local_polynomial import KERNELS, POINTS, Smoother, cross_validated, curve
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric, row_shape, to_column
from bayesgam.tables.row_values import read_row_values
from bayesgam.tables.table import Source, Table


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
    """Smooth y against x by local polynomial regression, with a confidence band.

    The band allows for the bias of smoothing, and so is not centred on the curve.

    Args:
        x: the covariate: a column's name, or the values themselves.
        y: the response: a column's name, or the values themselves.
        data: the table that has the named columns.
        degree: the degree of the local polynomials, from 0 to 3.
        kernel: "gaussian", "epanechnikov", "tricube" or "uniform".
        bandwidth: the standard deviation of a Gaussian kernel, or half the width of another. For
            dates it is in days. By default it is chosen by leave-one-out cross-validation.
        weights: the rows' weights: a column's name, or a number for each row.
        at: the values of x at which the curve is wanted. The default is a grid over the data.
        prob: the confidence level of the band.

    Returns:
        A DataFrame of x and the columns mean, sd, lower and upper, with the bandwidth in
        `attrs["bandwidth"]`. `bayesgam.plot` draws it over the points.

    Example:
        >>> curve = bg.local_polynomial("times", "accel", bg.datasets.load("mcycle"))
        >>> figure = bg.plot(curve)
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
        np.linspace(xs.min(), xs.max(), POINTS) if at is None else _read_points(at, columns["x"])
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
        "scatter": (xs[shown].tolist(), ys[shown].tolist()),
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
