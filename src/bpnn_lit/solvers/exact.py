"""The exact ln Z of any graph, by the solver that suits it."""

import math
import time
from dataclasses import replace

from bpnn_lit.errors import SolverTimeoutError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.child import SHARED_WORKERS, SolverFailedError, SolverMissingError, Workers


def exact_ln_z(graph: FactorGraph, timeout: float | None = None) -> float:
    """Variable elimination for tables. For formulas, Ganak, or counting by cases where it is not installed.

    A formula raises `SolverTimeoutError` after `timeout` seconds. Elimination is bounded by its memory
    instead, and raises `LimitError` at once for tables that are too wide.
    """
    return timed_exact_ln_z(graph, timeout)[0]


def timed_exact_ln_z(
    graph: FactorGraph, timeout: float | None = None, workers: Workers = SHARED_WORKERS
) -> tuple[float, float]:
    """`exact_ln_z`, and the CPU seconds that it took."""
    if graph.is_formula:
        try:
            return ganak.timed_count(graph, timeout, workers)
        except SolverMissingError as missing:
            if graph.shown is not None:
                raise
            return _by_cases(graph, timeout, workers, str(missing))
    from bpnn_lit.solvers.elimination import eliminate  # Counting formulas should not wait for numba.

    started = time.thread_time()
    return eliminate(graph).ln_z, time.thread_time() - started


def _by_cases(graph: FactorGraph, timeout: float | None, workers: Workers, why: str) -> tuple[float, float]:
    from bpnn_lit.graph.simplify import simplify
    from bpnn_lit.jit import clock
    from bpnn_lit.solvers.splitting import count_by_cases

    started, deadline = time.thread_time(), clock() + (timeout or math.inf)
    ln_z = count_by_cases(simplify(graph), math.inf, stopped=lambda: workers.closed or clock() > deadline)
    if ln_z is not None:
        return ln_z, time.thread_time() - started
    if workers.closed:
        raise SolverFailedError("counting was cancelled")
    raise SolverTimeoutError(f"counting by cases did not finish in {timeout:g} s. {why}")


def count_through(reduced: FactorGraph, graph: FactorGraph, timeout: float | None = None) -> ganak.Counted:
    """Ganak's answer for `graph` from its `Simplified.reduced`, with the whole number if there is one."""
    if not graph.is_count or reduced.ln_constant == -math.inf:
        return ganak.run(reduced, timeout)
    # The rules that reduce an unweighted formula keep its count or take out a factor of 2.
    doublings = (reduced.ln_constant - graph.ln_constant) / math.log(2)
    rest = replace(reduced, ln_constant=0.0)
    if not rest.is_count or not math.isclose(doublings, round(doublings), abs_tol=1e-6):
        return ganak.run(graph, timeout)
    ln_z, whole, seconds = ganak.run(rest, timeout)
    assert whole is not None
    return ganak.Counted(ln_z + reduced.ln_constant, whole * graph.multiplier << round(doublings), seconds)
