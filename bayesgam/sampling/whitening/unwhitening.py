"""The map from the sampler's coordinates z to the coefficients, for the PyMC model and the tape.

The function `whiten` computes its constants, and the module of that function gives the formula.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import BlockPrecision, Value, VectorOps
from bayesgam.sampling.whitening.cells.maps import apply_maps
from bayesgam.sampling.whitening.whiten import Whitening
from bayesgam.sampling.whitening.whitened_stage import WhitenedStage
from bayesgam.state import Array
from bayesgam.structure.design import Design


@dataclass(frozen=True)
class Bent:
    """What a map that is not linear makes of a stage's coefficients. See `shape_bends`."""

    coefficients: Value
    stand_ins: Value  # what the later stages are coupled to
    log_jacobian: Value


def unwhiten(
    ops: VectorOps,
    design: Design,
    whitening: Whitening,
    z: Value,
    hyper: Value,
    log_ratio: Value,
    bounded: Sequence[tuple[Array, Value]],
    bends: Sequence[Callable[[Value, Value], Bent]] = (),
) -> tuple[Value, Value]:
    """The standardized coefficients, and log|∂ coefficients/∂z|.

    `log_ratio` is the log of the pilot's φ over the present one. `bounded` has the coefficients
    that are sampled as they are. The first stages go through the `bends`, which take their
    coefficients and the penalties' features.
    """
    solver = _StageSolver(ops, design, z, hyper, log_ratio)
    if whitening.pilot.following is not None:
        first, model = design.structure.first_scalar, design.structure.observation_model
        at_pilot = model.loadings(NumericOps, whitening.pilot.hyper[first:])
        solver.moved_loadings = model.loadings(ops, hyper[first:]) - at_pilot
    parts = list(bounded)
    earlier = ops.concatenate([values for _, values in bounded])
    log_jacobian: Value = 0.0
    for stage, bend in zip(whitening.stages, bends, strict=False):
        bent = bend(solver.solve(stage, earlier), solver.features)
        earlier = ops.concatenate([earlier, bent.stand_ins])
        parts.append((stage.places, bent.coefficients))
        log_jacobian = log_jacobian + bent.log_jacobian
    for stage in whitening.stages[len(bends) :]:
        u = solver.solve(stage, earlier)
        earlier = ops.concatenate([earlier, u])
        parts.append((stage.places, u if stage.rotation is None else ops.dot(stage.rotation, u)))
    for step in whitening.cells:
        pull: Value = np.zeros(len(step.places))
        if not step.pull.is_zero:
            pull = step.pull(ops, ops.scatter(design.structure.size, parts))
            pull = apply_maps(ops, step.maps, pull, transposed=True)
        pieces = []
        start = 0
        for stage in step.stages:
            pieces.append(solver.solve(stage, earlier, pull[start : start + len(stage.places)]))
            start += len(stage.places)
        parts.append((step.places, apply_maps(ops, step.maps, ops.concatenate(pieces))))
        log_jacobian = log_jacobian + sum(each.log_determinant for each in step.maps)
    log_jacobian = log_jacobian - solver.log_determinant - whitening.size * log_ratio / 2
    beta = ops.scatter(design.structure.size, parts)
    # The level of a shared term may be far less certain than its sum with an intercept, which must
    # then follow its product with the loading. This shear has the Jacobian 1.
    for number, places, matrix in whitening.pilot.absorptions:
        taken = solver.moved_loadings[number] * ops.dot(matrix, beta - whitening.pilot.beta)
        beta = beta - ops.scatter(design.structure.size, [(places, taken)])
    return beta, log_jacobian


class _StageSolver:
    """Takes the stages in order, each with its share of z, and sums their log|L|.

    It factorizes H/r, in which the information is constant.
    """

    def __init__(
        self, ops: VectorOps, design: Design, z: Value, hyper: Value, log_ratio: Value
    ) -> None:
        self.ops = ops
        self.hyper = hyper
        self.features = design.precision.features(ops, hyper) * ops.exp(-log_ratio)
        self.z = z * ops.exp(-log_ratio / 2)
        self.used = 0
        self.moved_loadings: Value = None  # how far any loadings lie from the pilot's
        self.log_determinant: Value = 0.0

    def solve(self, stage: WhitenedStage, earlier: Value, pull: Value = 0.0) -> Value:
        """The u of the next stage, given the u of the `earlier` ones."""
        ops = self.ops
        z = self.z[self.used : self.used + len(stage.places)]
        self.used += len(stage.places)
        if stage.adjustment:
            z, log_stretch = stage.adjustment(ops, z, self.hyper, self.features)
            self.log_determinant = self.log_determinant - log_stretch
        target = stage.target - pull - ops.dot(stage.coupling, earlier[: stage.coupling.shape[1]])
        if self.moved_loadings is not None:
            slopes = np.ascontiguousarray(stage.targets[:, 1:])
            target = target + ops.dot(slopes, self.moved_loadings)
        loadings = stage.loadings
        if stage.profile:
            entries = stage.information + ops.dot(loadings, self.features)
            u, log_determinant = ops.solve_band(stage.profile, entries, target, z)
        elif stage.information.shape[1] == 1:
            precision = stage.information.ravel() + ops.dot(loadings, self.features)
            sd = precision**-0.5
            u = sd * (sd * target + z)
            log_determinant = ops.sum(ops.log(precision)) / 2
        else:
            blocks = BlockPrecision.of(stage.information, np.diff(loadings.indptr) > 0)
            prior = ops.dot(loadings[blocks.slots], self.features)
            u, log_determinant = ops.solve_blocks(blocks, prior, target, z)
        self.log_determinant = self.log_determinant + log_determinant
        return u
