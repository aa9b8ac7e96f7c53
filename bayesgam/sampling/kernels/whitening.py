"""The whitening map and its adjoint."""

from typing import NamedTuple

import numpy as np

from bayesgam.sampling.kernels.algebra import (
    add_multiple,
    compiled,
    dot,
    invert_root,
    times_lower,
    times_upper,
)
from bayesgam.sampling.kernels.prior import PriorArrays
from bayesgam.state import Array


class MapArrays(NamedTuple):
    stages: Array  # start, stop, cell size, and offsets of the cells, coupling and rotation (or −1)
    places: Array
    information: Array
    target: Array
    coupling: Array
    rotations: Array


@compiled
def forward(
    plan: MapArrays, prior: PriorArrays, features: Array, ratio: float, z: Array
) -> tuple[Array, Array, Array, float]:
    """The coefficients, each cell's L⁻ᵀ and mean, and the log Jacobian."""
    cells, upper = np.empty(len(plan.information)), np.zeros(len(plan.information))
    for i in range(len(cells)):
        cells[i] = ratio * plan.information[i]
    for t in range(len(prior.triplets)):
        cells[prior.triplets[t, 3]] += features[prior.triplets[t, 2]] * prior.weights[t]
    u, mean, work, beta = np.empty(len(z)), np.empty(len(z)), np.empty(len(z)), np.empty(len(z))
    log_jacobian = 0.0
    for s in range(len(plan.stages)):
        start, stop, size, slot, coupled, turned = plan.stages[s]
        for i in range(start, stop):
            mean[i] = ratio * (
                plan.target[i] - dot(u[:start], plan.coupling[coupled + (i - start) * start :])
            )
        for i in range(start, stop, size):
            if size == 1:
                upper[slot] = 1 / np.sqrt(cells[slot])
                log_jacobian += np.log(upper[slot])
                mean[i] /= cells[slot]
                u[i] = mean[i] + upper[slot] * z[i]
            else:
                log_jacobian -= invert_root(cells[slot:], upper[slot:], size)
                times_lower(upper[slot:], mean[i : i + size], work[:size])
                times_upper(upper[slot:], work[:size], mean[i : i + size])
                times_upper(upper[slot:], z[i : i + size], u[i : i + size])
                add_multiple(u[i : i + size], 1.0, mean[i:])
            slot += size * size
        for i in range(start, stop):
            row = turned + (i - start) * (stop - start)
            beta[plan.places[i]] = u[i] if turned < 0 else dot(u[start:stop], plan.rotations[row:])
    return beta, upper, mean, log_jacobian


@compiled
def backward(
    plan: MapArrays,
    prior: PriorArrays,
    features: Array,
    ratio: float,
    z: Array,
    upper: Array,
    mean: Array,
    by_beta: Array,
    by_z: Array,
    by_features: Array,
) -> float:
    """Carry the gradient in β, and the Jacobian's own, to z and the features; return it in log r.

    With v the gradient in z and c = L⁻ᵀv, the gradient in H is −c meanᵀ − L⁻ᵀ(Φ(z vᵀ) + I/2)L⁻¹,
    where Φ keeps the lower triangle and half the diagonal. Only the prior's entries are needed,
    since scaling r and the prior together leaves the mean alone.
    """
    by_u, by_target, by_ratio = np.zeros(len(z)), np.empty(len(z)), 0.0
    t = len(prior.triplets) - 1
    for s in range(len(plan.stages) - 1, -1, -1):
        start, stop, size, first, coupled, turned = plan.stages[s]
        for i in range(start, stop):
            if turned < 0:
                by_u[i] += by_beta[plan.places[i]]
            else:
                row = turned + (i - start) * (stop - start)
                add_multiple(by_u[start:stop], by_beta[plan.places[i]], plan.rotations[row:])
        for i in range(stop - size, start - 1, -size):
            slot = first + (i - start) * size
            if size == 1:
                by_z[i] = upper[slot] * by_u[i]
                by_target[i] = upper[slot] * by_z[i]
            else:
                times_lower(upper[slot:], by_u[i : i + size], by_z[i : i + size])
                times_upper(upper[slot:], by_z[i : i + size], by_target[i : i + size])
            while t >= 0 and prior.triplets[t, 3] >= slot:
                row, column = divmod(prior.triplets[t, 3] - slot, size)
                total, running = by_target[i + row] * mean[i + column], 0.0
                for k in range(min(row, column), size):
                    entry = upper[slot + column * size + k]
                    half = 0.5 * by_z[i + k] * entry
                    total += upper[slot + row * size + k] * (
                        z[i + k] * (running + half) + 0.5 * entry
                    )
                    running += 2 * half
                by_features[prior.triplets[t, 2]] -= total * prior.weights[t]
                by_ratio += total * prior.weights[t] * features[prior.triplets[t, 2]]
                t -= 1
        for i in range(start, stop):
            by_ratio -= 0.5 * (z[i] * by_z[i] + 1)
            add_multiple(
                by_u[:start], -ratio * by_target[i], plan.coupling[coupled + (i - start) * start :]
            )
    return by_ratio
