"""Special functions of each element.

The C library's exp and log take one number at a time. These are polynomials without branches, which
the compiler runs on several numbers at once. They are accurate to a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bayesgam.tape.kernels.registry import Count, Rows, inlined, kernel, ordered

# log 2 in two parts, of which the first times any exponent is exact.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023
_INTEGRAL = 2.0**_FRACTION_BITS  # a whole number added to this appears in its lowest bits
_SMALLEST_NORMAL = 2.0**-1022
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE_BITS = int(np.float64(1).view(np.int64))
_STIRLING_FROM = 10  # the argument from which Stirling's series is exact to rounding

# Coefficients, from the highest power down.
_EXPM1_SERIES = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_ATANH_SERIES = tuple(1 / n for n in range(21, 0, -2))
_BERNOULLI = {12: -691 / 2730, 10: 5 / 66, 8: -1 / 30, 6: 1 / 42, 4: -1 / 30, 2: 1 / 6}
_GAMMALN_SERIES = tuple(number / (n * (n - 1)) for n, number in _BERNOULLI.items())
_DIGAMMA_SERIES = tuple(number / n for n, number in _BERNOULLI.items())


@intrinsic
def _polynomial(typing_context: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule, unrolled, since a loop within a loop would not vectorize."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = builder.extract_value(arguments[0], 0)
        for k in range(1, len(coefficients)):
            product = builder.fmul(result, arguments[1], flags=["contract"])
            term = builder.extract_value(arguments[0], k)
            result = builder.fadd(product, term, flags=["contract"])
        return result

    return types.float64(coefficients, types.float64), generate


@intrinsic
def _reinterpret(typing_context: Any, x: Any) -> Any:
    """A float's bits as an integer, or the reverse."""
    other = types.int64 if x == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(other))

    return other(x), generate


@inlined
def _power_of_two(exponent: float) -> float:
    return _reinterpret(_reinterpret(exponent + (_INTEGRAL + _EXPONENT_BIAS)) << _FRACTION_BITS)


@inlined
def exp_of(x: float) -> float:
    """eˣ = 2ᵏ·eʳ, with |r| ≤ ½ log 2. The power is in two halves, so that it may overflow."""
    x = -750.0 if x < -750 else x
    x = 750.0 if x > 750 else x
    k = np.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    half = np.floor(k / 2)
    return (1 + r * _polynomial(_EXPM1_SERIES, r)) * _power_of_two(half) * _power_of_two(k - half)


@inlined
def log_of(x: float) -> float:
    """log x = k log 2 + 2 atanh((m − 1)/(m + 1)), where x = 2ᵏ·m and √½ ≤ m < √2."""
    is_tiny = x < _SMALLEST_NORMAL
    bits = _reinterpret(x * (_INTEGRAL if is_tiny else 1.0)) + (_ONE_BITS - _SQRT_HALF_BITS)
    m = _reinterpret((bits & ((1 << _FRACTION_BITS) - 1)) + _SQRT_HALF_BITS)
    biased = _reinterpret((bits >> _FRACTION_BITS) & 0x7FF | _reinterpret(_INTEGRAL)) - _INTEGRAL
    k = biased - _EXPONENT_BIAS - (_FRACTION_BITS * 1.0 if is_tiny else 0.0)
    s = (m - 1) / (m + 1)
    result = k * _LOG_2_HIGH + (2 * s * _polynomial(_ATANH_SERIES, s * s) + k * _LOG_2_LOW)
    result = result if x < np.inf else x
    result = -np.inf if x == 0 else result
    return np.nan if x < 0 else result


@inlined
def expm1_of(x: float) -> float:
    near_zero = x * _polynomial(_EXPM1_SERIES, x)
    elsewhere = exp_of(x) - 1
    return near_zero if abs(x) < math.log(2) / 2 else elsewhere


@inlined
def log1p_of(x: float) -> float:
    rounded = 1 + x
    lost = x - (rounded - 1)  # which matters only where the derivative is close to 1
    return log_of(rounded) + (lost * (1 - x) if abs(x) < 0.5 else 0.0)


@inlined
def _rising(x: float) -> tuple[float, float, float]:
    """Where Stirling's series starts, the product of x, x + 1, ... below that, and its slope."""
    product = 1.0
    slope = 0.0
    for k in range(_STIRLING_FROM // 2):
        pair = (x + 2 * k) * (x + (2 * k + 1))
        slope = slope * pair + product * (2 * x + (4 * k + 1))
        product *= pair
    if x < _STIRLING_FROM:
        return x + _STIRLING_FROM, product, slope
    return x, 1.0, 0.0


@inlined
def digamma_of(x: float) -> float:
    """For x above 0."""
    far, product, slope = _rising(x)
    inverse = 1 / far
    square = inverse * inverse
    series = square * _polynomial(_DIGAMMA_SERIES, square)
    return log_of(far) - inverse / 2 - series - slope / product


@ordered
def _reflected_digamma(x: float) -> float:
    return digamma_of(1 - x) - np.pi / np.tan(np.pi * x)


@kernel
def exp(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = exp_of(x[i])


@kernel
def expm1(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = expm1_of(x[i])


@kernel
def log(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = log_of(x[i])


@kernel
def log1p(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = log1p_of(x[i])


@kernel
def gammaln(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        far, product, _ = _rising(x[i])
        inverse = 1 / far
        series = inverse * _polynomial(_GAMMALN_SERIES, inverse * inverse)
        stirling = (far - 0.5) * (log_of(far) - 1) + (math.log(2 * math.pi) - 1) / 2 + series
        out[i] = stirling - log_of(product)
    for i in range(count):
        if x[i] < 0:
            out[i] = math.lgamma(x[i])


@kernel
def digamma(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = digamma_of(x[i])
    for i in range(count):
        if x[i] < 0:
            out[i] = _reflected_digamma(x[i])


@kernel
def log_ndtr(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        tail = math.erfc(abs(x[i]) / math.sqrt(2)) / 2
        if x[i] > 0:
            out[i] = math.log1p(-tail)
        elif x[i] > -37:
            out[i] = math.log(tail)
        else:  # the tail underflows, and Mills' ratio has an asymptotic series
            series = _polynomial((105.0, -15.0, 3.0, -1.0, 1.0), 1 / (x[i] * x[i]))
            out[i] = math.log(series / (-x[i] * math.sqrt(2 * math.pi))) - x[i] * x[i] / 2


@kernel
def arctan(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = math.atan(x[i])


@kernel
def sin(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = math.sin(x[i])
