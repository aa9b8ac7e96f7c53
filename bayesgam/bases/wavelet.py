"""Haar's and Daubechies' wavelets, periodic over the range of a covariate."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.traits import Domain, Smoothness
from bayesgam.errors import DataError, FormulaError, suggest
from bayesgam.state import Array, frozen

_MOMENTS = {"haar": 1} | {f"db{count}": count for count in range(1, 11)}
_DEFAULT = "db2"
_MOST_BY_DEFAULT = 512
# From one level to the next, a jump's coefficients shrink by √2, and the share of coefficients that
# it touches halves. The horseshoe's scale follows the product of the two.
_DECAY = 2**-1.5


@frozen("basis wavelet")
class Wavelet(Basis):
    """The constant, and then the wavelets from coarse to fine, on a row of cells.

    At the cells' middles they are the discrete wavelet transform, with mean square 1. Haar's are
    level in a cell, and the others follow Keys' (1981) cubic between the middles.

    The cells are equally wide, except that no gap in the data counts for more than one cell. So
    none is empty, and the functions are far from collinear however the data are spaced.
    """

    marks: Array  # the edges and the middles of the cells, in turn
    filter: Array  # the scaling function's
    kept: Array  # the numbers of the functions that are used

    covariates = 1

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        name = options.xt.get("wavelet", _DEFAULT)
        if not isinstance(name, str) or name not in _MOMENTS:
            raise FormulaError(
                f"{options.label}: unknown wavelet {name!r}. {suggest(name, _MOMENTS)}"
            )
        distinct = np.unique(x)
        size = wavelet_count(options, len(distinct))
        if (ends := options.sorted_knots(2)) is None:
            marks = _marks(distinct, size)
        elif x.min() < ends[0] or x.max() > ends[1]:
            raise DataError(f"{options.label}: its two knots must enclose the data. Widen them.")
        else:
            marks = np.linspace(ends[0], ends[1], 2 * size + 1)
        basis = cls(marks, scaling_filter(_MOMENTS[name]), np.arange(size))
        if ends is None and size > len(distinct):
            basis = basis._without_surplus(distinct)
        levels = np.floor(np.log2(basis.kept[1:]))
        return basis, [np.diag([0, *_DECAY ** (-2 * levels)])]

    def _without_surplus(self, distinct: Array) -> "Wavelet":
        """Without the finest wavelet of each empty cell, which would repeat the others."""
        empty = np.setdiff1d(np.arange(self.size), self._cells(distinct))
        half = self.size // 2
        surplus = half + np.abs(self._at_middles()[empty][:, half:].toarray()).argmax(axis=1)
        return replace(self, kept=np.setdiff1d(self.kept, surplus))

    def _places(self, x: Array) -> Array:
        """Counted in cells, between the first middle and the last."""
        return np.interp(x, self.marks[1:-1], np.arange(1, 2 * self.size) / 2)

    def _cells(self, x: Array) -> Array:
        return np.floor(self._places(x) + 1e-9)

    @property
    def size(self) -> int:
        return len(self.marks) // 2

    @property
    def step(self) -> float:
        """The width of a typical cell, which a derivative should span."""
        return float(np.median(np.diff(self.marks[::2])))

    @property
    def is_stepped(self) -> bool:
        return len(self.filter) == 2

    @property
    def null_dimension(self) -> int:
        return 1

    def evaluate(self, x: Array) -> Array:
        if self.is_stepped:
            cells, weights = self._cells(x), np.ones((len(x), 1))
        else:
            before, t = np.divmod(self._places(x[:, 0]) - 0.5, 1)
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
        return matrix[:, self.kept] * np.sqrt(self.size)

    @property
    def _domain(self) -> Domain:
        return Domain(least_points=max(2 * self.size, 200))

    @property
    def _smoothness(self) -> Smoothness:
        return Smoothness(0 if self.is_stepped else 1, self.step)


def _marks(distinct: Array, size: int) -> Array:
    """For cells that are equally wide once each gap has been cut down to the width of a cell."""
    gaps = np.diff(distinct)
    lengths = np.ones(len(gaps))
    if size < len(distinct):
        # With the widest j gaps cut down, the others share the remaining cells.
        widths = np.cumsum(np.sort(gaps))[::-1][: size - 1] / (size - 1 - np.arange(size - 1))
        lengths = np.minimum(gaps, widths.min())
    # One more value on either side puts evenly spaced data in the middles of their cells.
    places = np.cumsum([0, lengths.mean(), *lengths, lengths.mean()])
    values = [2 * distinct[0] - distinct[1], *distinct, 2 * distinct[-1] - distinct[-2]]
    return np.interp(
        np.linspace(places[:2].mean(), places[-2:].mean(), 2 * size + 1), places, values
    )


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
