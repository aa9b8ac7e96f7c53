"""A scatterplot smoother that fits a polynomial about each point (Fan and Gijbels 1996)."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from bayesgam.state import Array
from bayesgam.tables.chunks import spans

POINTS = 200  # of a grid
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
class Bins:
    """The rows, summed at each distinct x, or over runs of very close ones."""

    x: Array
    weights: Array
    means: Array  # of y
    of_rows: Array  # the bin of each row

    @classmethod
    def of(cls, x: Array, y: Array, weights: Array, most: int) -> "Bins":
        distinct, ranks = np.unique(x, return_inverse=True)
        if len(distinct) > 2 * most:  # a bin is then both narrow and of few rows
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

    def shares(self, bins: Bins, at: Array) -> Array:
        """Points by bins: the share of the fit that a unit of weight has. NaN if undetermined."""
        u = (bins.x - at[:, None]) / self.bandwidth
        kernel = KERNELS[self.kernel](u)
        powers, moments = kernel * bins.weights, []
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

    def left_out_errors(self, bins: Bins, y: Array, weights: Array) -> tuple[Array, Array]:
        """Each row's error where it is left out of the fit, and its leverage."""
        fitted, diagonal = np.empty((2, len(bins.x)))
        for span in spans(len(bins.x), _CHUNK // len(bins.x)):
            shares = self.shares(bins, bins.x[span])
            fitted[span] = shares @ (bins.weights * bins.means)
            diagonal[span] = np.diagonal(shares, span.start)
        leverages = weights * diagonal[bins.of_rows]
        left = np.where(leverages < 1 - 1e-6, 1 - leverages, np.nan)
        return (y - fitted[bins.of_rows]) / left, leverages


def cross_validated(x: Array, y: Array, weights: Array, kernel: str, degree: int) -> Smoother:
    """The smoother whose bandwidth predicts each row best from the others."""
    bins = Bins.of(x, y, weights, _SEARCH_CELLS)
    width = float(np.ptp(x))
    # A row that has too few neighbours is scored by the polynomial through all rows.
    overall = np.nan_to_num(
        Smoother(kernel, degree, 10 * width).left_out_errors(bins, y, weights)[0]
    )

    def loss(log_bandwidth: float) -> float:
        errors, _ = Smoother(kernel, degree, np.exp(log_bandwidth)).left_out_errors(
            bins, y, weights
        )
        if np.isnan(errors).mean() > 0.1:
            return 1e300
        return float(weights @ np.where(np.isnan(errors), overall, errors) ** 2)

    grid = np.linspace(np.log(np.median(np.diff(bins.x))), np.log(2 * width), 20)
    best = min(grid[::-1], key=loss)
    step = grid[1] - grid[0]
    bounds = max(best - step, grid[0]), min(best + step, grid[-1])
    with np.errstate(all="ignore"):
        found = scipy.optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 0.005}).x
    return Smoother(kernel, degree, float(np.exp(min(best, found, key=loss))))


def curve(smoother: Smoother, x: Array, y: Array, weights: Array, at: Array, prob: float) -> Array:
    """For each point: the mean, its sd, and the ends of the band.

    The band is that of the fit with the next even degree, which takes off the leading bias
    (Calonico, Cattaneo and Farrell 2018). Each row has its own variance, from its residual.
    """
    bins = Bins.of(x, y, weights, _CELLS)
    degree = min(smoother.degree + 2 - smoother.degree % 2, len(bins.x) - 1)
    higher = replace(smoother, degree=degree)
    errors, leverages = higher.left_out_errors(bins, y, weights)
    squares = weights * errors**2 * (1 - leverages)
    # Neighbours cannot tell the noise of a row that decides its own fit.
    is_known = ~np.isnan(squares)
    squares[~is_known] = squares[is_known].mean() if is_known.any() else np.nan
    variances = np.bincount(bins.of_rows, weights * squares)
    fourth = np.bincount(bins.of_rows, weights**2)
    parts = []
    for span in spans(len(at), _CHUNK // len(bins.x)):
        plain, corrected = smoother.shares(bins, at[span]), higher.shares(bins, at[span])
        mean, centre = (shares @ (bins.weights * bins.means) for shares in (plain, corrected))
        df = (corrected**2 @ bins.weights) ** 2 / (corrected**4 @ fourth)  # Satterthwaite's
        half = scipy.stats.t.ppf(0.5 + prob / 2, df) * np.sqrt(corrected**2 @ variances)
        parts.append([mean, np.sqrt(plain**2 @ variances), centre - half, centre + half])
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
    bins, grid = Bins.of(x, y, weights, _SEARCH_CELLS), np.linspace(x.min(), x.max(), POINTS)
    shares = smoother.shares(bins, grid)
    is_noisy = shares**2 @ bins.weights > 1  # more so than one row, as in a gap between rows
    return grid, np.where(is_noisy, np.nan, shares @ (bins.weights * bins.means))
