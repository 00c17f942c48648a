"""The operations that the proposal network is written over, as counting runs them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.jit import kernel
from bpnn_lit.lanes import load, store

_LANES = 32  # Units of a dense layer that are summed at once, which covers the usual width.
_ADDED = 8  # Units of a row that are added at once; the usual width is a multiple of it.
_ROWS = 1024  # Three widths of these take 300 kB, which a second-level cache holds.


@kernel(vectorize=True, allocates=False, internal=True, inline=True)
def _four_rows(
    inputs: NDArray[np.float32], block: NDArray[np.float32], row: int, tile: NDArray[np.float32]
) -> None:
    """They share each load of the weights. Past the last row, that one repeats."""
    last, size = len(inputs) - 1, inputs.shape[1]
    second, third, fourth = min(row + 1, last), min(row + 2, last), min(row + 3, last)
    a = b = c = d = load(block, size * _LANES, _LANES)
    for place in range(size):
        weights = load(block, place * _LANES, _LANES)
        a, b = a + weights * inputs[row, place], b + weights * inputs[second, place]
        c, d = c + weights * inputs[third, place], d + weights * inputs[fourth, place]
    for own, sums in enumerate((a, b, c, d)):
        store(tile, own * _LANES, sums)


@kernel(vectorize=True)
def _dense(inputs: NDArray[np.float32], weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """Not BLAS, whose threads would fight those of a batch."""
    (count, size), width = inputs.shape, weights.shape[1]
    outputs = np.empty((count, width), np.float32)
    block, tile = np.zeros((size + 1, _LANES), np.float32), np.empty((4, _LANES), np.float32)
    for first in range(0, width, _LANES):
        units = min(_LANES, width - first)
        for place in range(size + 1):
            for unit in range(units):
                block[place, unit] = weights[place, first + unit]
        for row in range(0, count, 4):
            _four_rows(inputs, block, row, tile)
            for own in range(min(4, count - row)):
                target = outputs[row + own, first:]
                for unit in range(units):
                    target[unit] = tile[own, unit]
    return outputs


@kernel(vectorize=True)
def scatter(
    values: NDArray[np.float32], sources: NDArray[np.int32], targets: NDArray[np.int32], count: int
) -> NDArray[np.float32]:
    """[count, units] with each edge's source row added to its target row. `values` must be contiguous."""
    width = values.shape[1]
    sums, whole = np.zeros((count, width), np.float32), width - width % _ADDED
    for edge in range(len(sources)):
        source, target = np.uint32(sources[edge]), np.uint32(targets[edge])
        for unit in range(0, whole, _ADDED):
            place = target * width + unit
            store(sums, place, load(sums, place, _ADDED) + load(values, source * width + unit, _ADDED))
        for unit in range(whole, width):
            sums[target, unit] += values[source, unit]
    return sums


@kernel(vectorize=True)
def divide(sums: NDArray[np.float32], targets: NDArray[np.int32]) -> NDArray[np.float32]:
    """In place, each row by the number of edges that lead to it, if any do."""
    terms = np.zeros(len(sums), np.int32)
    for target in targets:
        terms[np.uint32(target)] += 1
    for row in range(len(sums)):
        divisor = np.float32(max(terms[row], 1))
        for unit in range(sums.shape[1]):
            sums[row, unit] /= divisor
    return sums


class CompiledOps:
    dense, join = staticmethod(_dense), staticmethod(np.concatenate)

    @staticmethod
    def by_rows(function: Callable[..., Any], *arrays: NDArray[Any]) -> NDArray[np.float32]:
        """A function that treats each row alone, on so few at a time that its temporaries stay in cache."""
        first = function(*(array[:_ROWS] for array in arrays))
        outputs = np.empty((len(arrays[0]), first.shape[1]), np.float32)
        outputs[:_ROWS] = first
        for row in range(_ROWS, len(outputs), _ROWS):
            outputs[row : row + _ROWS] = function(*(array[row : row + _ROWS] for array in arrays))
        return outputs

    @staticmethod
    def mean(values: Any, sources: NDArray[np.int32], targets: NDArray[np.int32], count: int) -> Any:
        return divide(scatter(np.ascontiguousarray(values), sources, targets, count), targets)

    @staticmethod
    def relu(values: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.maximum(values, 0, out=values)

    @staticmethod
    def take(values: NDArray[np.float32], rows: NDArray[Any]) -> NDArray[np.float32]:
        return values.take(rows, 0)
