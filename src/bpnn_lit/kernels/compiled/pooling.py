"""The pooled head's first layer: a dense layer on each edge, summed into its variable and its factor."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.dense import RUN, activate_backward, combine
from bpnn_lit.kernels.interface import LARGEST_TERM


def stack_rows(first: Any, *parts: Any) -> Any:
    """`parts` are each step's features and Bethe terms, in turn."""
    return np.vstack([first, *(p.clip(-LARGEST_TERM, LARGEST_TERM) if p.ndim == 1 else p for p in parts)])


def stack_rows_backward(first: Any, *arguments: Any) -> list[Any]:
    *parts, _, gradient = arguments
    flows, row = [], len(first)
    for part in parts:
        flows.append(
            gradient[row] * (np.abs(part) < LARGEST_TERM)
            if part.ndim == 1
            else gradient[row : row + len(part)]
        )
        row += 1 if part.ndim == 1 else len(part)
    return flows


@kernel(vectorize=True)
def pool(
    runs: Any, edge_variable: Any, scales: Any, factors: int, inputs: Any, weights: Any, biases: Any
) -> tuple[Any, Any]:
    """`runs` has a row (first edge, first factor, count) for each short run of edges along one axis."""
    by_variable = np.zeros((len(weights), len(scales)), inputs.dtype)
    by_factor = np.zeros((len(weights), factors), inputs.dtype)
    hidden = np.empty((len(biases), RUN), inputs.dtype)
    for run in range(len(runs)):
        start, first_factor, count = runs[run]
        variable = edge_variable[start:]
        combine(hidden, 0, inputs, start, count, weights, biases, 0.0)
        for unit in range(len(weights)):
            given, to_factor, to_variable = hidden[unit], by_factor[unit, first_factor:], by_variable[unit]
            for i in range(count):
                to_factor[i] += given[i]
            for i in range(count):
                to_variable[variable[i]] += given[i]
    for unit in range(len(weights)):
        for v in range(len(scales)):
            by_variable[unit, v] *= scales[v]
    return by_variable, by_factor


@kernel(vectorize=True)
def pool_backward(
    runs: Any,
    edge_variable: Any,
    scales: Any,
    factors: int,
    inputs: Any,
    weights: Any,
    biases: Any,
    by_variable: Any,
    by_factor: Any,
    variable_gradient: Any,
    factor_gradient: Any,
) -> tuple[Any, Any, Any]:
    results = np.empty_like(inputs), np.zeros_like(weights), np.zeros_like(biases)
    hidden, flows = np.empty((len(biases), RUN), inputs.dtype), np.empty((len(biases), RUN), inputs.dtype)
    scaled, transposed = np.empty_like(variable_gradient), weights.T.copy()
    for unit in range(len(weights)):
        for v in range(len(scales)):
            scaled[unit, v] = variable_gradient[unit, v] * scales[v]
    for run in range(len(runs)):
        start, first_factor, count = runs[run]
        variable = edge_variable[start:]
        combine(hidden, 0, inputs, start, count, weights, biases, 0.0)
        for unit in range(len(weights)):
            flow, from_factor, from_variable = flows[unit], factor_gradient[unit, first_factor:], scaled[unit]
            for i in range(count):
                flow[i] = from_variable[variable[i]] + from_factor[i]
        activate_backward(inputs, start, count, transposed, hidden, flows, results)
    return results
