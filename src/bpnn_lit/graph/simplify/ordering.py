"""Elimination orders, and what they would cost."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.simplify.bits import lowest_bit
from bpnn_lit.graph.simplify.compiled import in_place
from bpnn_lit.graph.simplify.greedy import eliminate_greedily, new_queue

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
        adjacency = np.zeros((count, (count + 63) // 64), np.uint64)
        order = np.arange(count, dtype=np.int32)
        noise = np.random.default_rng(attempt).uniform(1.0, 1.6, count) if attempt > SWEEP else np.ones(count)
        sizes, tree = np.zeros(count), np.empty((5, count + 1), np.int64)
        graph, queue = (bits, scope_offsets, scopes, adjacency), new_queue(order)
        entries = eliminate_greedily(graph, queue, noise, attempt == SWEEP, budget, sizes)
        if entries < budget:
            first_order = order.copy()
            _depth_first(adjacency, order, tree)
            # A step's result is held until its parent's step.
            places = np.append(tree[0, first_order], count)
            results = np.zeros(count + 1)
            results[places[:-1]] = sizes[first_order]
            freed = np.bincount(places[tree[1, :count]], sizes[first_order], count + 1)
            held = (results - freed).cumsum()[:-1] + freed[:-1] + (sizes * (cardinalities - 1))[order]
            best, budget = Order(order, entries, held.max()), entries
        if best.entries < 2000 * count or (attempt and best is NO_ORDER and budget > 2**64):
            break  # Another try would cost more than it could save, or is hopeless.
    return best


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
