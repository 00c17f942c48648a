"""A one-hidden-layer MLP on columns, fused: its hidden layer is never stored."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import copy, exp, flushed, wide_vectors
from bpnn_lit.kernels.compiled.dense import RUN, activate_backward, add_dots, combine


@kernel(vectorize=True)
def correction(squash: Any, inputs: Any, weights: Any, biases: Any, gains: Any, offset: Any) -> Any:
    """`squash` is empty, or (shift, top, span) for top − span · sigmoid(result + shift)."""
    wide_vectors()
    count, one = inputs.shape[1], inputs.dtype.type(1)
    result, hidden = np.empty(count, inputs.dtype), np.empty((len(biases), RUN), inputs.dtype)
    for start in range(0, count, RUN):
        length = min(RUN, count - start)
        combine(hidden, 0, inputs, start, length, weights, biases, 0.0)
        combine(result.reshape(1, count), start, hidden, 0, length, gains, offset[0], -np.inf)
    if len(squash):
        shift, top, span = squash[0], squash[1], squash[2]
        for i in range(count):
            small = exp(-abs(result[i] + shift))
            result[i] = top - span * (one if result[i] + shift > 0 else small) / (one + small)
    return result


@kernel(vectorize=True)
def correction_backward(
    squash: Any, inputs: Any, weights: Any, biases: Any, gains: Any, offset: Any, result: Any, gradient: Any
) -> tuple[Any, ...]:
    wide_vectors()
    count, zero = inputs.shape[1], inputs.dtype.type(0)
    to_inputs, to_weights = np.empty_like(inputs), np.zeros_like(weights)
    to_biases, to_gains, to_offset = np.zeros_like(biases), np.zeros_like(gains), np.zeros_like(offset)
    hidden, flows = np.empty((len(biases), RUN), inputs.dtype), np.empty((len(biases), RUN), inputs.dtype)
    before, transposed = np.empty_like(gradient), weights.T.copy()
    copy(before, gradient)
    if len(squash):
        top, span = squash[1], squash[2]
        for i in range(count):
            before[i] *= (result[i] - top) * (result[i] - top + span) / span
    total = zero
    for i in range(count):
        before[i] = flushed(before[i])
        total += before[i]
    to_offset[0, 0] = total
    for start in range(0, count, RUN):
        g = before[start : start + RUN]
        combine(hidden, 0, inputs, start, len(g), weights, biases, 0.0)
        add_dots(to_gains, g.reshape(1, len(g)), hidden, 0, len(g))
        for unit in range(len(biases)):
            gain, flow = gains[0, unit], flows[unit]
            for i in range(len(g)):
                flow[i] = gain * g[i]
        activate_backward(
            inputs, start, len(g), transposed, hidden, flows, (to_inputs, to_weights, to_biases)
        )
    return to_inputs, to_weights, to_biases, to_gains, to_offset
