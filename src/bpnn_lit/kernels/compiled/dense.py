"""A dense layer with a relu, on a run of columns short enough to stay in the first-level cache.

The products take two results and four rows at a time, which spares most loads and stores. Where the counts
do not divide, the last row stands in for the missing ones, and an odd result's partner is thrown away.
"""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import wide_vectors

RUN = 512


@kernel(vectorize=True, internal=True)
def combine(
    out: Any, first: int, rows: Any, start: int, count: int, weights: Any, biases: Any, least: float
) -> None:
    """out[:, first:] = max(biases + weights @ rows[:, start:], least), for `count` columns."""
    wide_vectors()
    real, last, spare = out.dtype.type, len(rows) - 1, np.empty(count, out.dtype)
    for unit in range(0, len(out), 2):
        other = min(unit + 1, len(out) - 1)
        upper, lower = out[unit, first:], out[other, first:] if other > unit else spare
        p, q, this, that = weights[unit], weights[other], biases[unit], biases[other]
        for i in range(count):
            upper[i], lower[i] = this, that
        for row in range(0, len(rows), 4):
            j, k, m = min(row + 1, last), min(row + 2, last), min(row + 3, last)
            a, b, c, d = rows[row, start:], rows[j, start:], rows[k, start:], rows[m, start:]
            on_b, on_c, on_d = real(j > row), real(k > j), real(m > k)
            s, t, u, v = p[row], on_b * p[j], on_c * p[k], on_d * p[m]
            w, x, y, z = q[row], on_b * q[j], on_c * q[k], on_d * q[m]
            floor = real(least if m == last else -np.inf)
            for i in range(count):
                this = upper[i] + s * a[i] + t * b[i] + u * c[i] + v * d[i]
                that = lower[i] + w * a[i] + x * b[i] + y * c[i] + z * d[i]
                upper[i], lower[i] = floor if this < floor else this, floor if that < floor else that


@kernel(vectorize=True, allocates=False, internal=True)
def add_dots(sums: Any, flows: Any, rows: Any, start: int, count: int) -> None:
    """sums += flows @ rows[:, start:].T, over `count` columns."""
    wide_vectors()
    last = len(rows) - 1
    for unit in range(0, len(flows), 2):
        p, q = flows[unit], flows[min(unit + 1, len(flows) - 1)]
        for row in range(0, len(rows), 4):
            a, b = rows[row, start:], rows[min(row + 1, last), start:]
            c, d = rows[min(row + 2, last), start:], rows[min(row + 3, last), start:]
            s = t = u = v = w = x = y = z = flows.dtype.type(0)
            for i in range(count):
                s, t, u, v = s + p[i] * a[i], t + p[i] * b[i], u + p[i] * c[i], v + p[i] * d[i]
                w, x, y, z = w + q[i] * a[i], x + q[i] * b[i], y + q[i] * c[i], z + q[i] * d[i]
            totals = s, t, u, v, w, x, y, z
            for place in range(8):
                if unit + place // 4 < len(flows) and row + place % 4 <= last:
                    sums[unit + place // 4, row + place % 4] += totals[place]


@kernel(vectorize=True, internal=True)
def activate_backward(
    inputs: Any, start: int, count: int, transposed: Any, hidden: Any, flows: Any, results: Any
) -> None:
    """Take `flows`, the gradient of `hidden`, to that of the inputs; add to the weights' and biases'."""
    wide_vectors()
    to_inputs, to_weights, to_biases = results
    for unit in range(len(hidden)):
        flow, active = flows[unit], hidden[unit]
        zero = total = flows.dtype.type(0)
        for i in range(count):
            flow[i] = flow[i] if active[i] > 0 else flow[i] * zero
            total += flow[i]
        to_biases[unit] += total
    add_dots(to_weights, flows, inputs, start, count)
    combine(to_inputs, start, flows, 0, count, transposed, np.zeros(len(inputs), inputs.dtype), -np.inf)
