"""The whitening map and its adjoint."""

from typing import NamedTuple

import numpy as np

from bayesgam.sampling.kernels.algebra import (
    add_multiple,
    add_sparse,
    add_transposed,
    compiled,
    dot,
    invert_root,
    sum_of_logs,
    times_lower,
    times_upper,
)
from bayesgam.sampling.kernels.banded import BandArrays, band_times, band_transposed
from bayesgam.state import Array


class MapArrays(NamedTuple):
    # Start, stop, cell size, how many u it is coupled to, and the offsets of its cells, coupling
    # and rotation (or −1).
    stages: Array
    places: Array
    information: Array
    target: Array
    coupling: Array  # transposed
    rotations: Array
    slots: Array  # a slot among the cells and a feature of the prior, in the order of the slots
    weights: Array


@compiled
def forward(
    plan: MapArrays, band: BandArrays, features: Array, ratio: float, z: Array
) -> tuple[Array, Array, Array, float]:
    """The coefficients, each cell's L⁻ᵀ and mean, and the log Jacobian."""
    cells, upper = np.empty(len(plan.information)), np.zeros(len(plan.information))
    for i in range(len(cells)):
        cells[i] = ratio * plan.information[i]
    for t in range(len(plan.slots)):
        cells[plan.slots[t, 0]] += features[plan.slots[t, 1]] * plan.weights[t]
    u, mean, work, beta = np.empty(len(z)), np.zeros(len(z)), np.empty(len(z)), np.empty(len(z))
    log_jacobian, term = 0.0, np.int64(0)  # a literal would compile its callees twice
    for s in range(len(plan.stages)):
        start, stop, size, known, slot, coupled, turned = plan.stages[s]
        if 0 < term < len(band.spans) and start == band.spans[term, 0]:
            own, first = mean[start : band.spans[term, 1]], band.spans[term, 2]
            add_sparse(band.link_starts[first:], band.link_places, band.links, beta, own)
            band_transposed(band, term, own)
        count, own = stop - start, mean[start:stop]
        for i in range(count):
            own[i] = ratio * (plan.target[start + i] - own[i])
        for k in range(known):
            add_multiple(own, -ratio * u[k], plan.coupling[coupled + k * count :])
        if size == 1:
            _single_cells(cells[slot:], upper[slot:], own, z[start:], u[start:])
            log_jacobian += sum_of_logs(upper[slot : slot + count])
        else:
            for i in range(start, stop, size):
                log_jacobian -= invert_root(cells[slot:], upper[slot:], size)
                times_lower(upper[slot:], mean[i : i + size], work[:size])
                times_upper(upper[slot:], work[:size], mean[i : i + size])
                times_upper(upper[slot:], z[i : i + size], u[i : i + size])
                add_multiple(u[i : i + size], 1.0, mean[i:])
                slot += size * size
        if term < len(band.spans) and stop == band.spans[term, 1]:
            start = band.spans[term, 0]
            band_times(band, term, u[start:stop])
            term += 1
        own = u[start:stop]
        for i in range(len(own)):
            value = own[i] if turned < 0 else dot(own, plan.rotations[turned + i * count :])
            beta[plan.places[start + i]] = value
    return beta, upper, mean, log_jacobian


@compiled
def _single_cells(cells: Array, upper: Array, mean: Array, z: Array, u: Array) -> None:
    for i in range(len(mean)):
        upper[i] = sd = 1 / np.sqrt(cells[i])
        mean[i] *= sd * sd
        u[i] = mean[i] + sd * z[i]


@compiled
def backward(
    plan: MapArrays,
    band: BandArrays,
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
    t, term = len(plan.slots) - 1, len(band.spans) - 1
    for s in range(len(plan.stages) - 1, -1, -1):
        start, stop, size, known, first, coupled, turned = plan.stages[s]
        count, own = stop - start, by_u[start:stop]
        if term >= 0 and stop == band.spans[term, 1]:
            for i in range(band.spans[term, 0], stop):
                by_u[i] = by_beta[plan.places[i]]
            band_transposed(band, term, by_u[band.spans[term, 0] : stop])
        for i in range(count if term < 0 else 0):
            if turned < 0:
                own[i] += by_beta[plan.places[start + i]]
            else:
                row = plan.rotations[turned + i * count :]
                add_multiple(own, by_beta[plan.places[start + i]], row)
        for i in range(stop - size, start - 1, -size):
            slot = first + (i - start) * size
            if size == 1:
                by_z[i] = upper[slot] * by_u[i]
                by_target[i] = upper[slot] * by_z[i]
            else:
                times_lower(upper[slot:], by_u[i : i + size], by_z[i : i + size])
                times_upper(upper[slot:], by_z[i : i + size], by_target[i : i + size])
            while t >= 0 and plan.slots[t, 0] >= slot:
                if size == 1:
                    total = by_target[i] * mean[i] + 0.5 * upper[slot] ** 2 * (z[i] * by_z[i] + 1)
                else:
                    a, b = divmod(plan.slots[t, 0] - slot, size)
                    total, running = by_target[i + a] * mean[i + b], 0.0
                    for k in range(min(a, b), size):
                        entry = upper[slot + b * size + k]
                        half = 0.5 * by_z[i + k] * entry
                        total += upper[slot + a * size + k] * (
                            z[i + k] * (running + half) + 0.5 * entry
                        )
                        running += 2 * half
                by_features[plan.slots[t, 1]] -= total * plan.weights[t]
                by_ratio += total * plan.weights[t] * features[plan.slots[t, 1]]
                t -= 1
        by_ratio -= 0.5 * (dot(z[start:stop], by_z[start:]) + count)
        for k in range(known):
            by_u[k] -= ratio * dot(by_target[start:stop], plan.coupling[coupled + k * count :])
        if term >= 0 and start == band.spans[term, 0]:
            if term:
                own, links = by_target[start : band.spans[term, 1]], band.spans[term, 2]
                for i in range(len(own)):
                    own[i] *= -ratio
                band_times(band, term, own)
                add_transposed(band.link_starts[links:], band.link_places, band.links, own, by_beta)
            term -= 1
    return by_ratio
