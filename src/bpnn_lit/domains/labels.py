"""Labels for many graphs: cached, in parallel, and kept as each one finishes."""

import math
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from contextlib import ExitStack, closing

from bpnn_lit.cluster import ClusterError
from bpnn_lit.domains.label_cache import Label, LabelCache
from bpnn_lit.domains.notices import with_progress
from bpnn_lit.domains.settings import check_number, check_whole
from bpnn_lit.errors import BPNNError, LimitError, SolverTimeoutError
from bpnn_lit.executor import Executor, open_executor
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.child import SHARED_WORKERS, SolverFailedError, Workers, is_installed
from bpnn_lit.solvers.exact import timed_exact_ln_z

Solver = Callable[[FactorGraph, float | None, Workers], Label]


def label(
    graphs: Sequence[FactorGraph], timeout: float | None = 60, workers: int | Executor | None = None
) -> list[Label]:
    """An exact label per graph. One that times out, is too wide or crashes its solver has `ln_z` None.

    Args:
        timeout: seconds per graph.
        workers: graphs to solve at once; by default, one per available core, up to 8. Or an open executor.
    """
    return _label_all(graphs, _solve, LabelCache(), "", timeout, workers)


def label_clamps(graphs: Sequence[FactorGraph], workers: int | None = None) -> list[Label]:
    """Labels with `ln_clamped`, each from a single elimination."""
    return _label_all(graphs, _solve_clamps, LabelCache(), "-clamps", None, workers)


def label_by_estimate(
    graphs: Sequence[FactorGraph], timeout: float | None = 60, workers: int | Executor | None = None
) -> list[Label]:
    """The default method's answers, for graphs that `label` failed on. An inexact one has an `interval`."""
    return _label_all(graphs, _estimate, LabelCache(kind="estimates"), "", timeout, workers)


def labelling_executor(workers: int | None, scheduler: str | None = None) -> Executor:
    if workers is None:
        workers = min(
            8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        )
    check_whole("the number of labelling workers", workers)
    return open_executor(workers, scheduler)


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


def _estimate(graph: FactorGraph, timeout: float | None, workers: Workers) -> Label:
    from bpnn_lit.estimation import estimate

    started = time.thread_time()
    try:  # Ganak has had its turn.
        found = estimate(graph, timeout=timeout, outside_counters=False, stop=workers.closing)
    except BPNNError as error:
        raise SolverFailedError(f"there is no estimate: {error}") from None
    if workers.closed:
        raise SolverFailedError("estimating was cancelled")
    seconds = time.thread_time() - started
    if found.kind == "exact":
        return Label(found.ln_z, seconds)
    if not math.isfinite(found.ln_z):
        raise SolverFailedError("there is no finite estimate")
    low, high = found.interval or (-math.inf, math.inf)
    return Label(float(found.ln_z), seconds, interval=(float(low), float(high)), allowed=timeout)


def _attempt(
    solve: Solver, graph: FactorGraph, timeout: float | None, children: Workers = SHARED_WORKERS
) -> tuple[Label, bool]:
    """The label, and whether to keep it. A failure is not kept if another limit or machine may do better."""
    try:
        return solve(graph, timeout, children), True
    except SolverTimeoutError as error:
        return Label(None, float(timeout or 0), str(error)), is_installed("ganak")
    except (LimitError, SolverFailedError) as error:
        return Label(None, 0.0, str(error)), False


def _label_all(
    graphs: Sequence[FactorGraph],
    solve: Solver,
    cache: LabelCache,
    suffix: str,
    timeout: float | None,
    workers: int | Executor | None,
) -> list[Label]:
    if timeout is not None:
        check_number("the labelling time-out", timeout, least=0.001)
    children = Workers()
    keys = [graph.digest() + suffix for graph in graphs]
    labels = {key: found for key in keys if (found := cache.get(key, timeout))}
    missing = {key: graph for key, graph in zip(keys, graphs, strict=True) if key not in labels}

    def here(key: str) -> tuple[Label, bool]:
        with cache.claim(key, cancelled=lambda: children.closed):
            if children.closed:
                return Label(None, 0.0, "cancelled"), False
            if found := cache.get(key, timeout):
                return found, False
            result, keep = _attempt(solve, missing[key], timeout, children)
            if keep:  # While the claim holds, so that a job that waits for it finds the label.
                cache.put(key, result)
            return result, False

    with ExitStack() as stack:
        executor = (
            workers
            if isinstance(workers, Executor)
            else stack.enter_context(closing(labelling_executor(workers)))
        )
        stack.callback(children.close)
        pending = {
            executor.submit(_attempt, solve, graph, timeout)
            if executor.is_remote
            else executor.submit(here, key): key
            for key, graph in missing.items()
        }
        for done in with_progress(as_completed(pending), "Labelling", len(pending)):
            try:
                labels[pending[done]], keep = done.result()
            except ClusterError as error:
                labels[pending[done]], keep = Label(None, 0.0, str(error)), False
            if keep:
                cache.put(pending[done], labels[pending[done]])
    return [labels[key] for key in keys]
