"""The message MLP, fused: its hidden layer is never stored."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import (
    exp,
    flushed,
    matrix,
    normalize,
    normalize_backward,
    wide_vectors,
)

_RUN = 1024  # Values at a time, so that each hidden unit finds them in the first-level cache.


@kernel(vectorize=True)
def reweight(blocks: Any, messages: Any, weights: Any) -> Any:
    wide_vectors()
    result, p = np.empty_like(messages), np.empty(_RUN, messages.dtype)
    zero = messages.dtype.type(0)
    for block in range(len(blocks)):
        states, _, edges, first = blocks[block, :4]
        for state in range(states):
            row, end = min(state, weights.shape[1] - 1), first + (state + 1) * edges
            for start in range(end - edges, end, _RUN):
                ln_p, out, n = messages[start:], result[start:], min(_RUN, end - start)
                for i in range(n):
                    p[i], out[i] = exp(ln_p[i]), ln_p[i]
                for unit in range(weights.shape[2]):
                    slope, offset, gain = weights[0, row, unit], weights[1, row, unit], weights[2, row, unit]
                    for i in range(n):
                        hidden = slope * p[i] + offset
                        out[i] += gain * (zero if hidden < 0 else hidden)
        normalize(matrix(result, first, states, edges))
    return result


@kernel(vectorize=True)
def reweight_backward(
    blocks: Any, messages: Any, weights: Any, result: Any, gradient: Any
) -> tuple[Any, Any]:
    wide_vectors()
    to_messages, to_weights = np.empty_like(messages), np.zeros_like(weights)
    p, rise = np.empty(_RUN, messages.dtype), np.empty(_RUN, messages.dtype)
    zero = messages.dtype.type(0)
    for block in range(len(blocks)):
        states, _, edges, first = blocks[block, :4]
        before = normalize_backward(
            matrix(result, first, states, edges), matrix(gradient, first, states, edges)
        )
        for state in range(states):
            row = min(state, weights.shape[1] - 1)
            for start in range(0, edges, _RUN):
                at, n = first + state * edges + start, min(_RUN, edges - start)
                ln_p, out, g = messages[at:], to_messages[at:], before[state, start:]
                for i in range(n):
                    p[i], rise[i] = flushed(exp(ln_p[i])), zero
                for i in range(n):
                    g[i] = flushed(g[i])
                for unit in range(weights.shape[2]):
                    slope, offset, gain = weights[0, row, unit], weights[1, row, unit], weights[2, row, unit]
                    plain = moment = zero
                    for i in range(n):
                        flow = g[i] if slope * p[i] + offset > 0 else g[i] * zero
                        plain += flow
                        moment += flow * p[i]
                        rise[i] += flow * (gain * slope)
                    to_weights[0, row, unit] += gain * moment
                    to_weights[1, row, unit] += gain * plain
                    to_weights[2, row, unit] += slope * moment + offset * plain
                for i in range(n):
                    out[i] = g[i] + rise[i] * p[i]
    return to_messages, to_weights
