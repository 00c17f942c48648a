"""A dense layer with a relu, on a run of columns short enough to stay in the first-level cache."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import wide_vectors

RUN = 512


@kernel(vectorize=True, allocates=False, internal=True)
def combine(out: Any, rows: Any, start: int, weights: Any, bias: float, least: float) -> None:
    """out = max(bias + Σ_r weights[r] · rows[r, start:], least). Four rows at a time spares most stores."""
    wide_vectors()
    real, last = out.dtype.type, len(rows) - 1
    for row in range(0, len(rows), 4):
        a, b = rows[row, start:], rows[min(row + 1, last), start:]
        c, d = rows[min(row + 2, last), start:], rows[min(row + 3, last), start:]
        s, t = weights[row], weights[row + 1] if row + 1 <= last else real(0)
        u, v = (
            weights[row + 2] if row + 2 <= last else real(0),
            weights[row + 3] if row + 3 <= last else real(0),
        )
        floor = real(least if row + 3 >= last else -np.inf)
        for i in range(len(out)):
            total = (out[i] if row else real(bias)) + s * a[i] + t * b[i] + u * c[i] + v * d[i]
            out[i] = floor if total < floor else total


@kernel(vectorize=True, allocates=False, internal=True)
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


@kernel(vectorize=True, allocates=False, internal=True)
def activate(inputs: Any, start: int, count: int, weights: Any, biases: Any, hidden: Any) -> None:
    """Fill `count` columns of `hidden`, [units, RUN]."""
    for unit in range(len(biases)):
        combine(hidden[unit, :count], inputs, start, weights[unit], np.float64(biases[unit]), 0.0)


@kernel(vectorize=True, allocates=False, internal=True)
def activate_backward(
    inputs: Any, start: int, count: int, transposed: Any, hidden: Any, flows: Any, results: Any
) -> None:
    """Take `flows`, the gradient of `hidden`, to that of the inputs; add to the weights' and biases'."""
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
        combine(to_inputs[row, start : start + count], flows, 0, transposed[row], 0.0, -np.inf)
