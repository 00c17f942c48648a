"""Exact model counting, weighted or not and projected or not, with Ganak."""

import math
from typing import NamedTuple

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.child import SHARED_WORKERS, Workers
from bpnn_lit.solvers.formula import Formula


class Counted(NamedTuple):
    """`whole` is Z itself, and None with weights. `seconds` is the CPU time that Ganak itself took."""

    ln_z: float
    whole: int | None
    seconds: float


def run(graph: FactorGraph, timeout: float | None = None, workers: Workers = SHARED_WORKERS) -> Counted:
    """Count a formula, over its shown variables. Raises `SolverTimeoutError` after `timeout` seconds."""
    formula = Formula.of(graph, "Ganak", weighted=True)
    if formula.is_trivial:
        return Counted(formula.ln_constant, formula.whole_constant, 0.0)
    if formula.ln_weights:
        arguments = (*formula.rows, formula.ln_weights, formula.shown)
        ln_count, seconds = workers.run("weighted_ganak", "Ganak", timeout, *arguments)
        return Counted(formula.ln_constant + ln_count, None, seconds)
    models, seconds = workers.run("ganak", "Ganak", timeout, *formula.rows, formula.shown)
    whole = None if formula.whole_constant is None else formula.whole_constant * models
    return Counted(formula.ln_constant + math.log(models) if models else -math.inf, whole, seconds)


def count(graph: FactorGraph, timeout: float | None = None) -> float:
    """The exact ln Z."""
    return run(graph, timeout).ln_z


def timed_count(
    graph: FactorGraph, timeout: float | None = None, workers: Workers = SHARED_WORKERS
) -> tuple[float, float]:
    """`count`, and the CPU seconds that Ganak itself took."""
    counted = run(graph, timeout, workers)
    return counted.ln_z, counted.seconds
