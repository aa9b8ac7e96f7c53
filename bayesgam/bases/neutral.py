"""Each basis that keeps values of the training rows, restated so that it keeps none."""

from dataclasses import replace

import numpy as np
import scipy

from bayesgam.bases.base import Basis
from bayesgam.bases.bspline import CyclicPSpline
from bayesgam.bases.cubic import CubicSpline, CyclicCubicSpline
from bayesgam.bases.interpolant import Interpolant, interpolate
from bayesgam.bases.lattice import NODES, on_lattice
from bayesgam.bases.radial import RadialBasis
from bayesgam.bases.shrinkage import ShrunkThinPlate
from bayesgam.bases.tent import Tent
from bayesgam.bases.thin_plate import BareThinPlate, ThinPlate
from bayesgam.bases.wavelet import Wavelet
from bayesgam.errors import ModelError
from bayesgam.state import Array
from bayesgam.tables.rounding import rounded_outwards

_MOST_COVARIATES = 4  # of a lattice


class KeepsValues(ModelError):
    """A part of a term cannot do without values of the rows. The message says why, and the mend."""


def on_neutral_points(basis: Basis, points: Array | None) -> Basis:
    """Nearly the same functions, with no knot from the data. Any other basis comes back as it is.

    `points` are all the training values of the covariates, if those are known.
    """
    match basis:
        case ShrunkThinPlate():
            return replace(basis, inner=on_neutral_points(basis.inner, points))
        case BareThinPlate():
            spline = on_neutral_points(basis.spline, points)
            if isinstance(spline, Interpolant):
                return replace(spline, values=spline.values - basis.means)
            assert isinstance(spline, ThinPlate)
            return replace(basis, spline=spline)
        case RadialBasis():
            return _radial(basis, points)
        case CubicSpline() | CyclicCubicSpline() | CyclicPSpline():
            is_cyclic = basis.cycle is not None
            return interpolate(basis.evaluate, basis.knots, is_cyclic, is_regression_spline=True)
        case Tent():  # whose outer knots are no corners, and so can move
            low, high = rounded_outwards(basis.knots[0], basis.knots[-1])
            knots = np.array([low, *basis.knots[1:-1], high])
            return Interpolant(knots, basis.evaluate(knots[:, None]), degree=1)
        case Wavelet() if np.ptp(np.diff(basis.marks)) > 1e-6 * basis.step:
            raise KeepsValues("its cells follow the gaps between rows. Give it two knots=.")
    return basis


def _radial(basis: RadialBasis, points: Array | None) -> Basis:
    knots = basis.knots + basis.centre
    if knots.shape[1] == 1:
        return interpolate(basis.evaluate, knots[:, 0])
    if points is not None and not _are_among(knots, points):
        return basis
    if knots.shape[1] > _MOST_COVARIATES:
        raise KeepsValues("its knots are training rows. Give it knots= of your own.")
    if not isinstance(basis, ThinPlate) or basis.grid is None:
        return on_lattice(basis)
    # The grid gives the values at and around the data, which leaves the kernels those far away.
    # Seven digits of it are enough, and take half the room in a compressed file.
    grid = replace(basis.grid, coefficients=basis.grid.coefficients.astype("f4").astype(float))
    return on_lattice(replace(basis, grid=grid), NODES // 4)


def _are_among(knots: Array, points: Array) -> bool:
    """Whether any knot is a point of the data, as those that the user gave need not be."""
    units = np.ptp(points, axis=0)
    return bool(scipy.spatial.KDTree(points / units).query(knots / units)[0].min() < 1e-9)
