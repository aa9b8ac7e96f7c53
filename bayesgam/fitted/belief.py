"""What a fit believes about the weights of the model's columns: a normal distribution, or draws."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.shaped_draws import within_shapes
from bayesgam.fitted.streams import Stream
from bayesgam.linalg.arrow import Covariance, LowRank
from bayesgam.linalg.cell_matrix import CellInverse
from bayesgam.observations.warped_likelihood import warp_derivatives, warp_mixing
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.structure.structure import Structure

SIMULATED_DRAWS = 4000
_STEP = 1e-5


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
    stream: Stream  # of all that is drawn beside the weights: new groups, times and responses
    hyper_covariance: Array | None = None  # of a mode, whose `hyper` holds the penalties still

    @property
    def column_weights(self) -> Array:
        """Columns by draws."""
        raise NotImplementedError

    @property
    def hyper(self) -> Array:
        """The hyperparameters, with a row for each draw."""
        raise NotImplementedError

    @cached_property
    def covariance(self) -> Covariance:
        assert self.root is not None
        if self.cell_covariance is None:
            return self.root @ self.root.T
        return LowRank(self.cell_covariance, self.cell_places, self.root, self.root)

    def covariance_times(self, columns: Array) -> Array:
        assert self.root is not None
        image = self.root @ (self.root.T @ columns)
        if self.cell_covariance is not None:
            image[self.cell_places] += self.cell_covariance @ columns[self.cell_places]
        return image

    @property
    def order(self) -> Array | slice:
        """The order in which users get the draws."""
        return slice(None)

    def mirrored_noise(self, purpose: str, width: int) -> Array:
        """For a mode: standard normal values with a mean of zero, as draws by `width`."""
        half = self.stream.generator(purpose).standard_normal((SIMULATED_DRAWS // 2, width))
        return np.vstack([half, -half])

    @cached_property
    def _population_roots(self) -> dict[Placed, Array]:
        return {}

    def population_roots(self, placed: Placed) -> Array:
        """A root of the covariance of one group's effects in a random term, for each draw."""
        if placed not in self._population_roots:
            self._population_roots[placed] = (
                population_root(placed, self.hyper)
                if self.hyper_covariance is None
                else self._uncertain_roots(placed, self.hyper_covariance)
            )
        return self._population_roots[placed]

    def _uncertain_roots(self, placed: Placed, hyper_covariance: Array) -> Array:
        """The covariance is taken as normal. A normal log τ would have a far too heavy tail."""
        values, vectors = np.linalg.eigh(hyper_covariance[np.ix_(placed.hyper, placed.hyper)])
        steps = np.zeros((len(values), len(self.hyper_centre)))
        steps[:, placed.hyper] = _STEP * vectors.T
        root = population_root(placed, self.hyper_centre)
        sds = np.maximum(np.linalg.norm(root, axis=1), 1e-300)  # whose units may lie far apart
        inverse = np.linalg.pinv(root / sds[:, None]) / sds
        up, down = (
            inverse @ population_root(placed, self.hyper_centre + sign * steps) for sign in (1, -1)
        )
        slopes = (up @ up.mT - down @ down.mT) / (2 * _STEP)
        moves = self.mirrored_noise(f"spread {placed.hyper}", len(values)) * np.sqrt(np.abs(values))
        ratios, axes = np.linalg.eigh(np.eye(root.shape[1]) + np.tensordot(moves, slopes, 1))
        # Both ends are cut alike, so that the mean stays at the estimate.
        return root @ (axes * np.sqrt(np.clip(ratios, 0, 2))[:, None]) @ axes.mT


def population_root(placed: Placed, hyper: Array) -> Array:
    """For rows of all hyperparameters."""
    assert placed.term.population is not None
    return placed.term.population.population_root(hyper[..., placed.hyper])


def _row_width(structure: Structure) -> int:
    """A sparse term has about as many entries in a row as a group has effects."""
    terms = [placed.term for placed in structure.placed]
    return sum(
        term.width if term.grouping else 4 if term.is_sparse else term.size for term in terms
    )


