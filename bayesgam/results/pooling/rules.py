"""Rubin's rules, and the tests that go with them. An array's first axis is that of the tables."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import stdtrit

from bayesgam.state import Array

_SD_ERROR = 0.05  # the share by which other imputations may move a pooled sd


@dataclass(frozen=True)
class Rubin:
    """Estimates from m tables, pooled. Their total variance is T = W + (1 + 1/m)B."""

    count: int
    mean: Array
    within: Array  # W
    between: Array  # (1 + 1/m)B

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")
    def of(cls, estimates: Array, sds: Array) -> "Rubin":
        count = len(estimates)
        between = (1 + 1 / count) * np.var(estimates - estimates[0], axis=0, ddof=1)
        return cls(count, np.mean(estimates, axis=0), np.mean(np.square(sds), axis=0), between)

    @property
    def sd(self) -> Array:
        return np.sqrt(self.within + self.between)

    @property
    def share(self) -> Array:
        """λ, the share of the total variance that is due to the gaps."""
        with np.errstate(invalid="ignore"):
            return np.where(self.between == 0, 0.0, self.between / (self.within + self.between))

    def df(self, complete: float) -> Array:
        """Barnard and Rubin's degrees of freedom, from those that a `complete` table would have.

        Theirs vanish where W does, and the interval would have no ends. So there is a low floor.
        """
        with np.errstate(divide="ignore"):
            df = 1 / (self.share**2 / (self.count - 1) + 1 / _observed_df(complete, self.share))
        return np.maximum(df, np.minimum(self.count - 1, _observed_df(complete, 0.0)) / 2)

    def half_width(self, prob: float, complete: float) -> Array:
        return self.sd * stdtrit(self.df(complete), 0.5 + prob / 2)


def _observed_df(complete: float, share: Array | float) -> Array | float:
    if complete == np.inf:
        return np.inf
    return (complete + 1) / (complete + 3) * complete * (1 - share)


def imputations_needed(share: float) -> int:
    """How many tables make a pooled sd stable. Its relative error is about λ / √(2(m − 1))."""
    return int(np.ceil(1 + (share / _SD_ERROR) ** 2 / 2))


def wald_test(estimates: Array, covariances: Array, complete: float) -> tuple[float, float]:
    """F and the p-value that several quantities are all zero: Li, Raghunathan and Rubin's D₁."""
    count, size = estimates.shape
    sds = np.sqrt(covariances.mean(axis=0).diagonal())  # whose units may lie far apart
    estimates, within = estimates / sds, covariances.mean(axis=0) / np.outer(sds, sds)
    mean, between = estimates.mean(axis=0), np.atleast_2d(np.cov(estimates, rowvar=False))
    rise = max((1 + 1 / count) * np.trace(np.linalg.solve(within, between)) / size, 1e-12)
    statistic = mean @ np.linalg.solve(within, mean) / (size * (1 + rise))
    if (t := size * (count - 1)) > 4:
        df = 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
    else:
        df = t * (1 + 1 / size) * (1 + 1 / rise) ** 2 / 2
    df = 1 / (1 / df + 1 / _observed_df(complete, rise / (1 + rise)))
    return float(statistic), float(scipy.stats.f.sf(statistic, size, min(df, 1e9)))


def combined_test(p_values: Array, df: float) -> float:
    """One p-value from those of a test on `df`: Li, Meng, Raghunathan and Rubin's D₂."""
    count, squares = len(p_values), scipy.stats.chi2.isf(np.maximum(p_values, 1e-300), df)
    rise = np.maximum((1 + 1 / count) * np.var(np.sqrt(squares), ddof=1), 1e-12)
    statistic = (squares.mean() / df - (count + 1) / (count - 1) * rise) / (1 + rise)
    second_df = df ** (-3 / count) * (count - 1) * (1 + 1 / rise) ** 2
    return float(scipy.stats.f.sf(statistic, df, np.minimum(second_df, 1e9)))
