"""Elimination orders, and what they would cost."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.simplify.bits import lowest_bit, population
from bpnn_lit.graph.simplify.compiled import in_place

SWEEP = 1
MAX_VARIABLES = 8192  # Adjacency is a bit matrix.


class Order(NamedTuple):
    variables: NDArray[np.int32]
    entries: float  # Of all the products together; infinite when no order is within the budget.
    held: float  # The most entries that are needed at one time.


NO_ORDER = Order(np.zeros(0, np.int32), math.inf, math.inf)


def ordering_work(variables: int) -> float:
    """About the nanoseconds that one try takes."""
    return variables * (2000.0 + 8 * variables)


def best_order(
    cardinalities: Any, scope_offsets: Any, scopes: Any, budget: float, tries: Iterable[int]
) -> Order:
    """The cheapest of some greedy orders: try 0 is least fill-in, SWEEP a sweep, and the rest 0 with noise.

    The sweep keeps to the edge of what has been eliminated, which suits grids.
    """
    count = len(cardinalities)
    best = NO_ORDER
    if count > MAX_VARIABLES:
        return best
    bits = np.log2(cardinalities)
    for attempt in tries:
        adjacency, order = np.zeros((count, (count + 63) // 64), np.uint64), np.empty(count, np.int32)
        noise = np.random.default_rng(attempt).uniform(1.0, 1.6, count) if attempt > SWEEP else np.ones(count)
        scores, tree = np.zeros((3, count)), np.empty((5, count + 1), np.int64)
        entries = _greedy(
            bits, scope_offsets, scopes, adjacency, noise, attempt == SWEEP, budget, scores, order
        )
        if entries < budget:
            first_order = order.copy()
            _depth_first(adjacency, order, tree)
            # A step's result is held until its parent's step.
            sizes, places = scores[0], np.append(tree[0, first_order], count)
            results = np.zeros(count + 1)
            results[places[:-1]] = sizes[first_order]
            freed = np.bincount(places[tree[1, :count]], sizes[first_order], count + 1)
            held = (results - freed).cumsum()[:-1] + freed[:-1] + (sizes * (cardinalities - 1))[order]
            best, budget = Order(order, entries, held.max()), entries
        if best.entries < 2000 * count or (attempt and best is NO_ORDER and budget > 2**64):
            break  # Another try would cost more than it could save, or is hopeless.
    return best


@in_place
def _greedy(
    bits: Any,
    scope_offsets: Any,
    scopes: Any,
    adjacency: Any,
    noise: Any,
    sweep: bool,
    budget: float,
    scratch: Any,
    order: Any,
) -> float:
    count, words = adjacency.shape
    score, stale, reached = scratch[0], scratch[1], scratch[2]
    one, most_bits = np.uint64(1), math.log2(budget)
    for factor in range(len(scope_offsets) - 1):
        scope = scopes[scope_offsets[factor] : scope_offsets[factor + 1]]
        for this in scope:
            for that in scope:
                adjacency[this, that >> 6] |= one << np.uint64(that & 63)
    for variable in range(count):
        adjacency[variable, variable >> 6] |= one << np.uint64(variable & 63)
        stale[variable], order[variable] = 1.0, variable

    entries = 0.0
    for step in range(count):
        chosen, lowest = step, math.inf
        for place in range(step, count):
            variable = order[place]
            if stale[variable]:
                stale[variable], size, fill, row = 0.0, 0.0, 0.0, adjacency[variable]
                for word in range(words):
                    rest = row[word]
                    while rest and size <= most_bits:
                        other = 64 * word + lowest_bit(rest)
                        rest &= rest - one
                        size += bits[other]
                        missing = 0
                        for column in range(0 if sweep else words):
                            missing += population(row[column] & ~adjacency[other, column])
                        fill += missing * bits[other]
                score[variable] = (fill + size / 64) * noise[variable] if size <= most_bits else math.inf
            value = score[variable]
            if sweep:  # Oldest on the frontier first; a fresh start only when the frontier is empty.
                value = reached[variable] + value / 2 if reached[variable] else value + 2 * count
            if value < lowest:
                chosen, lowest = place, value
        if lowest == math.inf:
            return math.inf
        order[step], order[chosen] = order[chosen], order[step]
        variable, size = order[step], 0.0
        row = adjacency[variable]
        row[variable >> 6] &= ~(one << np.uint64(variable & 63))
        for word in range(words):
            rest = row[word]
            while rest:
                other = 64 * word + lowest_bit(rest)
                rest &= rest - one
                size += bits[other]
                stale[other] = 1.0
                reached[other] = reached[other] if reached[other] else step + 1
                adjacency[other, variable >> 6] &= ~(one << np.uint64(variable & 63))
                for column in range(words):
                    gained = row[column] & ~adjacency[other, column]
                    adjacency[other, column] |= gained
                    while gained and not sweep:  # A new edge is one less to fill for whoever sees both ends.
                        end = 64 * column + lowest_bit(gained)
                        gained &= gained - one
                        for shared in range(words if end > other else 0):
                            both = adjacency[other, shared] & adjacency[end, shared] & ~row[shared]
                            while both:
                                third = 64 * shared + lowest_bit(both)
                                both &= both - one
                                score[third] -= (bits[other] + bits[end]) * noise[third]
        entries += 2.0 ** (size + bits[variable])
        score[variable] = 2.0**size  # No longer needed as a score: the size of this step's result.
        if entries >= budget:
            return math.inf
    return entries


@in_place
def _depth_first(adjacency: Any, order: Any, scratch: Any) -> None:
    """Reorder, at no cost, so that each subtree of the elimination tree is a run, the largest child first.

    Read backwards, such an order keeps few variables in play at a time.
    """
    count, words = adjacency.shape
    place, parent, size, heaviest, end = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for step in range(count):
        place[order[step]], size[step], heaviest[step] = step, 1, -1
    for step in range(count):
        above = count
        for word in range(words):
            rest = adjacency[order[step], word]
            while rest:
                other = place[64 * word + lowest_bit(rest)]
                rest &= rest - np.uint64(1)
                above = other if step < other < above else above
        parent[step] = above
        if above < count:
            size[above] += size[step]
            if heaviest[above] < 0 or size[step] > size[heaviest[above]]:
                heaviest[above] = step
    end[count] = count
    for step in range(count - 1, -1, -1):
        above = parent[step]
        if above < count and heaviest[above] == step:
            end[step] = place[order[above]] - size[above] + size[step]
        else:
            end[step] = end[above] - 1
            end[above] -= size[step]
        place[order[step]] = end[step]
    for variable in range(count):
        order[place[variable]] = variable
