"""What a fit believes about the weights of the model's columns: a normal distribution, or draws."""

from functools import cached_property

import numpy as np

from bayesgam.assembly.likelihood import warp_derivatives, warp_mixing
from bayesgam.assembly.structure import Structure
from bayesgam.errors import ModelError
from bayesgam.linalg.arrow import Covariance, LowRank
from bayesgam.linalg.cells import CellInverse
from bayesgam.reml.estimate import Estimate
from bayesgam.sampling.draws import Draws
from bayesgam.state import Array

SIMULATED_DRAWS = 4000


class Belief:
    """`root` is a root of the covariance, where the belief is normal; draws are always there."""

    centre: Array
    hyper_centre: Array
    root: Array | None = None
    # With very many groups or regions, what the covariance has beyond that, and at which places.
    cell_covariance: CellInverse | None = None
    cell_places: Array = np.arange(0)
    shape: tuple[int, ...]  # chains and draws
    row_width: int  # about how many numbers it takes to hold one row, and to find its variance

    @property
    def weights(self) -> Array:
        """Columns by draws."""
        raise NotImplementedError

    @property
    def hyper(self) -> Array:
        """Draws by hyperparameters."""
        raise NotImplementedError

    @cached_property
    def covariance(self) -> Covariance:
        assert self.root is not None
        if self.cell_covariance is None:
            return self.root @ self.root.T
        return LowRank(self.cell_covariance, self.cell_places, self.root, self.root)


def _row_width(structure: Structure) -> int:
    """A sparse term has about as many entries in a row as a group has effects."""
    terms = [placed.term for placed in structure.placed]
    return sum(getattr(term, "width", 4) if term.is_sparse else term.size for term in terms)


class SampledBelief(Belief):
    def __init__(self, structure: Structure, draws: Draws) -> None:
        self.shape, count = draws.coefficients.shape[:2], draws.coefficients[..., 0].size
        self.row_width = _row_width(structure)
        flat = draws.coefficients.reshape(count, -1)
        self._weights = np.ascontiguousarray(structure.weights_of(flat).T)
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
        self._structure = structure
        self._beta = estimate.coefficients
        roots = estimate.sandwich or estimate
        self._root = roots.root
        self._scalar_root = roots.scalar_root
        self._own_columns = roots.root.shape[1]
        if unconditional:
            if estimate.correction is None:
                raise ModelError(
                    f"unconditional=True needs a fit by REML or ML, not by {estimate.method}."
                )
            self._root = np.hstack([roots.root, estimate.correction])
        self.centre = structure.weights_of(self._beta)
        self.hyper_centre = estimate.hyper
        self.root = self._root
        self.row_width = max(_row_width(structure), self._root.shape[1])
        if estimate.cells is not None:
            self.cell_covariance = estimate.cell_covariance
            self.cell_places = estimate.cells.ravel()
        if any(placed.warp for placed in structure.placed):
            jacobian, _ = warp_derivatives(structure, warp_mixing(structure), self._beta)
            self.root = jacobian @ self._root

    def _noise(self, generator: np.random.Generator) -> Array:
        """For half of the draws. The other half mirror them."""
        return generator.standard_normal((SIMULATED_DRAWS // 2, self._root.shape[1]))

    @cached_property
    def _weights(self) -> Array:
        generator, count = np.random.default_rng(0), SIMULATED_DRAWS // 2
        half = self._noise(generator) @ self._root.T
        if self.cell_covariance is not None:
            noise = generator.standard_normal((len(self.cell_places), count))
            half[:, self.cell_places] += self.cell_covariance.root_times(noise).T
        return self._structure.weights_of(self._beta + np.vstack([half, -half])).T

    @property
    def weights(self) -> Array:
        return self._weights

    @cached_property
    def _hyper(self) -> Array:
        held = np.broadcast_to(self.hyper_centre, (SIMULATED_DRAWS, len(self.hyper_centre)))
        if self._scalar_root is None:
            return held
        noise = self._noise(np.random.default_rng(0))[:, : self._own_columns]
        half = noise[:, -self._scalar_root.shape[1] :] @ self._scalar_root.T
        hyper = held.copy()
        hyper[:, self._structure.first_scalar :] += np.vstack([half, -half])
        return hyper

    @property
    def hyper(self) -> Array:
        return self._hyper
