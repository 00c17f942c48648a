"""Metropolis sweeps on a block of replicas, a bit each: multi-spin coding (Creutz, Jacobs and Rebbi, 1979).

A block has a row of bits for each literal. One instruction then evaluates a literal in 512 replicas, and a
count is a few such rows, one for each binary digit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.random_numbers import uniform
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import offsets_of
from bpnn_lit.graph.simplify.compiled import helper, inlined
from bpnn_lit.lanes import BYTES, aligned_zeros, bits_of, load, splat, store, truths_of, widen

WORDS, LANES = BYTES // 8, BYTES * 8
_DIGITS = 5  # Of a count in registers. Most variables are in fewer clauses than these can count.
_QUANTILES = 1 << 16  # Moves that are rarer than one in this many are never made, and never matter.
_ALL = np.uint64(2**64 - 1)
Block = NDArray[np.uint64]  # [literals, WORDS]


class Sweeper(NamedTuple):
    """A formula as groups of literals: for each use of a literal the rest of its clause, then the clauses.

    Attributes:
        use_starts: [literals + 1] the first group of each literal's uses.
        group_starts, members: the literals of each group, as their places in a block.
        fields: [variables] ln of the weight of true over that of false.
        noise: shuffled quantiles of the exponential distribution. A move reads a run of them, from anywhere.
        digits, counts: scratch, [_DIGITS, WORDS] and [LANES].
    """

    use_starts: NDArray[np.int64]
    group_starts: NDArray[np.uint32]
    members: NDArray[np.uint32]
    fields: NDArray[np.float32]
    noise: NDArray[np.float32]
    random: NDArray[np.uint64]
    digits: NDArray[np.uint64]
    counts: NDArray[np.float32]

    @classmethod
    def of(cls, clauses: Clauses, rng: np.random.Generator) -> Sweeper:
        # Clauses of one width come together, which makes the loops over them predictable.
        uses = np.lexsort((clauses.widths[clauses.owners], clauses.literals))
        owners = clauses.owners[uses]
        sizes = clauses.widths[owners] - 1
        edges = np.arange(sizes.sum()) + np.repeat(clauses.starts[owners] - offsets_of(sizes)[:-1], sizes)
        edges += edges >= np.repeat(uses, sizes)
        noise = -np.log((rng.permutation(_QUANTILES) + 0.5) / _QUANTILES)
        return cls(
            offsets_of(np.bincount(clauses.literals, minlength=len(clauses.ln_weights))),
            offsets_of(np.append(sizes, clauses.widths)).astype(np.uint32),
            WORDS * np.append(clauses.literals[edges], clauses.literals).astype(np.uint32),
            (clauses.ln_weights[::2] - clauses.ln_weights[1::2]).astype(np.float32),
            np.append(noise, noise[:LANES]).astype(np.float32),
            np.array([rng.integers(2**63)], np.uint64),
            aligned_zeros(_DIGITS, WORDS, np.uint64),
            aligned_zeros(1, LANES, np.float32)[0],
        )


@helper
def randomise(sweeper: Sweeper, block: Block) -> None:
    """Draw each variable by its own weights."""
    for variable in range(len(sweeper.fields)):
        rarity = np.float32(np.logaddexp(0.0, -sweeper.fields[variable]))
        first = int(uniform(sweeper.random) * _QUANTILES)
        for word in range(WORDS):
            false = bits_of(load(sweeper.noise, first + 64 * word, 64) < rarity)
            block[2 * variable, word], block[2 * variable + 1, word] = ~false, false


@helper
def sweep(sweeper: Sweeper, block: Block, beta: np.float32) -> None:
    for variable in range(len(sweeper.fields)):
        first, middle, last = sweeper.use_starts[2 * variable : 2 * variable + 3]
        _count(sweeper, block, first, middle, last)
        # The ln odds of true: each clause that only true would satisfy adds β, and likewise for false.
        offset = sweeper.fields[variable] - beta * np.float32(last - middle)
        start = int(uniform(sweeper.random) * _QUANTILES)
        for word in range(WORDS):
            ln_odds = load(sweeper.counts, 64 * word, 64) * beta + offset
            noise, old = load(sweeper.noise, start + 64 * word, 64), block[2 * variable, word]
            flips = old & bits_of(ln_odds < noise) | ~old & bits_of(ln_odds * np.float32(-1) < noise)
            block[2 * variable, word], block[2 * variable + 1, word] = old ^ flips, ~(old ^ flips)


@helper
def count_violations(sweeper: Sweeper, block: Block) -> None:
    """Into `sweeper.counts`."""
    end = len(sweeper.group_starts) - 1
    _count(sweeper, block, sweeper.use_starts[-1], end, end)


@inlined
def _count(sweeper: Sweeper, block: Block, first: int, middle: int, last: int) -> None:
    """Into `counts`: the groups before `middle` that have no true literal, and the others that have one."""
    start = first
    while True:
        end = min(start + 2**_DIGITS - 1, last)
        ones = twos = fours = eights = sixteens = splat(np.uint64(0), WORDS)
        for group in range(start, end):
            carry = _any_true(sweeper, block, np.uint64(group)) ^ (_ALL if group < middle else np.uint64(0))
            ones, carry = ones ^ carry, ones & carry
            twos, carry = twos ^ carry, twos & carry
            fours, carry = fours ^ carry, fours & carry
            eights, sixteens = eights ^ carry, sixteens | eights & carry
        for digit, row in enumerate((sixteens, eights, fours, twos, ones)):
            store(sweeper.digits, digit * WORDS, row)
        _add_digits(sweeper, start == first)
        start = end
        if start == last:
            return


@inlined
def _any_true(sweeper: Sweeper, block: Block, group: np.uint64) -> Any:
    found, place = splat(np.uint64(0), WORDS), np.uint64(sweeper.group_starts[group])
    while place < sweeper.group_starts[group + np.uint64(1)]:
        found, place = found | load(block, np.int64(sweeper.members[place]), WORDS), place + np.uint64(1)
    return found


@inlined
def _add_digits(sweeper: Sweeper, is_first: bool) -> None:
    for word in range(WORDS):
        number = splat(np.int8(0), 64)
        for digit in range(_DIGITS):
            number = number + number + widen(truths_of(sweeper.digits[digit, word]), np.int8)
        total = widen(number, np.float32)
        store(sweeper.counts, 64 * word, total if is_first else total + load(sweeper.counts, 64 * word, 64))
