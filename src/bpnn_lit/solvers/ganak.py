"""Exact model counting, weighted or not, with Ganak."""

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.child import SHARED_WORKERS, Workers
from bpnn_lit.solvers.formula import Formula


def count(graph: FactorGraph, timeout: float | None = None) -> float:
    """The exact ln Z of a formula. Raises `SolverTimeoutError` after `timeout` seconds."""
    return timed_count(graph, timeout)[0]


def timed_count(
    graph: FactorGraph, timeout: float | None = None, workers: Workers = SHARED_WORKERS
) -> tuple[float, float]:
    """`count`, and the CPU seconds that Ganak itself took."""
    formula = Formula.of(graph, "Ganak", weighted=True)
    if formula.is_trivial:
        return formula.ln_constant, 0.0
    if formula.ln_weights:
        ln_count, seconds = workers.run("weighted_ganak", "Ganak", timeout, *formula.rows, formula.ln_weights)
    else:
        ln_count, seconds = workers.run("ganak", "Ganak", timeout, *formula.rows)
    return formula.ln_constant + ln_count, seconds
