"""Weighted replicas, a bit each in every row of their block, and their resampling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.stages.population_annealing.metropolis import LANES, WORDS
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.lanes import aligned_zeros, load, store


class Population(NamedTuple):
    """Replica r is bit r % 64 of word r % LANES // 64 in block r // LANES.

    Attributes:
        blocks: [blocks, literals, WORDS].
        weights, violations: [replicas]. The weights' mean is 1.
        offspring, parents, children, squares: [replicas], scratch for resampling.
    """

    blocks: NDArray[np.uint64]
    weights: NDArray[np.float64]
    violations: NDArray[np.float64]
    offspring: NDArray[np.int64]
    parents: NDArray[np.int64]
    children: NDArray[np.int64]
    squares: NDArray[np.uint64]

    @classmethod
    def empty(cls, blocks: int, literals: int) -> Population:
        rows = aligned_zeros(blocks * literals, WORDS, np.uint64).reshape(blocks, literals, WORDS)
        weights, violations = np.ones((2, blocks * LANES))
        offspring, parents, children = np.zeros((3, blocks * LANES), np.int64)
        squares = aligned_zeros(1, blocks * LANES, np.uint64)[0]
        return cls(rows, weights, violations, offspring, parents, children, squares)

    def states(self, replicas: NDArray[np.int64]) -> NDArray[np.int8]:
        """[replicas, variables] of 0 and 1."""
        # Whole words would take eight times the memory. Their bytes are little-endian.
        states = self.blocks.view(np.int8)[replicas // LANES, ::2, replicas % LANES // 8]
        states >>= (replicas % 8).astype(np.int8)[:, None]
        states &= 1
        return states


@in_place
def resample(population: Population, offset: float) -> None:
    """Systematically, and in place: a replica with no offspring makes way for another's copy."""
    weights, offspring, made = population.weights, population.offspring, 0
    for replica in range(len(weights)):
        offset += weights[replica]
        total = min(int(offset), len(weights)) if replica + 1 < len(weights) else len(weights)
        offspring[replica], weights[replica], made = total - made, 1.0, total
    parent = copies = 0
    for child in range(len(weights)):
        if not offspring[child]:
            while offspring[parent] < 2:
                parent += 1
            offspring[parent] -= 1
            population.parents[copies], population.children[copies] = _place(parent), _place(child)
            copies += 1
    for first in range(0, population.blocks.shape[1], 2 * 64):
        _copy(population, copies, first)


@helper
def _place(replica: int) -> int:
    """Of its word in `squares`, once they are transposed."""
    return replica // LANES * LANES + replica % 64 * WORDS + replica % LANES // 64


@helper
def _copy(population: Population, copies: int, first: int) -> None:
    """The values of 64 variables from the literal `first` on, which transposing puts in one word."""
    blocks, squares = population.blocks, population.squares
    rows = min((blocks.shape[1] - first) // 2, 64)
    for block in range(len(blocks)):
        for row in range(rows):
            store(squares, block * LANES + row * WORDS, load(blocks[block], (first + 2 * row) * WORDS, WORDS))
    _transpose(squares)
    for copy in range(copies):
        squares[population.children[copy]] = squares[population.parents[copy]]
    _transpose(squares)
    for block in range(len(blocks)):
        for row in range(rows):
            values = load(squares, block * LANES + row * WORDS, WORDS)
            store(blocks[block], (first + 2 * row) * WORDS, values)
            store(blocks[block], (first + 2 * row + 1) * WORDS, values ^ ~np.uint64(0))


@helper
def _transpose(squares: NDArray[np.uint64]) -> None:
    """Each square of 64 × 64 bits, by swapping its off-diagonal quarters, then theirs, and so on."""
    size, mask = 32, np.uint64(2**32 - 1)
    while size:
        shift = np.uint64(size)
        for pair in range(len(squares) // WORDS // 2):
            upper = (pair + (pair & -size)) * WORDS
            above, below = load(squares, upper, WORDS), load(squares, upper + size * WORDS, WORDS)
            change = (above >> shift ^ below) & mask
            store(squares, upper, above ^ change << shift)
            store(squares, upper + size * WORDS, below ^ change)
        size //= 2
        mask ^= mask << np.uint64(size)
