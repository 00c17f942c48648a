"""Whether Z is above zero, as far as a SAT solver can tell within a small budget."""

import array

import numpy as np

from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, XOR, FactorGraph

_CONFLICTS = 5000
_MOST_LITERALS = 200_000  # Loading more would cost more than the estimate does.


def is_satisfiable(graph: FactorGraph, effort: float = 1.0) -> bool | None:
    """None when it is not established. The budget counts conflicts, so the answer repeats."""
    is_table, zeros = graph.kinds == TABLE, np.flatnonzero(graph.ln_tables == -np.inf)
    widths = np.diff(graph.scope_offsets)
    owners = np.searchsorted(graph.table_offsets, zeros, side="right") - 1
    if graph.ln_constant == -np.inf or not widths[~is_table].all() or not widths[owners].all():
        return False
    if is_table.all() and not len(zeros):
        return True
    if not graph.is_formula or graph.num_edges + graph.num_variables > _MOST_LITERALS * max(effort, 1):
        return None
    import pycryptosat

    literals = (graph.scope_variables + 1) * np.where(graph.negated, -1, 1)
    is_clause = graph.kinds == CLAUSE
    clauses = np.insert(literals[np.repeat(is_clause, widths)], np.cumsum(widths[is_clause]), 0)
    units = literals[graph.scope_offsets[owners]] * (1 - 2 * (zeros - graph.table_offsets[owners]))
    ended = np.concatenate([clauses, np.stack([units, 0 * units], axis=1).ravel()])
    solver = pycryptosat.Solver(confl_limit=int(min(_CONFLICTS * max(effort, 0.1), 2**31 - 1)))
    solver.add_clause([graph.num_variables + 1])  # Declares them all.
    if len(ended):
        solver.add_clauses(array.array("i", ended.astype(np.intc).tobytes()))
    for row in np.flatnonzero(graph.kinds == XOR):
        xor = literals[graph.scope_offsets[row] : graph.scope_offsets[row + 1]]
        solver.add_xor_clause(np.abs(xor).tolist(), bool((xor < 0).sum() % 2 == 0))
    return solver.solve()[0]
