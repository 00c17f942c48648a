"""The methods that need no network: exact answers, and the baseline solvers."""

import math
import time
from dataclasses import replace

import numpy as np

from bpnn_lit.errors import LimitError, SolverTimeoutError
from bpnn_lit.estimation import result
from bpnn_lit.estimation.result import Result, exact_result
from bpnn_lit.estimation.settings import Settings
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Simplified, simplify
from bpnn_lit.solvers.approximation import deadline_after
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.splitting import count_by_cases

_WORK_BEFORE_GANAK = 1e9


def solve(graph: FactorGraph, settings: Settings) -> Result:
    deadline = deadline_after(settings.timeout)
    if settings.method == "exact":
        return (_exact_with_marginals if settings.marginals else _exact)(graph, settings, deadline)
    if settings.simplify:
        simplified = simplify(graph, settings.effort, settings.marginals)
        if simplified.ln_z is not None:
            return solved_result(simplified, settings.marginals)
        if not settings.marginals:
            graph = (
                simplified.reduced if graph.is_formula or settings.method != "mean-field" else simplified.core
            )
    return _baseline(graph, settings.method, settings.timeout, settings.marginals)


def solved_result(simplified: Simplified, marginals: bool) -> Result:
    assert simplified.ln_z is not None
    found = exact_result(simplified.ln_z)
    if marginals and found.satisfiable:
        return replace(found, marginals=[np.exp(row) for row in simplified.contraction.ln_marginals()])
    return found


def eliminated_result(graph: FactorGraph, marginals: bool, timeout: float | None = None) -> Result:
    found = eliminate(graph, marginals, timeout=timeout)
    return replace(exact_result(found.ln_z), marginals=found.marginals)


def _exact(graph: FactorGraph, settings: Settings, deadline: float) -> Result:
    if not graph.is_formula:
        return eliminated_result(graph, marginals=False, timeout=settings.timeout)
    if settings.simplify:
        simplified = simplify(graph, settings.effort)
        graph = simplified.reduced
        if (ln_z := count_by_cases(simplified, settings.effort * _WORK_BEFORE_GANAK, deadline)) is not None:
            return exact_result(ln_z)
    else:
        try:
            return exact_result(eliminate(graph, max_entries=2**24).ln_z)
        except LimitError:
            pass
    return _baseline(graph, "ganak", _time_left(deadline, settings), marginals=False)


def _exact_with_marginals(graph: FactorGraph, settings: Settings, deadline: float) -> Result:
    if not graph.is_formula:
        return eliminated_result(graph, marginals=True, timeout=settings.timeout)
    if (taped := simplify(graph, settings.effort, marginals=True)).ln_z is not None:
        return solved_result(taped, marginals=True)
    whole = _exact(graph, settings, deadline)
    if not whole.satisfiable:
        return whole
    marginals = []
    for variable in range(graph.num_variables):
        _time_left(deadline, settings)
        cases = [_exact(graph.condition({variable: state}), settings, deadline).ln_z for state in (0, 1)]
        marginals.append(np.exp(cases - np.logaddexp.reduce(cases)))
    return replace(whole, marginals=marginals)


def _time_left(deadline: float, settings: Settings) -> float | None:
    if (left := deadline - time.monotonic()) <= 0:
        raise SolverTimeoutError(f"exact counting did not finish in {settings.timeout:g} s")
    return None if left == math.inf else left


def _baseline(graph: FactorGraph, method: str, timeout: float | None, marginals: bool) -> Result:
    from bpnn_lit.solvers import approxmc, f2, ganak, mean_field

    if method == "ganak":
        return exact_result(ganak.count(graph, timeout), method)
    if method == "approxmc":
        found = Result(approxmc.count(graph, timeout), "estimate", method, notes=(result.APPROXMC_GUARANTEE,))
    elif method == "f2":
        found = Result(f2.lower_bound(graph, timeout), "lower_bound", method, notes=(result.PROBABLE_BOUND,))
    else:
        fit = mean_field.mean_field(graph, timeout)
        found = Result(fit.ln_z, "lower_bound", method, converged=fit.converged)
        if marginals:
            found = replace(found, marginals=fit.marginals, notes=(result.APPROXIMATE_MARGINALS,))
    # Each of the three gives -inf only on a proof that there is no solution.
    return replace(found, satisfiable=True) if found.ln_z > -math.inf else exact_result(-math.inf, method)
