"""Approximate model counting with ApproxMC."""

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.child import SHARED_WORKERS
from bpnn_lit.solvers.formula import Formula


def count(graph: FactorGraph, timeout: float | None = None, seed: int = 1) -> float:
    """ln of an unweighted formula's count, within a factor of 1.8 with probability 0.8."""
    formula = Formula.of(graph, "ApproxMC", weighted=False)
    if formula.is_trivial:
        return formula.ln_constant
    ln_count, _ = SHARED_WORKERS.run("approxmc", "ApproxMC", timeout, *formula.rows, seed, formula.shown)
    return formula.ln_constant + ln_count
