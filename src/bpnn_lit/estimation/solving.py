"""The methods that need no network: exact answers, and the baseline solvers."""

import contextlib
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
from bpnn_lit.graph.whole_count import whole_count
from bpnn_lit.solvers.approximation import deadline_after
from bpnn_lit.solvers.child import SolverFailedError
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.exact import count_through
from bpnn_lit.solvers.ganak import Counted
from bpnn_lit.solvers.splitting import count_by_cases

_WORK_BEFORE_GANAK = 1e9


def solve(graph: FactorGraph, settings: Settings) -> Result:
    deadline = deadline_after(settings.timeout)
    if graph.shown is not None:
        return _projected(graph, settings)
    if settings.method == "exact":
        return (_exact_with_marginals if settings.marginals else _exact)(graph, settings, deadline)
    if settings.method == "ganak" and settings.simplify and graph.is_count:
        simplified = simplify(graph, settings.effort)
        return _to_the_last_digit(graph, simplified.reduced, simplified.ln_z, settings, deadline)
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


def _projected(graph: FactorGraph, settings: Settings) -> Result:
    if settings.method in ("mean-field", "f2"):
        graph.refuse_projection(f"the method {settings.method}")
    return _baseline(graph, "approxmc" if settings.method == "approxmc" else "ganak", settings.timeout, False)


def _exact(graph: FactorGraph, settings: Settings, deadline: float, digits: bool = True) -> Result:
    if not graph.is_formula:
        return eliminated_result(graph, marginals=False, timeout=settings.timeout)
    reduced, ln_z = graph, None
    if settings.simplify:
        simplified = simplify(graph, settings.effort)
        reduced = simplified.reduced
        ln_z = count_by_cases(simplified, settings.effort * _WORK_BEFORE_GANAK, deadline)
    else:
        with contextlib.suppress(LimitError):
            ln_z = eliminate(graph, max_entries=2**24).ln_z
    if ln_z is not None and not digits:
        return exact_result(ln_z)
    return _to_the_last_digit(graph, reduced, ln_z, settings, deadline)


def _to_the_last_digit(
    graph: FactorGraph, reduced: FactorGraph, ln_z: float | None, settings: Settings, deadline: float
) -> Result:
    """Ganak finds what is still unknown: ln Z, or only the digits of a count that a float cannot hold."""
    if ln_z is None:
        counted = _by_ganak(reduced, graph, settings, deadline)
        return exact_result(counted.ln_z, "ganak", counted.whole)
    if (count := whole_count(graph, ln_z)) is None and graph.is_count:
        try:
            count = _by_ganak(reduced, graph, settings, deadline).whole
        except (SolverTimeoutError, SolverFailedError):
            return replace(exact_result(ln_z), notes=(result.NO_WHOLE_COUNT,))
    return exact_result(ln_z, count=count)


def _by_ganak(reduced: FactorGraph, graph: FactorGraph, settings: Settings, deadline: float) -> Counted:
    left = _time_left(deadline, settings)
    try:
        return count_through(reduced, graph, left)
    except SolverTimeoutError:  # It quotes the time that was left, and not the limit that was set.
        raise SolverTimeoutError(f"Ganak did not finish in {settings.timeout:g} s") from None


def _exact_with_marginals(graph: FactorGraph, settings: Settings, deadline: float) -> Result:
    if not graph.is_formula:
        return eliminated_result(graph, marginals=True, timeout=settings.timeout)
    if (taped := simplify(graph, settings.effort, marginals=True)).ln_z is not None:
        found = _to_the_last_digit(graph, graph, taped.ln_z, settings, deadline)
        return replace(found, marginals=solved_result(taped, marginals=True).marginals)
    whole = _exact(graph, settings, deadline)
    if not whole.satisfiable:
        return whole
    marginals = []
    for variable in range(graph.num_variables):
        _time_left(deadline, settings)
        cases = [
            _exact(graph.condition({variable: state}), settings, deadline, digits=False).ln_z
            for state in (0, 1)
        ]
        marginals.append(np.exp(cases - np.logaddexp.reduce(cases)))
    return replace(whole, marginals=marginals)


def _time_left(deadline: float, settings: Settings) -> float | None:
    if (left := deadline - time.monotonic()) <= 0:
        raise SolverTimeoutError(f"exact counting did not finish in {settings.timeout:g} s")
    return None if left == math.inf else left


def _baseline(graph: FactorGraph, method: str, timeout: float | None, marginals: bool) -> Result:
    from bpnn_lit.solvers import approxmc, f2, ganak, mean_field

    if method == "ganak":
        counted = ganak.run(graph, timeout)
        return exact_result(counted.ln_z, method, counted.whole)
    if method == "approxmc":
        found = Result(approxmc.count(graph, timeout), "estimate", method, notes=(result.APPROXMC_GUARANTEE,))
    elif method == "f2":
        found = Result(f2.lower_bound(graph, timeout), "lower_bound", method, notes=(result.PROBABLE_BOUND,))
    else:
        fit = mean_field.mean_field(graph, timeout)
        found = Result(fit.ln_z, "lower_bound", method, converged=fit.converged)
        if marginals:
            found = replace(found, marginals=fit.marginals, notes=(result.APPROXIMATE_MARGINALS,))
    if method == "mean-field":
        found = replace(found, bounds=(found.ln_z, math.inf))
    # Each of the three gives -inf only on a proof that there is no solution.
    return replace(found, satisfiable=True) if found.ln_z > -math.inf else exact_result(-math.inf, method)
