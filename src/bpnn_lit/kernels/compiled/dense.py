"""A dense layer with a relu, on a run of columns short enough to stay in the first-level cache."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import like, wide_vectors

RUN = 256


@kernel(vectorize=True, allocates=False)
def add_rows(out: Any, rows: Any, start: int, weights: Any, first: int, stride: int) -> None:
    """out += Σ_r weights[first + r · stride] · rows[r, start:]. Four rows at a time spares most stores."""
    wide_vectors()
    whole = len(rows) - len(rows) % 4
    for row in range(0, whole, 4):
        a, b, c, d = rows[row, start:], rows[row + 1, start:], rows[row + 2, start:], rows[row + 3, start:]
        at = first + row * stride
        s, t, u, v = weights[at], weights[at + stride], weights[at + 2 * stride], weights[at + 3 * stride]
        for i in range(len(out)):
            out[i] += s * a[i] + t * b[i] + u * c[i] + v * d[i]
    for row in range(whole, len(rows)):
        a, s = rows[row, start:], weights[first + row * stride]
        for i in range(len(out)):
            out[i] += s * a[i]


@kernel(vectorize=True, allocates=False)
def add_dots(sums: Any, rows: Any, start: int, flows: Any) -> None:
    """sums[r] += flows · rows[r, start:]."""
    wide_vectors()
    last = len(rows) - 1
    for row in range(0, len(rows), 4):
        a, b = rows[row, start:], rows[min(row + 1, last), start:]
        c, d = rows[min(row + 2, last), start:], rows[min(row + 3, last), start:]
        s = t = u = v = flows.dtype.type(0)
        for i in range(len(flows)):
            s, t, u, v = s + flows[i] * a[i], t + flows[i] * b[i], u + flows[i] * c[i], v + flows[i] * d[i]
        totals = s, t, u, v
        for place in range(min(4, len(rows) - row)):
            sums[row + place] += totals[place]


@kernel(vectorize=True, allocates=False)
def activate(inputs: Any, start: int, count: int, weights: Any, biases: Any, hidden: Any) -> None:
    """Fill `count` columns of `hidden`, [units, RUN]. `weights` is [units, inputs], flattened."""
    wide_vectors()
    for unit in range(len(biases)):
        out, bias = hidden[unit, :count], biases[unit]
        for i in range(count):
            out[i] = bias
        add_rows(out, inputs, start, weights, unit * len(inputs), np.int64(1))
        for i in range(count):
            out[i] = like(bias, 0.0) if out[i] < 0 else out[i]


@kernel(vectorize=True, allocates=False)
def activate_backward(
    inputs: Any, start: int, count: int, weights: Any, hidden: Any, flows: Any, results: Any
) -> None:
    """Take `flows`, the gradient of `hidden`, and add to those of the inputs, weights and biases."""
    wide_vectors()
    to_inputs, to_weights, to_biases = results
    for unit in range(len(hidden)):
        flow, active = flows[unit, :count], hidden[unit]
        zero = total = flows.dtype.type(0)
        for i in range(count):
            flow[i] = flow[i] if active[i] > 0 else flow[i] * zero
            total += flow[i]
        to_biases[unit] += total
        add_dots(to_weights[unit], inputs, start, flow)
    for row in range(len(inputs)):
        add_rows(to_inputs[row, start : start + count], flows, np.int64(0), weights, row, len(inputs))
