"""F2's probabilistic lower bound on a model count (Achlioptas and Theodoropoulos, 2017)."""

import math

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.child import SHARED_WORKERS
from bpnn_lit.solvers.formula import Formula

RISK = 0.05


def lower_bound(graph: FactorGraph, timeout: float | None = None, seed: int = 0) -> float:
    """A value that is at most ln Z with probability 1 − RISK, for an unweighted formula.

    Each of i random parity constraints halves the expected number of solutions. So if two or more
    survive on average, counting no further than four, then Z ≥ 2^i.
    """
    graph.refuse_projection("F2")
    formula = Formula.of(graph, "F2", weighted=False)
    if formula.is_trivial:
        return formula.ln_constant
    trials = math.ceil(8 * math.log(1 / RISK))
    return formula.ln_constant + SHARED_WORKERS.run("f2", "F2", timeout, *formula.rows, trials, seed)[0]
