"""An exp and a log that LLVM can vectorise, and the power mean built on them.

Powers dominate the solvers' time, and a call into libm stops a loop from being vectorised.
Outcomes are arrays [node, point]: a mean runs over the nodes, and the loops over the points.
"""

import math

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import bits_of, float_of, integer, leaf, routine

# ln 2 in two parts; the first has few enough bits to be multiplied by an exponent exactly.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS, _TWO_TO_52_BITS = 0x3FF << 52, 0x433 << 52
_NEARLY_ZERO = 1e-4
_DIGITS = 5  # binary, so that whole exponents up to 31 need no log
_HUGE = math.exp(700.0)


@routine
def exp(x: float) -> float:
    """Return e^x to 1e-15. The argument is held within ±700, and NaN stays NaN.

    With x = twos · ln 2 + r, it is 2^twos times the Taylor series of e^r.
    """
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * (1 / math.log(2.0)) + _ROUNDER
    twos = shifted - _ROUNDER
    r = x - twos * _LN2_HIGH - twos * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = 1 / 2 + r * (1 / 6) + r2 * (1 / 24 + r * (1 / 120))
    middle = 1 / 720 + r * (1 / 5040) + r2 * (1 / 40320 + r * (1 / 362880))
    high = 1 / 3628800 + r * (1 / 39916800) + r2 * (1 / 479001600)
    power_of_two = float_of((bits_of(shifted) + 1023) << 52)
    return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * power_of_two


@routine
def log(x: float) -> float:
    """Return ln x to 1e-15. Zero gives -709; a negative number, infinity or NaN gives NaN.

    With x = 2^twos · m and s = (m − 1) / (m + 1), it is twos · ln 2 + 2 (s + s³/3 + s⁵/5 + ...).
    """
    # AVX2 cannot convert 64-bit integers, so the exponent is read as the last digits of 2^52.
    shifted = bits_of(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    twos = float_of((shifted >> 52) & 0xFFF | _TWO_TO_52_BITS) - (2.0**52 + 1023)
    mantissa = float_of((shifted & (2**52 - 1)) + _ROOT_HALF_BITS)  # between √½ and √2
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    low = 2 / 3 + s2 * (2 / 5) + s4 * (2 / 7 + s2 * (2 / 9))
    high = 2 / 11 + s2 * (2 / 13) + s4 * (2 / 15 + s2 * (2 / 17))
    result = twos * math.log(2.0) + (2.0 * s + s * s2 * (low + s4 * s4 * high))
    return result + 0.0 * x if x >= 0.0 else math.nan


@leaf
def raise_to(numbers: Floats, exponent: float) -> None:
    """Replace each number by exp(exponent · log(number)), with those functions' limits."""
    size = abs(exponent)
    if size < 1 << _DIGITS and size % 1.0 == 0.0:
        _raise_by_squaring(numbers, integer(size))  # type: ignore[arg-type]
        if exponent < 0.0:
            for i in range(len(numbers)):
                numbers[i] = 1.0 / numbers[i]
        return
    # Two long loops run faster than one that does both: each step then waits less on the last.
    for i in range(len(numbers)):
        numbers[i] = exponent * log(numbers[i])
    for i in range(len(numbers)):
        numbers[i] = exp(numbers[i])


@leaf
def _raise_by_squaring(numbers: Floats, exponent: int) -> None:
    for i in range(len(numbers)):
        square = numbers[i]
        power = 1.0 + 0.0 * square if square >= 0.0 else math.nan
        for digit in range(_DIGITS):
            used = -((exponent >> digit) & 1)  # a mask, since a branch would multiply the code
            power *= float_of(bits_of(square) & used | _ONE_BITS & ~used)
            square *= square
        power = 1.0 / _HUGE if power < 1.0 / _HUGE else power
        numbers[i] = _HUGE if power > _HUGE else power


@routine
def column_minima(outcomes: Floats) -> Floats:
    """Return the least number of each column."""
    least = np.empty(outcomes.shape[1])
    for i in range(len(least)):
        least[i] = outcomes[0, i]
    for row in range(1, len(outcomes)):
        for i in range(len(least)):
            outcome, before = outcomes[row, i], least[i]
            # Adding zero keeps LLVM from masking the write, which is slow on AMD processors.
            least[i] = (outcome if outcome < before else before) + 0.0
    return least


@routine
def relative_powers(outcomes: Floats, base: Floats, exponent: float) -> Floats:
    """Return (outcomes / base)^exponent, with one base for each column."""
    rows, columns = outcomes.shape
    inverse = np.empty(columns)
    for i in range(columns):
        inverse[i] = 1.0 / base[i]
    flat = np.empty(rows * columns)
    powers = flat.reshape(rows, columns)
    for row in range(rows):
        for i in range(columns):
            powers[row, i] = outcomes[row, i] * inverse[i]
    raise_to(flat, exponent)
    return powers


@routine
def weighted_sums(outcomes: Floats, weights: Floats) -> Floats:
    """Return the weighted sum of each column."""
    sums = np.zeros(outcomes.shape[1])
    for row in range(len(outcomes)):
        weight = weights[row]
        for i in range(len(sums)):
            sums[i] += weight * outcomes[row, i]
    return sums


@routine
def power_mean(outcomes: Floats, weights: Floats, exponent: float) -> Floats:
    """Return (Σ weight · outcome^exponent)^(1/exponent) for each column of positive outcomes.

    The weights are positive and sum to one. Outcomes are divided by their least first, so that no
    power overflows. The mean is continuous through an exponent of zero, the geometric mean.
    """
    least = column_minima(outcomes)
    if len(outcomes) == 1:
        return least
    if abs(exponent) < _NEARLY_ZERO:
        return _nearly_geometric_mean(outcomes, weights, exponent)
    means = weighted_sums(relative_powers(outcomes, least, exponent), weights)
    raise_to(means, 1.0 / exponent)
    for i in range(len(means)):
        means[i] *= least[i]
    return means


@routine
def _nearly_geometric_mean(outcomes: Floats, weights: Floats, exponent: float) -> Floats:
    """Expand the log of the power mean in its exponent, where the formula itself would cancel."""
    columns = outcomes.shape[1]
    first, second = np.zeros(columns), np.zeros(columns)
    for row in range(len(outcomes)):
        weight = weights[row]
        for i in range(columns):
            logged = log(outcomes[row, i])
            first[i] += weight * logged
            second[i] += weight * logged * logged
    for i in range(columns):
        first[i] = exp(first[i] + exponent / 2 * (second[i] - first[i] * first[i]))
    return first
