"""Whether a factor graph has no cycle."""

from typing import Any

import numpy as np

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify.compiled import in_place


def is_forest(graph: FactorGraph) -> bool:
    if graph.num_edges > graph.num_variables + graph.num_factors:
        return False
    return not _has_cycle(graph.scope_offsets, graph.scope_variables, np.arange(graph.num_variables))


@in_place
def _has_cycle(scope_offsets: Any, scopes: Any, parents: Any) -> bool:
    """Union-find: a factor closes a cycle when two of its variables are connected already."""
    for factor in range(len(scope_offsets) - 1):
        joined = -1
        for edge in range(scope_offsets[factor], scope_offsets[factor + 1]):
            root = scopes[edge] + 0
            while parents[root] != root:
                parents[root] = parents[parents[root]]
                root = parents[root]
            if root == joined:
                return True
            joined = root if joined < 0 else joined
            parents[root] = joined
    return False
