"""Metropolis sweeps on a block of replicas, a byte each, so that one vector instruction moves dozens."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.random_numbers import uniform
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.simplify.compiled import in_place, inlined
from bpnn_lit.lanes import BYTES, aligned_zeros, load, splat, store, widen

LANES = 2 * BYTES
WIDEST = 127  # A byte counts the true literals of a clause, and the changes of so many clauses at a time.
_QUANTILES = 1 << 16  # Moves that are rarer than one in this many are never made, and never matter.


class Sweeper(NamedTuple):
    """A formula by its literals, and room for one block.

    Attributes:
        uses: the clauses that hold each literal; those of literal l are from use_starts[l] on.
        fields: [variables] ln of the weight of true over that of false.
        noise: shuffled quantiles of the exponential distribution. A move reads a run of them, from anywhere.
        true_counts: [clauses, LANES].
    """

    use_starts: NDArray[np.int64]
    uses: NDArray[np.uint32]
    fields: NDArray[np.float32]
    noise: NDArray[np.float32]
    random: NDArray[np.uint64]
    true_counts: NDArray[np.int8]

    @classmethod
    def of(cls, clauses: Clauses, rng: np.random.Generator) -> Sweeper:
        noise = -np.log((rng.permutation(_QUANTILES) + 0.5) / _QUANTILES)
        return cls(
            *clauses.occurrences,
            (clauses.ln_weights[::2] - clauses.ln_weights[1::2]).astype(np.float32),
            np.append(noise, noise[:LANES]).astype(np.float32),
            np.array([rng.integers(2**63)], np.uint64),
            aligned_zeros(len(clauses.widths), LANES, np.int8),
        )


@in_place
def move_block(
    sweeper: Sweeper,
    population: NDArray[np.int8],
    parents: NDArray[np.int64],
    block: NDArray[np.int8],
    beta: float,
    sweeps: int,
    violations: NDArray[np.int32],
) -> None:
    """Fill a block with these replicas of the population, if any are given, and sweep it.

    Args:
        population: [blocks, variables, LANES] of 0 and 1.
        violations: [LANES], for the result.
    """
    if len(parents):
        _gather(population, parents, block)
        _count_true(sweeper, block)
    for _ in range(sweeps):
        for variable in range(len(block)):
            _try_flip(sweeper, block, variable, np.float32(beta))
    total = splat(np.int32(0), LANES)
    for clause in range(len(sweeper.true_counts)):
        total += widen(load(sweeper.true_counts, clause * LANES, LANES) == np.int8(0), np.int32)
    store(violations, 0, total)


@inlined
def _gather(population: NDArray[np.int8], parents: NDArray[np.int64], block: NDArray[np.int8]) -> None:
    for variable in range(len(block)):
        for lane in range(LANES):
            parent = np.uint64(parents[lane])
            block[variable, lane] = population[
                parent // np.uint64(LANES), variable, parent % np.uint64(LANES)
            ]


@inlined
def _count_true(sweeper: Sweeper, block: NDArray[np.int8]) -> None:
    for clause in range(len(sweeper.true_counts)):
        store(sweeper.true_counts, clause * LANES, splat(np.int8(0), LANES))
    for variable in range(len(block)):
        values = load(block, variable * LANES, LANES)
        _add_to_counts(sweeper, 2 * variable, values)
        _add_to_counts(sweeper, 2 * variable + 1, values ^ np.int8(1))


@inlined
def _add_to_counts(sweeper: Sweeper, literal: int, change: Any) -> None:
    for clause in sweeper.uses[sweeper.use_starts[literal] : sweeper.use_starts[literal + 1]]:
        store(sweeper.true_counts, clause * LANES, load(sweeper.true_counts, clause * LANES, LANES) + change)


@inlined
def _relying_on(sweeper: Sweeper, literal: int, values: Any) -> Any:
    """How many of a literal's clauses have no other true literal. `values` are its own."""
    total, end = splat(np.float32(0), LANES), sweeper.use_starts[literal + 1]
    for first in range(sweeper.use_starts[literal], end, WIDEST):
        part = splat(np.int8(0), LANES)
        for clause in sweeper.uses[first : min(first + WIDEST, end)]:
            part += widen(load(sweeper.true_counts, clause * LANES, LANES) == values, np.int8)
        total += widen(part, np.float32)
    return total


@inlined
def _try_flip(sweeper: Sweeper, block: NDArray[np.int8], variable: int, beta: np.float32) -> None:
    values = load(block, variable * LANES, LANES)
    relying = _relying_on(sweeper, 2 * variable, values) - _relying_on(
        sweeper, 2 * variable + 1, values ^ np.int8(1)
    )
    sign = values + values - np.int8(1)
    loss = (relying * beta + sweeper.fields[variable]) * widen(sign, np.float32)
    noise = load(sweeper.noise, int(uniform(sweeper.random) * _QUANTILES), LANES)
    flips = widen(loss < noise, np.int8)
    flipped = values ^ flips
    store(block, variable * LANES, flipped)
    _add_to_counts(sweeper, 2 * variable, flipped - values)
    _add_to_counts(sweeper, 2 * variable + 1, values - flipped)
