"""Branch-free scalar functions and the row operations built on them.

libm calls stop a loop from vectorising, so float32 uses polynomials, good to about one unit in the last
place. float64 is for checking, and uses libm.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.interface import LN_FLOOR

f32 = np.float32
_NEGLIGIBLE = 1e-17  # Products of smaller numbers are subnormal, and those take a hundred times as long.
_INLINE: Any = {"forceinline": True, "fastmath": {"contract"}, "error_model": "numpy"}


@intrinsic
def _wide_vectors(typing_context: Any) -> Any:
    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` takes only the attributes that it knows by name.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), mark


# Called first in a kernel, this lets it use AVX-512 where the CPU has it; LLVM otherwise stops at 256 bits.
wide_vectors: Any = _wide_vectors


def like(example: Any, value: float) -> Any:
    """`value` in the type of `example`. A bare Python constant would promote the loop to float64."""
    return type(example)(value)


def exp(x: Any) -> Any:
    """For x up to about 0."""
    return math.exp(x)


def log1p(y: Any) -> Any:
    """For y in [0, 1]."""
    return math.log1p(y)


@overload(like, jit_options=_INLINE)
def _like(example: Any, value: Any) -> Any:
    real = np.float32 if example == types.float32 else np.float64

    def cast(example: Any, value: Any) -> Any:
        return real(value)

    return cast


@overload(exp, jit_options=_INLINE)
def _exp(x: Any) -> Any:
    def polynomial(x: Any) -> Any:
        clamped = x if x > f32(-87.0) else f32(-87.0)
        power = np.floor(clamped * f32(1.442695041) + f32(0.5))
        r = clamped - power * f32(0.693359375) + power * f32(2.12194440e-4)  # ln 2 in two parts.
        series = f32(1 / 120) + r * (f32(1 / 720) + r * f32(1 / 5040))
        series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * (f32(1 / 24) + r * series))))
        scale = np.int32((np.int32(power) + 127) << 23).view(np.float32)
        return series * scale if x > f32(-87.0) else f32(0)

    def libm(x: Any) -> Any:
        return math.exp(x)

    return polynomial if x == types.float32 else libm


@register_jitable(**_INLINE)
def _twice_artanh(z: Any) -> Any:
    """ln((1 + z) / (1 − z)), for z within a third of 0."""
    w = z * z
    series = f32(2 / 7) + w * (f32(2 / 9) + w * (f32(2 / 11) + w * f32(2 / 12)))
    return z * (f32(2) + w * (f32(2 / 3) + w * (f32(2 / 5) + w * series)))


@overload(log1p, jit_options=_INLINE)
def _log1p(y: Any) -> Any:
    def polynomial(y: Any) -> Any:
        return _twice_artanh(y / (f32(2) + y))

    def libm(y: Any) -> Any:
        return math.log1p(y)

    return polynomial if y == types.float32 else libm


@kernel(vectorize=True, inline=True, internal=True)
def ln_ratio(x: Any, y: Any) -> Any:
    """ln((1 + x) / (1 + y)), in float32, for both in [0, 1]."""
    return _twice_artanh((x - y) / (f32(2) + x + y))


@kernel(vectorize=True, inline=True, internal=True)
def logaddexp(a: Any, b: Any) -> Any:
    larger = a if a > b else b
    return larger + log1p(exp(-abs(a - b))) if larger > -np.inf else larger


@kernel(vectorize=True, inline=True, internal=True)
def mix(previous: Any, update: Any, damping: Any) -> Any:
    zero = (previous == -np.inf) | (update == -np.inf)
    return like(update, -np.inf) if zero else update + damping * (previous - update)


@kernel(inline=True, internal=True)
def flushed(x: Any) -> Any:
    return like(x, 0.0) if abs(x) < like(x, _NEGLIGIBLE) else x


@kernel(inline=True, internal=True)
def _floored(x: Any) -> Any:
    return like(x, LN_FLOOR) if (x < LN_FLOOR) & (x > -np.inf) else x


@kernel(vectorize=True, inline=True, internal=True)
def normal_pair(a: Any, b: Any) -> tuple[Any, Any]:
    odds, zero = a - b, like(a, 0.0)
    excess = log1p(exp(-abs(odds)))
    first = a if a == -np.inf else _floored((zero if odds > 0 else odds) - excess)
    return first, b if b == -np.inf else _floored((zero if odds < 0 else -odds) - excess)


@kernel(inline=True, internal=True)
def matrix(flat: Any, first: int, rows: int, columns: int) -> Any:
    return flat[first : first + rows * columns].reshape(rows, columns)


@kernel(vectorize=True, allocates=False, internal=True)
def normalize(values: Any) -> None:
    """In place, over the first axis of [states, n]."""
    wide_vectors()
    states, n = values.shape
    if states == 2:
        first, second = values[0], values[1]
        for i in range(n):
            first[i], second[i] = normal_pair(first[i], second[i])
        return
    for i in range(n):
        largest = values[0, i]
        for state in range(1, states):
            largest = max(largest, values[state, i])
        if largest == -np.inf:
            continue
        total = 0.0
        for state in range(states):
            total += exp(values[state, i] - largest)
        excess = like(largest, math.log(total))
        for state in range(states):
            values[state, i] = _floored(values[state, i] - largest - excess)


@kernel(vectorize=True, internal=True)
def normalize_backward(result: Any, gradient: Any) -> Any:
    """The gradient before `normalize`, from its result and the gradient after it."""
    wide_vectors()
    states, n = result.shape
    if states == 2:
        before, zero = np.empty((2, n), result.dtype), result.dtype.type(0)
        for i in range(n):
            a, b = result[0, i], result[1, i]
            g = exp(b) * (gradient[0, i] if a > LN_FLOOR else zero)
            g -= exp(a) * (gradient[1, i] if b > LN_FLOOR else zero)
            before[0, i], before[1, i] = g, -g
        return before
    total, before = np.zeros(n, result.dtype), np.empty((states, n), result.dtype)
    for state in range(states):
        for i in range(n):
            g = gradient[state, i]
            total[i] += g if result[state, i] > LN_FLOOR else like(g, 0.0)
    for state in range(states):
        for i in range(n):
            g = gradient[state, i] - exp(result[state, i]) * total[i]
            before[state, i] = g if result[state, i] > LN_FLOOR else like(g, 0.0)
    return before


@kernel(vectorize=True, allocates=False, internal=True)
def add_products(out: Any, a: Any, b: Any, c: Any, d: Any) -> None:
    """out = ln(e^a e^b + e^c e^d), on rows."""
    wide_vectors()
    for i in range(len(out)):
        out[i] = logaddexp(a[i] + b[i], c[i] + d[i])


@kernel(vectorize=True, allocates=False, internal=True)
def product_backward(out: Any, gradient: Any, a: Any, b: Any, a_gradient: Any, b_gradient: Any) -> None:
    """Pass on the share of the gradient that belongs to the term e^a e^b of the sum e^out."""
    wide_vectors()
    for i in range(len(out)):
        share = gradient[i] * exp(a[i] + b[i] - out[i]) if out[i] > -np.inf else like(out[i], 0.0)
        a_gradient[i] += share
        b_gradient[i] += share


@kernel(vectorize=True, allocates=False, internal=True)
def copy(out: Any, source: Any) -> None:
    """numba's own slice assignment is slow to compile and to run."""
    for i in range(len(out)):
        out[i] = source[i]
