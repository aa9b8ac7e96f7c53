"""Haar's and Daubechies' wavelets, periodic over the range of a covariate."""

import math

import numpy as np
from scipy import sparse

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.errors import DataError, FormulaError, suggest
from bayesgam.state import Array, frozen

_MOMENTS = {"haar": 1} | {f"db{count}": count for count in range(1, 11)}
_DEFAULT = "db2"
_MOST_BY_DEFAULT = 256
# From one level to the next, a jump's coefficients shrink by √2, and the share of coefficients that
# it touches halves. The horseshoe's scale follows the product of the two.
_DECAY = 2**-1.5


@frozen("basis wavelet")
class Wavelet(Basis):
    """The constant, and then the wavelets from coarse to fine, on `size` cells of equal width.

    At the cells' middles they are the discrete wavelet transform, with mean square 1. Haar's are
    level in a cell, and the others follow Keys' (1981) cubic between the middles.
    """

    start: float
    step: float  # the width of a cell
    size: int
    filter: Array  # the scaling function's

    covariates = 1

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        name = options.xt.get("wavelet", _DEFAULT)
        if not isinstance(name, str) or name not in _MOMENTS:
            raise FormulaError(
                f"{options.label}: unknown wavelet {name!r}. {suggest(name, _MOMENTS)}"
            )
        distinct = len(np.unique(x))
        size = wavelet_count(options, distinct)
        margin = float(np.ptp(x)) / (distinct - 1) / 2  # so that even rows lie mid-cell
        ends = options.sorted_knots(2)
        start, end = (x.min() - margin, x.max() + margin) if ends is None else ends
        if x.min() < start or x.max() > end:
            raise DataError(f"{options.label}: its two knots must enclose the data. Widen them.")
        basis = cls(float(start), float(end - start) / size, size, scaling_filter(_MOMENTS[name]))
        levels = np.floor(np.log2(np.arange(1, size)))
        return basis, [np.diag([0, *_DECAY ** (-2 * levels)])]

    @property
    def is_stepped(self) -> bool:
        return len(self.filter) == 2

    @property
    def null_dimension(self) -> int:
        return 1

    def evaluate(self, x: Array) -> Array:
        places = np.clip((x[:, 0] - self.start) / self.step, 0.5, self.size - 0.5)
        if self.is_stepped:
            cells, weights = np.floor(places + 1e-9)[:, None], np.ones((len(x), 1))
        else:
            before, t = np.divmod(places - 0.5, 1)
            cells = np.clip(before[:, None] + np.arange(-1, 3), 0, self.size - 1)
            cubics = [[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]
            weights = t[:, None] ** np.arange(4) @ np.array(cubics) / 2
        rows = np.repeat(np.arange(len(x)), cells.shape[1])
        entries = weights.ravel(), (rows, cells.ravel().astype(int))
        return (sparse.csr_array(entries, (len(x), self.size)) @ self._at_middles()).toarray()

    def _at_middles(self) -> sparse.csr_array:
        """The inverse transform as a matrix, by Mallat's (1989) pyramid."""
        low = self.filter
        high = low[::-1] * (-1) ** np.arange(len(low))
        matrix = sparse.csr_array(np.ones((1, 1)))
        while (half := matrix.shape[0]) < self.size:
            columns = np.repeat(np.arange(half), len(low))
            rows = (2 * columns + np.tile(np.arange(len(low)), half)) % (2 * half)
            smooth, detail = (
                sparse.csr_array((np.tile(taps, half), (rows, columns)), (2 * half, half))
                for taps in (low, high)
            )
            matrix = sparse.hstack([smooth @ matrix, detail], "csr")
        return matrix * np.sqrt(self.size)


def wavelet_count(options: BasisOptions, distinct: int) -> int:
    """k, for a covariate with so many distinct values."""
    k = options.k or min(2 ** int(np.log2(distinct)), _MOST_BY_DEFAULT)
    limits.check_size(options.label, k)
    if k < 2 or k & (k - 1):
        raise FormulaError(
            f"{options.label}: a wavelet basis needs a power of two for k, such as "
            f"{2 ** max(round(np.log2(k)), 1)}, and not {k}."
        )
    if k >= 2 * distinct:
        raise DataError(
            f"{options.label} has {distinct} distinct covariate values, too few for k={k}. Write "
            f"k={2 ** math.ceil(np.log2(distinct))} or less."
        )
    return k


def scaling_filter(moments: int) -> Array:
    """Daubechies' (1988) filter of least phase, whose wavelet has so many vanishing moments.

    Its squared gain is cos(ω/2)^2N·P(y), with y = sin²(ω/2) and P(y) = Σ C(N − 1 + k, k)·y^k. Each
    root of P gives two in z, as y = (2 − z − 1/z)/4, and the one inside the unit circle is kept.
    """
    roots = np.roots([math.comb(moments - 1 + k, k) for k in reversed(range(moments))])
    middles = 1 - 2 * roots.astype(complex)
    zeros = middles + np.sqrt(middles**2 - 1)
    zeros = np.where(np.abs(zeros) < 1, zeros, 1 / zeros)
    taps = np.poly([*zeros, *[-1] * moments]).real
    return taps * np.sqrt(2) / taps.sum()
