"""Splines on the sphere (Wendelberger 1981; Wahba 1981)."""

import math

import numpy as np
import scipy
from scipy.special import spence

from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.radial import RadialBasis, choose_knots, truncate
from bayesgam.bases.thin_plate import duchon_kernel
from bayesgam.bases.traits import Domain
from bayesgam.errors import DataError
from bayesgam.state import Array, frozen


@frozen("basis sos")
class SphericalSpline(RadialBasis):
    """bs="sos": s(latitude, longitude) in degrees.

    m=0 penalizes the squared Laplacian, m=1 to 4 are Wahba's pseudo-splines, and m=-1 and -2 are
    Duchon kernels of the chord.
    """

    order: int
    covariates = 2

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        if np.abs(x[:, 0]).max() > 90:
            raise DataError(
                f"{options.label}: the first covariate is the latitude, from -90 to 90 degrees, "
                f"but it reaches {x[np.abs(x[:, 0]).argmax(), 0]:g}. Write s(latitude, longitude)."
            )
        order = options.whole_order(0, 0, -2, 4)
        knots, k = choose_knots(x, options, 50, 3)
        constant = np.ones((len(knots), 1))
        weights, penalty = truncate(_kernel(knots, knots, order), constant, k, options.label)
        powers = np.zeros((1, 2), dtype=np.int64)
        return cls(np.zeros(2), knots, weights, powers, np.ones(1), order), [penalty]

    def kernel(self, x: Array) -> Array:
        return _kernel(x, self.knots, self.order)

    @property
    def _domain(self) -> Domain:
        return Domain("sphere")


def on_sphere(degrees: Array) -> Array:
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _kernel(a: Array, b: Array, order: int) -> Array:
    chord = scipy.spatial.distance.cdist(on_sphere(a), on_sphere(b))
    if order < 0:
        return duchon_kernel(chord**2, 3 + order)
    if order == 0:
        return 1 - np.pi**2 / 6 + spence(chord**2 / 4)
    # q_n = ∫₀¹ uⁿ (u² − c²u + c²)^(−½) du for chord c, by its three-term recurrence.
    square = chord**2
    before = np.log1p(2 / np.maximum(chord, 1e-300))
    current = 1 - chord + square * before / 2
    for n in range(2, order + 1):
        before, current = current, (1 + square * ((n - 0.5) * current - (n - 1) * before)) / n
    return (current - 1 / (order + 1)) / math.factorial(order) / (2 * np.pi)
