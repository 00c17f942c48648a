"""Exact labels for many graphs: cached, in parallel, and kept as each one finishes."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from bpnn_lit.domains.label_cache import Label, LabelCache
from bpnn_lit.domains.notices import with_progress
from bpnn_lit.domains.settings import check_number, check_whole
from bpnn_lit.errors import LimitError, SolverTimeoutError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.child import SolverFailedError, Workers, is_installed
from bpnn_lit.solvers.exact import timed_exact_ln_z

Solver = Callable[[FactorGraph, float | None, Workers], Label]


def label(
    graphs: Sequence[FactorGraph], timeout: float | None = 60, workers: int | None = None
) -> list[Label]:
    """A label per graph. One that times out, is too wide or crashes its solver has `ln_z` None.

    Args:
        timeout: seconds per graph.
        workers: graphs to solve at once; by default, one per available core, up to 8.
    """
    return _label_all(graphs, _solve, "", timeout, workers)


def label_clamps(graphs: Sequence[FactorGraph], workers: int | None = None) -> list[Label]:
    """Labels with `ln_clamped`, each from a single elimination."""
    return _label_all(graphs, _solve_clamps, "-clamps", None, workers)


def _solve(graph: FactorGraph, timeout: float | None, workers: Workers) -> Label:
    return Label(*timed_exact_ln_z(graph, timeout, workers))


def _solve_clamps(graph: FactorGraph, timeout: float | None, workers: Workers) -> Label:
    from bpnn_lit.solvers.elimination import eliminate  # Counting formulas should not wait for numba.

    started = time.thread_time()
    exact = eliminate(graph, marginals=True)
    ln_clamped = [
        exact.ln_z + float(ln_p) for ln_marginal in exact.ln_marginals or () for ln_p in ln_marginal
    ]
    return Label(exact.ln_z, time.thread_time() - started, ln_clamped=tuple(ln_clamped))


def _label_all(
    graphs: Sequence[FactorGraph], solve: Solver, suffix: str, timeout: float | None, workers: int | None
) -> list[Label]:
    if timeout is not None:
        check_number("the labelling time-out", timeout, least=0.001)
    if workers is None:
        workers = min(
            8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        )
    check_whole("the number of labelling workers", workers)
    cache, children = LabelCache(), Workers()
    keys = [graph.digest() + suffix for graph in graphs]
    labels = {key: found for key in keys if (found := cache.get(key, timeout))}
    missing = {key: graph for key, graph in zip(keys, graphs, strict=True) if key not in labels}

    def compute(key: str) -> Label:
        with cache.claim(key, cancelled=lambda: children.closed):
            if children.closed:
                return Label(None, 0.0, "cancelled")
            if found := cache.get(key, timeout):
                return found
            try:
                result = solve(missing[key], timeout, children)
            except SolverTimeoutError as error:
                result = Label(None, float(timeout or 0), str(error))
                if not is_installed("ganak"):
                    return result  # Not kept, since a kept time-out would also stop Ganak from trying.
            except (LimitError, SolverFailedError) as error:
                return Label(None, 0.0, str(error))  # Not kept: another limit or machine may do better.
            cache.put(key, result)
            return result

    threads = ThreadPoolExecutor(workers)
    try:
        pending = {threads.submit(compute, key): key for key in missing}
        for done in with_progress(as_completed(pending), "Labelling", len(pending)):
            labels[pending[done]] = done.result()
    finally:
        children.close()
        threads.shutdown(cancel_futures=True)
    return [labels[key] for key in keys]
