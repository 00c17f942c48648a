"""The exact ln Z of any graph, by the solver that suits it."""

import time

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.child import SHARED_WORKERS, Workers


def exact_ln_z(graph: FactorGraph, timeout: float | None = None) -> float:
    """Ganak for formulas and variable elimination for tables.

    Ganak raises `SolverTimeoutError` after `timeout` seconds. Elimination is bounded by its memory instead,
    and raises `LimitError` at once for tables that are too wide.
    """
    return timed_exact_ln_z(graph, timeout)[0]


def timed_exact_ln_z(
    graph: FactorGraph, timeout: float | None = None, workers: Workers = SHARED_WORKERS
) -> tuple[float, float]:
    """`exact_ln_z`, and the CPU seconds that it took."""
    if graph.is_formula:
        return ganak.timed_count(graph, timeout, workers)
    from bpnn_lit.solvers.elimination import eliminate  # Counting formulas should not wait for numba.

    started = time.thread_time()
    return eliminate(graph).ln_z, time.thread_time() - started
