"""Norms of all the rows of a table at once, in logarithms.

A call to libm stops a loop from vectorising, so exp and log are series here, good to a few units in the
last place of a float64.
"""

import math

import numpy as np

from bpnn_lit.counter.stages.mini_buckets.products import Floats
from bpnn_lit.graph.simplify.compiled import helper, inlined

_DEEPEST = -700.0  # In nats. Smaller numbers are subnormal, and count as 0.
_LN_2, _REST_OF_LN_2 = (
    6.93147180369123816490e-01,
    1.90821492927058770002e-10,
)  # Multiples of the first are exact.
_ROUNDING = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in the lowest bits.
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_TERMS = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ARTANH_TERMS = tuple(2 / power for power in range(21, 0, -2))


@inlined
def exp(x: float) -> float:
    """For x up to 0. NaN gives 0."""
    rounded = np.float64(x / math.log(2) + _ROUNDING)
    power = rounded - _ROUNDING
    rest, series = x - power * _LN_2 - power * _REST_OF_LN_2, 0.0
    for term in _EXP_TERMS:
        series = series * rest + term
    scale = np.int64(rounded.view(np.int64) + 1023 << 52).view(np.float64)
    return float(series * scale) if x > _DEEPEST else 0.0


@inlined
def log(x: float) -> float:
    """For x from 1. It is finite for 0."""
    bits = np.float64(x).view(np.int64)
    power = bits - _ROOT_OF_HALF >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    ratio, series = (mantissa - 1) / (mantissa + 1), 0.0
    for term in _ARTANH_TERMS:
        series = series * (ratio * ratio) + term
    return float(np.int32(power) * math.log(2) + ratio * series)


@helper
def exponentiate(values: Floats) -> None:
    for place in range(len(values)):
        values[place] = exp(values[place])


@helper
def add_logs(norms: Floats, sums: Floats, power: float) -> None:
    """From each row's greatest term to its norm, given the sum of its terms' powers relative to that."""
    for row in range(len(norms)):
        norms[row] += log(sums[row]) / power


@helper
def ln_norms(terms: Floats, power: float, norms: Floats, scratch: Floats) -> None:
    """Set `norms`, [rows], to ln (Σ e^(power · term))^(1 / power). An infinite power takes the greatest.

    `terms` is [rows · states], and `scratch` has room for twice the rows.
    """
    rows = len(norms)
    states, sums, shares = len(terms) // rows, scratch[:rows], scratch[rows : 2 * rows]
    for row in range(rows):
        norms[row], sums[row] = -math.inf, 0.0
    for state in range(states):
        for row in range(rows):
            norms[row] = max(norms[row], terms[np.uint64(row * states + state)])
    if power == math.inf:
        return
    for state in range(states):
        for row in range(rows):
            shares[row] = power * (terms[np.uint64(row * states + state)] - norms[row])
        for row in range(rows):
            sums[row] += exp(shares[row])
    add_logs(norms, sums, power)
