"""Fixing a variable by zeroing table entries, which leaves the graph's structure as it is."""

import math
from dataclasses import replace

import numpy as np

from bpnn_lit.graph.factor_graph import FactorGraph

CLAMPS = ("unary", "all")


def clamped(graph: FactorGraph, variable: int, state: int, how: str = "unary") -> FactorGraph:
    """Zero the other states of `variable`, in its unary tables alone or in all tables that hold it.

    Both give the same Z when it has a unary table. BP differs: with "unary" the neighbours hear of the
    clamp a sweep late, and by then may have settled against it.
    """
    ln_tables = graph.ln_tables.copy()
    edges = np.flatnonzero(graph.scope_variables == variable)
    for edge, factor in zip(edges, np.searchsorted(graph.scope_offsets, edges, "right") - 1, strict=True):
        scope, axis = graph.scope(factor), edge - graph.scope_offsets[factor]
        if how == "all" or len(scope) == 1:
            states, faster = graph.cardinalities[variable], math.prod(graph.cardinalities[scope[axis + 1 :]])
            table = ln_tables[graph.table_offsets[factor] : graph.table_offsets[factor + 1]]
            table.reshape(-1, states, faster)[:, np.arange(states) != state] = -np.inf
    return replace(graph, ln_tables=ln_tables)