class SampledBelief(Belief):
    def __init__(self, structure: Structure, draws: Draws, stream: Stream) -> None:
        self.stream = stream
        self.shape = draws.coefficients.shape[:2]
        count = self.shape[0] * self.shape[1]
        self.row_width = _row_width(structure)
        flat = draws.coefficients.reshape(count, structure.size)
        self._column_weights = np.ascontiguousarray(structure.column_weights(flat).T)
        self._hyper = draws.hyper.reshape(count, draws.hyper.shape[-1])
        self.centre, self.hyper_centre = (
            self._column_weights.mean(axis=1),
            np.median(self._hyper, axis=0),
        )

    @property
    def column_weights(self) -> Array:
        return self._column_weights

    @property
    def hyper(self) -> Array:
        return self._hyper


class NormalBelief(Belief):
    """β|y ~ N(β̂, V) at the estimated hyperparameters. Under a shape, `root` is linearized."""

    shape = (1, SIMULATED_DRAWS)
    root: Array

    def __init__(
        self,
        structure: Structure,
        estimate: Estimate,
        unconditional: bool,
        stream: Stream,
        fingerprint: Callable[[], int],
    ) -> None:
        self._fingerprint = fingerprint
        self.stream = stream
        self.hyper_covariance = estimate.hyper_covariance
        self._structure = structure
        roots = estimate.sandwich or estimate
        self.root = roots.root
        self._scalar_root = roots.scalar_root
        self._root_columns = roots.root.shape[1]
        if unconditional:
            if estimate.correction is None:
                raise ModelError(
                    f"unconditional=True needs a fit by REML or ML, not by {estimate.method}."
                )
            self.root = np.hstack([roots.root, estimate.correction])
        self.centre = structure.column_weights(estimate.coefficients)
        self.hyper_centre = estimate.hyper
        self.row_width = max(_row_width(structure), self.root.shape[1])
        if estimate.cells is not None:
            self.cell_covariance = estimate.cell_covariance
            self.cell_places = estimate.cells.ravel()
            to_cells = estimate.cell_map
            self._cell_noise = len(self.cell_places) if to_cells is None else to_cells.shape[1]
        if any(placed.warp for placed in structure.placed):
            jacobian, _ = warp_derivatives(structure, warp_mixing(structure), estimate.coefficients)
            self.root = jacobian @ self.root

    @cached_property
    def order(self) -> Array:
        """A shuffle of the draws by the fit's rows, so that two modes' draws are independent.

        A table ignores the order, and so is the same for any two fits with the same estimates.
        """
        return self.stream.joint.generator("order", self._fingerprint()).permutation(
            SIMULATED_DRAWS
        )

    def _noise(self, generator: np.random.Generator) -> Array:
        """For half of the draws. The other half mirror them."""
        return generator.standard_normal((SIMULATED_DRAWS // 2, self.root.shape[1]))

    @cached_property
    def _column_weights(self) -> Array:
        generator, count = self.stream.joint.generator(), SIMULATED_DRAWS // 2
        half = self._noise(generator) @ self.root.T
        if self.cell_covariance is not None:
            noise = generator.standard_normal((self._cell_noise, count))
            half[:, self.cell_places] += self.cell_covariance.root_times(noise).T
        weights = (self.centre + np.vstack([half, -half])).T
        return within_shapes(self._structure, self.centre, self.root, weights)

    @property
    def column_weights(self) -> Array:
        return self._column_weights

    @cached_property
    def _hyper(self) -> Array:
        fixed = np.broadcast_to(self.hyper_centre, (SIMULATED_DRAWS, len(self.hyper_centre)))
        if self._scalar_root is None:
            return fixed
        noise = self._noise(self.stream.joint.generator())[:, : self._root_columns]
        half = noise[:, -self._scalar_root.shape[1] :] @ self._scalar_root.T
        hyper = fixed.copy()
        hyper[:, self._structure.first_scalar :] += np.vstack([half, -half])
        return hyper

    @property
    def hyper(self) -> Array:
        return self._hyper
