"""The piecewise linear basis of Wood (2017), section 4.2."""

import numpy as np

from bayesgam.bases.base import Basis, BasisOptions, difference_matrix
from bayesgam.bases.forms import PiecewiseForm
from bayesgam.bases.traits import Smoothness
from bayesgam.state import Array, frozen


@frozen("basis tent")
class Tent(Basis):
    """bs="tent": straight lines between knots, with a penalty on second differences."""

    knots: Array
    covariates = 1
    by_values = True

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        if options.knots is None:
            knots = np.linspace(x.min(), x.max(), options.dimension(10, 3, len(np.unique(x))))
        else:
            knots = np.asarray(options.sorted_knots(options.dimension(len(options.knots), 3)))
        # Changes of slope: plain second differences for even knots, and zero on any straight line.
        gaps = np.diff(knots)
        root = np.diff(difference_matrix(len(knots), 1) * (gaps.mean() / gaps)[:, None], axis=0)
        return cls(knots), [root.T @ root]

    def evaluate(self, x: Array) -> Array:
        left = np.clip(np.searchsorted(self.knots, x[:, 0]) - 1, 0, len(self.knots) - 2)
        share = (x[:, 0] - self.knots[left]) / np.diff(self.knots)[left]
        values, rows = np.zeros((len(x), len(self.knots))), np.arange(len(x))
        values[rows, left], values[rows, left + 1] = 1 - share, share
        return values

    @property
    def _form(self) -> PiecewiseForm:
        return PiecewiseForm(self.knots, 1)

    @property
    def null_dimension(self) -> int:
        return 2

    @property
    def _smoothness(self) -> Smoothness:
        return Smoothness(1, refusal='is piecewise linear, with no second derivative. Use bs="cr".')
