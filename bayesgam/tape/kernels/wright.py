"""Wright's function with its two derivatives, by its series (Dunn and Smyth 2005)."""

import math

import numpy as np

from bayesgam.tape.kernels.registry import Floats, after, kernel
from bayesgam.tape.kernels.special import digamma_of

_TABLED = 200  # terms whose gamma functions are kept from row to row
TABLE_SIZE = 3 * _TABLED
_MOST_TERMS = 64  # on each side of the peak
_NEGLIGIBLE = 37.0  # the fall in a term's log, beyond which it is lost in rounding


@kernel
def log_wright(count: int, out: Floats, log_z: Floats, shape: Floats) -> None:
    """Writes the values, their derivatives in log z, those in the shape, and then its table.

    It starts at the largest term, and walks down each side until the terms no longer count.
    Where their bell is wide, every `stride`-th term gives the same sum to rounding.
    """
    tabled_shapes = after(out, 3 * count)
    log_gammas = after(tabled_shapes, _TABLED)
    gamma_slopes = after(log_gammas, _TABLED)
    for place in range(_TABLED):
        tabled_shapes[place] = np.nan
    for i in range(count):
        peak = np.exp((log_z[i] - shape[i] * np.log(shape[i])) / (1 + shape[i]))
        stride = max(np.floor(np.sqrt(peak / (1 + shape[i])) / 2), 1.0)
        centre = np.floor(peak + 0.5) if peak > 1 else 1.0
        top = np.nan
        mass = by_log_z = by_shape = 0.0
        for side in range(2):
            for steps in range(side, _MOST_TERMS):
                j = centre + (-stride if side else stride) * steps
                if j < 1:
                    break
                place = int(j) if j < _TABLED else 0
                if place == 0 or tabled_shapes[place] != shape[i]:
                    tabled_shapes[place] = shape[i]
                    log_gammas[place] = math.lgamma(j + 1) + math.lgamma(j * shape[i])
                    gamma_slopes[place] = j * digamma_of(j * shape[i])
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
