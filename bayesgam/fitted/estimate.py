"""The record of a mode: its coefficients, hyperparameters and covariances."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.linalg.band import BandInverse
from bayesgam.linalg.cell_matrix import CellInverse
from bayesgam.linalg.cells import BlockInverse
from bayesgam.linalg.crossed import Crossing
from bayesgam.linalg.mapped import MappedInverse
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.state import Array, frozen

POOLED = "pooled"  # the kind that an observation model has by default, if it `pools_scores`


MOST_SCALAR_SD = 1.5  # on the scale of its link


LEAST_SD_RATIO = 1e-4  # of a sandwich's to the fit's own, below which it counts as zero


@frozen("sandwich")
class Sandwich:
    """What stands in for the `root` and the `scalar_root` of an estimate."""

    kind: str
    root: Array
    scalar_root: Array | None = None
    clusters: int = 0  # how many there are, unless each row is its own
    by: str = ""  # their name


@frozen("estimate")
class Estimate:
    """Covariances are held as roots R, with V = RRᵀ, so that variances are sums of squares."""

    method: str
    gamma: float
    score: float
    converged: bool
    steps: int
    coefficients: Array
    root: Array
    correction: Array | None  # a root of what smoothing uncertainty adds to V
    frequentist: Array
    hyper: Array
    hyper_covariance: Array | None
    edf: Array  # for each coefficient
    reference_edf: Array  # the diagonal of 2F − F², for tests
    corrected_edf: float  # for AIC
    criterion_scale: float  # φ as REML or ML has it, where `hyper` has the Pearson estimate
    # With very many groups or regions, V also has `cell_covariance` among the places in `cells`,
    # and `frequentist` omits those.
    cells: Array | None = None
    cell_roots: Array | None = None
    band_factor: Array | None = None
    # Where V takes in the uncertainty of the family's scalars: how they move with the last columns
    # of `root`.
    scalar_root: Array | None = None
    cell_precision: sparse.csr_array | None = None  # the inverse of `cell_covariance`, if general
    coefficient_priors: Array | None = None  # the means and the precisions of the normal ones
    sandwich: Sandwich | None = None  # a covariance that the tables use in the place of V
    # Such as a parameter on a bound: the heading in `check()`, whether it is ok, and a message.
    findings: tuple[tuple[str, bool, str], ...] = ()
    # Where `cell_precision` is inverted by iterations: its groupings, each as groups by effects.
    crossed_groupings: tuple[Array, ...] | None = None
    # For a response of a joint model, the fields above have the joint model's cells. This matrix
    # takes those to its own `cells`.
    cell_map: sparse.csr_array | None = None
    joint_border: int | None = None  # how many of that model's coefficients are no cells

    @cached_property
    def cell_covariance(self) -> CellInverse | None:
        inverse = self._cell_inverse()
        if inverse is None or self.cell_map is None:
            return inverse
        return MappedInverse(inverse, self.cell_map)

    def _cell_inverse(self) -> CellInverse | None:
        if self.cell_precision is not None and self.crossed_groupings:
            return Crossing(self.crossed_groupings).invert(self.cell_precision)
        if self.cell_precision is not None:
            return SparseInverse.of(self.cell_precision)
        if self.band_factor is not None:
            return BandInverse(np.asfortranarray(self.band_factor))
        return None if self.cell_roots is None else BlockInverse(self.cell_roots)
