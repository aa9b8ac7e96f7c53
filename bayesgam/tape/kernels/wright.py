"""Wright's function with its two derivatives, by its series (Dunn and Smyth 2005)."""

import math

import numpy as np

from bayesgam.state import Array
from bayesgam.tape.kernels.registry import Floats, after, kernel, ordered
from bayesgam.tape.kernels.special import digamma_of

_TABLED = 200  # terms whose gamma functions are kept from row to row
TABLE_SIZE = 5 * _TABLED
_MOST_TERMS = 64  # on each side of the peak
_NEGLIGIBLE = 37.0  # the fall in a term's log, beyond which it is lost in rounding
_LEAST_SHARE = math.exp(-_NEGLIGIBLE)
# Where all rows have one shape, the ratios of the first terms are tabled. They serve a row whose
# peak is at few events, unless z or the ratios would overflow.
_RATIOS, _FEW_EVENTS, _STEEP, _HUGE = 80, 20.0, 20.0, 500.0


@ordered
def _tabulate(
    j: float, place: int, shape: float, shapes: Array, logs: Array, slopes: Array
) -> None:
    shapes[place] = shape
    logs[place] = math.lgamma(j + 1) + math.lgamma(j * shape)
    slopes[place] = j * digamma_of(j * shape)


@ordered
def _by_ratios(
    z: float, centre: int, rises: Array, falls: Array, slopes: Array
) -> tuple[float, float, float]:
    """The sums of `log_wright`, with each term found from its neighbour and not by exp."""
    mass, by_log_z, by_shape = 1.0, 1.0 * centre, -slopes[centre]
    for step in (1, -1):
        ratios, factor = (rises, z) if step > 0 else (falls, 1 / z)
        j, share = centre + step, 1.0
        while 0 < j < _RATIOS and share > _LEAST_SHARE:
            share *= factor * ratios[j]
            mass += share
            by_log_z += share * j
            by_shape -= share * slopes[j]
            j += step
    return mass, by_log_z, by_shape


@kernel
def log_wright(count: int, out: Floats, log_z: Floats, shape: Floats) -> None:
    """Writes the values, their derivatives in log z, those in the shape, and then its table.

    It starts at the largest term, and walks down each side until the terms no longer count.
    Where their bell is wide, every `stride`-th term gives the same sum to rounding.
    """
    tabled_shapes = after(out, 3 * count)
    log_gammas = after(tabled_shapes, _TABLED)
    gamma_slopes = after(log_gammas, _TABLED)
    rises, falls = after(gamma_slopes, _TABLED), after(gamma_slopes, 2 * _TABLED)
    for place in range(_TABLED):
        tabled_shapes[place] = np.nan
    has_ratios = count > _RATIOS and shape[0] < _STEEP
    for i in range(count):
        has_ratios &= shape[i] == shape[0]
    for place in range(1, _RATIOS if has_ratios else 0):
        _tabulate(1.0 * place, place, shape[0], tabled_shapes, log_gammas, gamma_slopes)
        if place > 1:
            falls[place - 1] = np.exp(log_gammas[place] - log_gammas[place - 1])
            rises[place] = 1 / falls[place - 1]
    for i in range(count):
        peak = np.exp((log_z[i] - shape[i] * np.log(shape[i])) / (1 + shape[i]))
        stride = max(np.floor(np.sqrt(peak / (1 + shape[i])) / 2), 1.0)
        centre = np.floor(peak + 0.5) if peak > 1 else 1.0
        if has_ratios and peak < _FEW_EVENTS and log_z[i] > -_HUGE:
            sums = _by_ratios(np.exp(log_z[i]), int(centre), rises, falls, gamma_slopes)
            out[i] = centre * log_z[i] - log_gammas[int(centre)] + np.log(sums[0])
            out[count + i] = sums[1] / sums[0]
            out[2 * count + i] = sums[2] / sums[0]
            continue
        top = np.nan
        mass = by_log_z = by_shape = 0.0
        for side in range(2):
            for steps in range(side, _MOST_TERMS):
                j = centre + (-stride if side else stride) * steps
                if j < 1:
                    break
                place = int(j) if j < _TABLED else 0
                if place == 0 or tabled_shapes[place] != shape[i]:
                    _tabulate(j, place, shape[i], tabled_shapes, log_gammas, gamma_slopes)
                term = j * log_z[i] - log_gammas[place]
                top = top if steps else term
                if term < top - _NEGLIGIBLE:
                    break
                share = np.exp(term - top) if steps else 1.0
                mass += share
                by_log_z += share * j
                by_shape -= share * gamma_slopes[place]
        out[i] = top + np.log(mass * stride)
        out[count + i] = by_log_z / mass
        out[2 * count + i] = by_shape / mass
