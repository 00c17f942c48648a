"""A guess at ln Z in one pass, for when there is no time for another."""

import math

import numpy as np

from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, XOR, FactorGraph


def first_moment(graph: FactorGraph) -> float:
    """As if the factors were independent under a uniform assignment: Bethe's estimate before any sweep."""
    is_table, widths = graph.kinds == TABLE, np.diff(graph.scope_offsets)
    ln_z = graph.ln_constant + np.log(graph.cardinalities).sum() - math.log(2) * np.sum(graph.kinds == XOR)
    starts, sizes = graph.table_offsets[:-1][is_table], np.diff(graph.table_offsets)[is_table]
    with np.errstate(divide="ignore"):
        ln_z += np.log1p(-(0.5 ** widths[graph.kinds == CLAUSE])).sum()
    if len(starts):
        ln_z += (np.logaddexp.reduceat(graph.ln_tables, starts) - np.log(sizes)).sum()
    return float(ln_z)
