"""One greedy elimination order, on a bit matrix of adjacency.

Scoring a variable costs its degree times a row, and every step changes its neighbours' scores. So they only
get a lower bound, and are scored again when that is the least of all (lazy greedy: Minoux, 1978).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.simplify.bits import lowest_bit, population
from bpnn_lit.graph.simplify.compiled import in_place, inlined

_BLOCK = 32  # Places that share a minimum, so that finding the least score reads few of them.
# Doubles that are not negative sort as their bits do, and only integer minima vectorise.
_INFINITE = np.float64(math.inf).view(np.uint64)
_TIE_BREAK = 1 / 64  # What a bit of a variable's table adds to its fill-in.


class Queue(NamedTuple):
    """The variables that have been eliminated, in order, and after them the rest.

    Attributes:
        order, places: the variable at each place, and the place of each.
        scores, minima: by place, and the least in each block of places.
        is_stale, reached: by variable, whether its score is only a bound, and when a sweep reached it.
    """

    order: NDArray[np.int32]
    places: NDArray[np.int32]
    scores: NDArray[np.float64]
    minima: NDArray[np.float64]
    is_stale: NDArray[np.bool_]
    reached: NDArray[np.float64]


def new_queue(order: NDArray[np.int32]) -> Queue:
    count, blocks = len(order), len(order) // _BLOCK + 1
    scores = np.full(blocks * _BLOCK, math.inf)
    scores[:count] = 0.0
    minima = scores[::_BLOCK].copy()
    return Queue(order, order.copy(), scores, minima, np.ones(count, np.bool_), np.zeros(count))


@in_place
def eliminate_greedily(graph: Any, queue: Queue, noise: Any, sweep: bool, budget: float, sizes: Any) -> float:
    """Put the queue's variables in order. Returns the entries of all products, or inf past the budget.

    Args:
        graph: each variable's bits, scope offsets, scopes, and room for the adjacency (zeros).
        noise: [variables] scales each one's fill-in.
        sizes: [variables] gains the entries of the result of summing each out.
    """
    bits, scope_offsets, scopes, adjacency = graph
    order, places, scores, _, is_stale, reached = queue
    one, most_bits, widest, entries = np.uint64(1), math.log2(budget), 0.0, 0.0
    for factor in range(len(scope_offsets) - 1):
        scope = scopes[scope_offsets[factor] : scope_offsets[factor + 1]]
        for this in scope:
            for that in scope:
                adjacency[this, that >> 6] |= one << np.uint64(that & 63)
    for variable in range(len(order)):
        adjacency[variable, variable >> 6] |= one << np.uint64(variable & 63)
        widest = max(widest, bits[variable])

    for step in range(len(order)):
        place = _least(queue, step)
        while place >= 0 and is_stale[order[place]]:
            variable = order[place] + 0
            is_stale[variable], score = False, _size(bits, adjacency[variable], most_bits) * _TIE_BREAK
            if sweep:  # Oldest on the frontier first; a fresh start only when the frontier is empty.
                score = reached[variable] + score / 2 if reached[variable] else score + 2 * len(order)
            elif score < math.inf:
                score = (_fill_in(bits, adjacency, variable) + score) * noise[variable]
            _rescore(queue, place, score)
            place = _least(queue, step)
        if place < 0:
            return math.inf
        variable, fill = order[place] + 0, scores[place] / noise[order[place]]
        order[place], places[order[step]], order[step] = order[step], place, variable
        _rescore(queue, place, scores[step])
        _rescore(queue, step, math.inf)

        row = adjacency[variable]
        row[variable >> 6] &= ~(one << np.uint64(variable & 63))
        for word in range(len(row)):
            rest = row[word]
            while rest:
                other = 64 * word + lowest_bit(rest)
                rest &= rest - one
                adjacency[other, variable >> 6] &= ~(one << np.uint64(variable & 63))
                reached[other] = reached[other] if reached[other] else step + 1
                is_stale[other], bound = True, reached[other] if sweep else 0.0
                if not sweep:
                    # It loses the pairs that this step fills, and those that the variable was part of.
                    loss = fill + 2 * widest * (_outside(adjacency[other], row) + 1)
                    if scores[places[other]] < math.inf:
                        bound = scores[places[other]] - loss * noise[other]
                    _credit_new_edges(graph, queue, noise, row, other)
                _lower(queue, places[other] + 0, bound)
                for column in range(len(row)):
                    adjacency[other, column] |= row[column]
        size = _size(bits, row, math.inf)
        sizes[variable], entries = 2.0**size, entries + 2.0 ** (size + bits[variable])
        if entries >= budget:
            return math.inf
    return entries


@inlined
def _size(bits: Any, row: Any, most_bits: float) -> float:
    """The bits of a table over a set of variables, or inf past the most."""
    size, count = 0.0, 0
    for word in range(len(row)):
        count += population(row[word])
    if count > most_bits:  # Each has two states at least.
        return math.inf
    for word in range(len(row)):
        rest = row[word]
        while rest:
            size += bits[64 * word + lowest_bit(rest)]
            rest &= rest - np.uint64(1)
    return size if size <= most_bits else math.inf


@inlined
def _outside(members: Any, others: Any) -> int:
    count = 0
    for word in range(len(members)):
        count += population(members[word] & ~others[word])
    return count


@inlined
def _fill_in(bits: Any, adjacency: Any, variable: int) -> float:
    """The bits of both ends, over the pairs of its neighbours that are not adjacent."""
    row, fill = adjacency[variable], 0.0
    for word in range(len(row)):
        rest = row[word]
        while rest:
            other = 64 * word + lowest_bit(rest)
            rest &= rest - np.uint64(1)
            fill += _outside(row, adjacency[other]) * bits[other]
    return fill


@inlined
def _credit_new_edges(graph: Any, queue: Queue, noise: Any, row: Any, other: int) -> None:
    """A new edge from `other` to a later one of `row` is one less to fill for whoever sees both ends."""
    bits, adjacency, places, scores = graph[0], graph[3], queue.places, queue.scores
    for word in range(other >> 6, len(row)):
        gained = row[word] & ~adjacency[other, word]
        while gained:
            end = 64 * word + lowest_bit(gained)
            gained &= gained - np.uint64(1)
            for shared in range(len(row) if end > other else 0):
                both = adjacency[other, shared] & adjacency[end, shared] & ~row[shared]
                while both:
                    third = 64 * shared + lowest_bit(both)
                    both &= both - np.uint64(1)
                    credit = (bits[other] + bits[end]) * noise[third]
                    _lower(queue, places[third] + 0, scores[places[third]] - credit)


@inlined
def _lower(queue: Queue, place: int, score: float) -> None:
    scores, minima, block = queue.scores, queue.minima, np.uint64(place) // np.uint64(_BLOCK)
    scores[np.uint64(place)] = score = score if score > 0.0 else 0.0
    minima[block] = score if score < minima[block] else minima[block]


@inlined
def _rescore(queue: Queue, place: int, score: float) -> None:
    """Unlike `_lower`, it has to find the block's minimum again."""
    queue.scores[place], block = score, np.uint64(place) // np.uint64(_BLOCK)
    keys, least = queue.scores.view(np.uint64), _INFINITE
    for offset in range(_BLOCK):
        key = keys[block * np.uint64(_BLOCK) + np.uint64(offset)]
        least = key if key < least else least
    queue.minima.view(np.uint64)[block] = least


@inlined
def _least(queue: Queue, step: int) -> int:
    """The first place with the least score, or -1 if all are infinite."""
    keys, minima, least = queue.scores.view(np.uint64), queue.minima.view(np.uint64), _INFINITE
    for block in range(len(minima)):
        least = minima[block] if minima[block] < least else least
    if least == _INFINITE:
        return -1
    block = step // _BLOCK
    while minima[np.uint64(block)] != least:
        block += 1
    place = block * _BLOCK
    while keys[np.uint64(place)] != least:
        place += 1
    return place
