"""The weight of one assignment."""

import math

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, FactorGraph
from bpnn_lit.jit import kernel


def ln_weight(graph: FactorGraph, states: NDArray[np.integer]) -> float:
    """`states` is [variables], each within its cardinality. -inf if it breaks a constraint."""
    return graph.ln_constant + _ln_product(graph.arrays, np.array(states, np.int32))


@kernel(allocates=False)
def _ln_product(arrays: tuple[NDArray, ...], states: NDArray[np.int32]) -> float:
    cardinalities, kinds, scope_offsets, scopes, negated, table_offsets, ln_tables = arrays
    total = 0.0
    for factor in range(len(kinds)):
        place = true = 0
        for edge in range(scope_offsets[factor], scope_offsets[factor + 1]):
            place = place * cardinalities[scopes[edge]] + states[scopes[edge]]
            true += states[scopes[edge]] != negated[edge]
        if kinds[factor] == TABLE:
            total += ln_tables[table_offsets[factor] + place]
        elif not (true if kinds[factor] == CLAUSE else true & 1):
            return -math.inf
    return total
