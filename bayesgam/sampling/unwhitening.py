"""The map from the sampler's coordinates z to the coefficients, for the PyMC model and the tape.

`whitening` gives the formula, and computes the constants that it needs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesgam.assembly.design import Design
from bayesgam.autodiff.ops import BlockPrecision, Value, VectorOps
from bayesgam.sampling.banded import BandedTerm
from bayesgam.sampling.whitening import WhitenedStage, Whitening
from bayesgam.state import Array


@dataclass(frozen=True)
class Bent:
    """What a map that is not linear makes of a stage's coefficients. See `shapes`."""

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
    """The working coefficients, and log|∂ coefficients/∂z|.

    `log_ratio` is log r, and `bounded` has the coefficients that are sampled as they are. The
    first stages go through the `bends`, which take their coefficients and the penalties' features.
    """
    solver = _StageSolver(ops, design, z, hyper, log_ratio)
    parts = list(bounded)
    earlier = ops.concatenate([values for _, values in bounded])
    log_jacobian: Value = 0.0
    for stage, bend in zip(whitening.stages, bends, strict=False):
        bent = bend(solver.solve(stage, earlier), solver.features)
        earlier = ops.concatenate([earlier, bent.stand_ins])
        parts.append((stage.places, bent.coefficients))
        log_jacobian = log_jacobian + bent.log_jacobian
    for stage in whitening.stages[len(bends) : whitening.plain]:
        u = solver.solve(stage, earlier)
        earlier = ops.concatenate([earlier, u])
        parts.append((stage.places, u if stage.rotation is None else ops.dot(stage.rotation, u)))
    for number, term in enumerate(whitening.banded):
        leading, rest = whitening.stages[whitening.plain + 2 * number :][:2]
        pull = _pull_of_links(ops, term, ops.scatter(design.structure.size, parts))
        v = ops.concatenate(
            [
                solver.solve(leading, earlier, pull[: term.map.leading]),
                solver.solve(rest, earlier, pull[term.map.leading :]),
            ]
        )
        turned = v - ops.dot(term.map.left, ops.dot(term.map.right.T, v))
        parts.append(
            (term.places, ops.band_solve(term.map.inverse.factor, turned, transposed=True))
        )
    bands = sum(term.map.inverse.log_determinant for term in whitening.banded)
    log_jacobian = log_jacobian - solver.log_determinant - (whitening.size * log_ratio + bands) / 2
    return ops.scatter(design.structure.size, parts), log_jacobian


def _pull_of_links(ops: VectorOps, term: BandedTerm, coefficients: Value) -> Value:
    """How far the coefficients of earlier banded terms lower this term's target."""
    if not term.links.nnz:
        return np.zeros(len(term.places))
    whitened = ops.band_solve(term.map.inverse.factor, ops.dot(term.links, coefficients))
    return whitened - ops.dot(term.map.right, ops.dot(term.map.left.T, whitened))


class _StageSolver:
    """Takes the stages in order, each with its share of z, and sums their log|L|.

    It factorizes H/r, in which the information is constant.
    """

    def __init__(
        self, ops: VectorOps, design: Design, z: Value, hyper: Value, log_ratio: Value
    ) -> None:
        self.ops = ops
        self.features = design.precision.features(ops, hyper) * ops.exp(-log_ratio)
        self.z = z * ops.exp(-log_ratio / 2)
        self.used = 0
        self.log_determinant: Value = 0.0

    def solve(self, stage: WhitenedStage, earlier: Value, pull: Value = 0.0) -> Value:
        ops = self.ops
        z = self.z[self.used : self.used + len(stage.places)]
        self.used += len(stage.places)
        target = stage.target - pull - ops.dot(stage.coupling, earlier[: stage.coupling.shape[1]])
        loadings = stage.loadings
        if stage.information.shape[1] == 1:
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
