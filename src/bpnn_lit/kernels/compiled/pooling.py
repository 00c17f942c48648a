"""The pooled head's first layer: a dense layer on each edge, summed into its variable and its factor."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.dense import RUN, activate, activate_backward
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
    edge_variable: Any, edge_factor: Any, scales: Any, factors: int, inputs: Any, weights: Any, biases: Any
) -> tuple[Any, Any]:
    by_variable = np.zeros((len(weights), len(scales)), inputs.dtype)
    by_factor = np.zeros((len(weights), factors), inputs.dtype)
    hidden = np.empty((len(biases), RUN), inputs.dtype)
    for start in range(0, len(edge_variable), RUN):
        variable, factor = edge_variable[start : start + RUN], edge_factor[start:]
        activate(inputs, start, len(variable), weights.ravel(), biases, hidden)
        for unit in range(len(weights)):
            for i in range(len(variable)):
                by_variable[unit, variable[i]] += hidden[unit, i]
                by_factor[unit, factor[i]] += hidden[unit, i]
    for unit in range(len(weights)):
        for v in range(len(scales)):
            by_variable[unit, v] *= scales[v]
    return by_variable, by_factor


@kernel(vectorize=True)
def pool_backward(
    edge_variable: Any,
    edge_factor: Any,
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
    results = np.zeros_like(inputs), np.zeros_like(weights), np.zeros_like(biases)
    hidden, flows = np.empty((len(biases), RUN), inputs.dtype), np.empty((len(biases), RUN), inputs.dtype)
    for start in range(0, len(edge_variable), RUN):
        variable, factor = edge_variable[start : start + RUN], edge_factor[start:]
        activate(inputs, start, len(variable), weights.ravel(), biases, hidden)
        for i in range(len(variable)):
            v, f = variable[i], factor[i]
            for unit in range(len(weights)):
                flows[unit, i] = variable_gradient[unit, v] * scales[v] + factor_gradient[unit, f]
        activate_backward(inputs, start, len(variable), weights.ravel(), hidden, flows, results)
    return results
