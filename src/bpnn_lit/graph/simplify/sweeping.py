"""An elimination order in linear time, for graphs that are too large for the greedy ones."""

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.graph.simplify.compiled import in_place


def breadth_first_order(graph: FactorGraph) -> NDArray[np.int32]:
    """Cuthill and McKee's (1969). A first search finds each component's far end, where the second starts."""
    by_variable = np.argsort(graph.scope_variables, kind="stable")
    factors = np.repeat(np.arange(graph.num_factors), np.diff(graph.scope_offsets))[by_variable]
    starts = offsets_of(np.bincount(graph.scope_variables, minlength=graph.num_variables))
    order = np.arange(graph.num_variables, dtype=np.int32)
    for _ in range(2):
        seen = np.zeros(graph.num_variables + graph.num_factors, np.bool_)
        _search(graph.scope_offsets, graph.scope_variables, starts, factors, order[::-1].copy(), seen, order)
    return order


def mean_frontier(graph: FactorGraph, order: NDArray[np.int32]) -> float:
    """In nats, over the steps of an order: the states of the later variables that touch an earlier one."""
    places, arities = np.argsort(order), np.diff(graph.scope_offsets)
    firsts = np.minimum.reduceat(places[graph.scope_variables], graph.scope_offsets[:-1][arities > 0])
    touched = places.copy()
    np.minimum.at(touched, graph.scope_variables, np.repeat(firsts, arities[arities > 0]))
    return float(np.log(graph.cardinalities) @ (places - touched)) / len(order)


@in_place
def _search(
    scope_offsets: NDArray[np.int64],
    scopes: NDArray[np.int32],
    starts: NDArray[np.int64],
    factors: NDArray[np.int64],
    roots: NDArray[np.int32],
    seen: NDArray[np.bool_],
    order: NDArray[np.int32],
) -> None:
    done = count = 0
    for root in roots:
        if not seen[root]:
            seen[root], order[count], count = True, root, count + 1
        while done < count:
            for factor in factors[starts[order[done]] : starts[order[done] + 1]]:
                if not seen[len(order) + factor]:
                    seen[len(order) + factor] = True
                    for other in scopes[scope_offsets[factor] : scope_offsets[factor + 1]]:
                        if not seen[other]:
                            seen[other], order[count], count = True, other, count + 1
            done += 1
