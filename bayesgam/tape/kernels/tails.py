"""The integral in the incomplete beta function, with its three derivatives."""

from bayesgam.autodiff.tails import NODES, WEIGHTS
from bayesgam.tape.kernels.registry import Floats, kernel, reordered
from bayesgam.tape.kernels.special import exp_of, expm1_of, log1p_of


@reordered
def _sums(a: float, total: float, x: float, reach: float) -> tuple[float, float, float, float]:
    value = by_a = by_total = by_x = 0.0
    for k in range(len(NODES)):
        step = reach * NODES[k]
        growth = expm1_of(step)
        log_ratio = log1p_of(x * growth)
        term = WEIGHTS[k] * exp_of(a * step - total * log_ratio)
        value += term
        by_a += term * step
        by_total -= term * log_ratio
        by_x -= term * growth / (1 + x * growth)
    return value, by_a, by_total, total * by_x


@kernel
def beta_integral(
    count: int, out: Floats, a: Floats, total: Floats, x: Floats, reach: Floats
) -> None:
    """Writes the values, and then their derivatives in a, in the total, and in x."""
    for i in range(count):
        value, by_a, by_total, by_x = _sums(a[i], total[i], x[i], reach[i])
        out[i] = value
        out[count + i] = by_a
        out[2 * count + i] = by_total
        out[3 * count + i] = by_x
