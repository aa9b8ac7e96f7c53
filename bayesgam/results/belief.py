"""What a fit believes about the weights of the model's columns: a normal distribution, or draws."""

from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.assembly.likelihood import warp_slopes
from bayesgam.assembly.structure import Structure
from bayesgam.errors import ModelError
from bayesgam.reml.estimate import Estimate
from bayesgam.sampling.draws import Draws
from bayesgam.state import Array
from bayesgam.terms.arrow import LowRank, Square

SIMULATED_DRAWS = 4000


class Belief:
    """`root` is a root of the covariance, where the belief is normal; draws are always there."""

    centre: Array
    hyper_centre: Array
    root: Array | None = None
    own: Any = None  # what the covariance has beyond that, among very many groups or regions
    cells: Any = None  # their places
    shape: tuple[int, ...]  # chains and draws

    @property
    def weights(self) -> Array:
        """Columns by draws."""
        raise NotImplementedError

    @property
    def hyper(self) -> Array:
        """Draws by hyperparameters."""
        raise NotImplementedError

    @cached_property
    def covariance(self) -> Square:
        assert self.root is not None
        if self.own is None:
            return self.root @ self.root.T
        return LowRank(self.own, self.cells, self.root, self.root)


class SampledBelief(Belief):
    def __init__(self, structure: Structure, draws: Draws) -> None:
        self.shape, count = draws.coefficients.shape[:2], draws.coefficients[..., 0].size
        self._weights = structure.weights_of(draws.coefficients.reshape(count, -1)).T
        self._hyper = draws.hyper.reshape(count, draws.hyper.shape[-1])
        self.centre, self.hyper_centre = self._weights.mean(axis=1), np.median(self._hyper, axis=0)

    @property
    def weights(self) -> Array:
        return self._weights

    @property
    def hyper(self) -> Array:
        return self._hyper


class NormalBelief(Belief):
    """β|y ~ N(β̂, V) at the estimated hyperparameters. Under a shape, `root` is linearized."""

    shape = (1, SIMULATED_DRAWS)

    def __init__(self, structure: Structure, estimate: Estimate, unconditional: bool) -> None:
        self._structure, self._beta, self._root = structure, estimate.coefficients, estimate.root
        if unconditional:
            if estimate.correction is None:
                raise ModelError("unconditional=True needs a fit by REML or ML, not by GCV.")
            self._root = np.hstack([estimate.root, estimate.correction])
        self.centre, self.hyper_centre = structure.weights_of(self._beta), estimate.hyper
        self.root = self._root
        if estimate.cells is not None:
            self.own, self.cells = estimate.own, estimate.cells.ravel()
        for placed in structure.placed:
            if placed.warp:
                slopes = warp_slopes(structure, self._beta)[0][placed.places, None]
                self.root = self.root.copy()
                self.root[placed.places] = slopes * placed.warp.mixing @ self._root[placed.places]

    @cached_property
    def _weights(self) -> Array:
        generator, count = np.random.default_rng(0), SIMULATED_DRAWS // 2
        half = generator.standard_normal((count, self._root.shape[1])) @ self._root.T
        if self.own is not None:
            noise = generator.standard_normal((len(self.cells), count))
            half[:, self.cells] += self.own.root_times(noise).T
        return self._structure.weights_of(self._beta + np.vstack([half, -half])).T

    @property
    def weights(self) -> Array:
        return self._weights

    @property
    def hyper(self) -> Array:
        return np.broadcast_to(self.hyper_centre, (SIMULATED_DRAWS, len(self.hyper_centre)))
