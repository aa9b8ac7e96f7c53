"""The integral in the incomplete beta function, with its three derivatives."""

from bayesgam.tape.kernels.registry import Floats, after, kernel
from bayesgam.tape.kernels.special import exp_of, expm1_of, log1p_of

VECTORS = 7  # that the kernel writes


@kernel
def beta_integral(
    count: int,
    out: Floats,
    size: int,
    nodes: Floats,
    weights: Floats,
    a: Floats,
    total: Floats,
    x: Floats,
    reach: Floats,
) -> None:
    """Writes the values, their derivatives in a, in the total and in x, and then its scratch work.

    Each function has a short loop of its own, in which the processor overlaps the rows.
    """
    by_a = after(out, count)
    by_total = after(by_a, count)
    by_x = after(by_total, count)
    growth = after(by_x, count)
    log_ratio = after(growth, count)
    term = after(log_ratio, count)
    for i in range(4 * count):
        out[i] = 0.0
    for k in range(size):
        node, weight = nodes[k], weights[k]
        for i in range(count):
            growth[i] = expm1_of(node * reach[i])
        for i in range(count):
            log_ratio[i] = log1p_of(x[i] * growth[i])
        for i in range(count):
            term[i] = weight * exp_of(a[i] * node * reach[i] - total[i] * log_ratio[i])
        for i in range(count):
            out[i] += term[i]
            by_a[i] += term[i] * node * reach[i]
            by_total[i] -= term[i] * log_ratio[i]
        for i in range(count):
            by_x[i] -= term[i] * total[i] * growth[i] / (1 + x[i] * growth[i])
