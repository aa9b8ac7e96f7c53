"""Leapfrog steps that follow the orbits of the standard normal exactly, for a wide model.

NUTS is exact under any force that is a function of the position, since it weights each point by the
true density. With the gradient times 1/cos²(a/2) as the force, a step of 2·sin(a/2) turns each
normal coordinate by the angle a, and loses no energy. Only what the whitening leaves is then an
error, where that of plain steps grows with the dimension. The force and the step must match, so the
angle is chosen by short trial runs, and not adapted by nutpie.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgam.sampling.nuts.compiled_density import CompiledDensity
from bayesgam.sampling.nuts.launch import Trace
from bayesgam.state import Array

# Three steps of 0.9 radians mix best. Longer ones would mirror the draws, and keep their size.
_ANGLES = (0.9, 0.75, 0.5, 0.35, 0.22, 0.15, 0.07)
_ENOUGH = 2.2  # radians in a trajectory
_DEEPEST = 4  # beyond which a few directions decide the steps, and need the U-turn to stop them
_TRIAL = {"tune": 30, "draws": 25, "chains": 2, "progress_bar": False}
_TRIAL_DEPTH = 3
_LEAST_CURVATURE = 0.25
_DAMPINGS = (0.6, 0.6, 0.3, 0.3, 0.15)  # of the attempts at a start
_NEAR = 0.4  # how far a start's gradient may be from ±1


class Orbits:
    """A density in `units` in which every coordinate has a spread of about 1."""

    def __init__(self, density: CompiledDensity) -> None:
        self.density = density
        self.units = np.ones(density.size)
        gradient = density(centre := density.start(0))[1]
        for place in range(density.first_whitened):
            moved = centre.copy()
            moved[place] += (step := 0.1 * (density.spread[place] or 1))
            curvature = (gradient[place] - density(moved)[1][place]) / step
            self.units[place] = np.fmax(curvature, _LEAST_CURVATURE) ** -0.5

    def options(self, angle: float) -> dict[str, Any]:
        """The arguments of `run_chains` that make each step turn by this angle."""
        forces = self.units / np.cos(angle / 2) ** 2
        compiled = self.density.for_nutpie(self.units, forces)
        return {
            "compiled": dataclasses.replace(compiled, initial_point_func=self.start),
            "step_size_adapt_method": str(2 * np.sin(angle / 2)),
            "step_size_jitter": 0.0,
        }

    @staticmethod
    def depth_for(angle: float) -> int | None:
        """The least depth that goes far enough, unless the steps are short.

        A trajectory that falls just short of its U-turn would otherwise be doubled for nothing.
        """
        depth = int(np.ceil(np.log2(1 + _ENOUGH / angle)))
        return depth if depth <= _DEEPEST else None

    def angle_for(self, target: float, run: Callable[..., Trace]) -> float | None:
        """The largest angle whose trial reaches the `target` acceptance rate and never diverges."""
        ceiling = np.inf
        for angle in _ANGLES:
            if angle > ceiling and angle != _ANGLES[-1]:
                continue
            depth = min(self.depth_for(angle) or _TRIAL_DEPTH, _TRIAL_DEPTH)
            trial = run(**self.options(angle), **_TRIAL, maxdepth=depth)
            rate = trial["mean_tree_accept"].mean()
            if rate >= target and not trial["diverging"].any():
                return angle
            # The share that is rejected falls as the angle's square, or a little faster.
            ceiling = 1.2 * angle * np.sqrt((1 - target) / (1 - min(rate, target)))
        return None

    def start(self, seed: int) -> Array:
        """A random point at which each element of the gradient is about ±1.

        nutpie takes its first mass matrix from that gradient, and fixed steps need it to be right.
        """
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], self.density.size)
        best, least_gap = self.density.start(seed), np.inf
        for damping in _DAMPINGS:
            point, gaps = self._approach(signs, damping)
            if gaps.max() < least_gap:
                best, least_gap = point, gaps.max()
            if least_gap < _NEAR:
                break
            signs[~(gaps < _NEAR)] *= -1  # a flat tail has no such gradient
        return best / self.units

    def _approach(self, signs: Array, damping: float) -> tuple[Array, Array]:
        """A point whose gradient is near minus the `signs`, and each element's distance from it."""
        point = self.density.point(self.density.centre) + self.units * signs
        for _ in range(int(6 / damping)):
            last, gaps = point, self.density(point)[1] * self.units + signs
            if not np.abs(gaps).max() >= _NEAR:
                break
            point = point + damping * self.units * gaps.clip(-2, 2)
        return last, np.abs(gaps)
