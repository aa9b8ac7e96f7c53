"""The special functions that Numba lacks."""

import math

import numpy as np

from bayesgam.sampling.kernels.algebra import compiled
from bayesgam.state import Array

_TERMS = 32
_TABLED = 200


@compiled
def softplus(x: float) -> float:
    return max(x, 0.0) + np.log1p(np.exp(-abs(x)))


@compiled
def digamma(x: float) -> float:
    total = 0.0
    while x < 12:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + np.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@compiled
def tweedie_series(tally: Array, log_scale: float, power: float) -> tuple[float, float, float]:
    """The twin of the family's series, summed over rows of amount, weight and exposure.

    It comes with its derivatives in log φ and the power.
    """
    shape, turn = (2 - power) / (power - 1), -1 / (power - 1) ** 2
    gammas, slopes = np.full(_TABLED, np.nan), np.empty(_TABLED)
    terms, own = np.empty(_TERMS), np.empty(_TERMS)
    total, by_phi, by_power = 0.0, 0.0, 0.0
    for row in range(len(tally)):
        log_y, weight = np.log(tally[row, 0]), tally[row, 1]
        log_phi = log_scale - np.log(tally[row, 2])
        base = log_y - np.log(power - 1) - log_phi
        log_z = shape * base - np.log(2 - power) - log_phi
        peak = np.exp((2 - power) * log_y - log_phi) / (2 - power)
        stride = np.floor(0.5 * np.sqrt(peak * (power - 1)) + 1)
        first, stride = max(np.floor(peak) - 14 * stride, 1.0), 1.0 if peak < 9 else stride
        top = -np.inf
        for k in range(_TERMS):
            count = first + stride * k
            place = int(count) if count < _TABLED else 0
            if not place or np.isnan(gammas[place]):
                gammas[place] = math.lgamma(count + 1) + math.lgamma(count * shape)
                slopes[place] = count * digamma(count * shape)
            terms[k], own[k] = count * log_z - gammas[place], slopes[place]
            top = max(top, terms[k])
        mass, counts, digammas = 0.0, 0.0, 0.0
        for k in range(_TERMS):
            share = np.exp(terms[k] - top) if terms[k] > top - 37 else 0.0
            mass, counts = mass + share, counts + share * (first + stride * k)
            digammas += share * own[k]
        by_log_z = turn * base - shape / (power - 1) + 1 / (2 - power)
        total += weight * (top + np.log(mass * stride))
        by_phi -= weight * (1 + shape) * counts / mass
        by_power += weight * (by_log_z * counts - turn * digammas) / mass
    return total, by_phi, by_power
