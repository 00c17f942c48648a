"""Marginals as beliefs, where the counter gave none. They change ln Z only to its exact value."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.roster import Limits
from bpnn_lit.estimation import result
from bpnn_lit.estimation.models import plain_bp
from bpnn_lit.estimation.networks import Waiting
from bpnn_lit.estimation.result import Result
from bpnn_lit.estimation.settings import Settings
from bpnn_lit.estimation.solving import eliminated_result, solved_result
from bpnn_lit.graph.factor_graph import FactorGraph, offsets_of
from bpnn_lit.graph.simplify import Simplified, simplify
from bpnn_lit.graph.simplify.forest import is_forest
from bpnn_lit.graph.simplify.recognition import as_formula
from bpnn_lit.nn.running import Output
from bpnn_lit.solvers.approximation import per_variable
from bpnn_lit.solvers.splitting import count_by_cases

_CLAMPING_WORK = 2e9


def add_marginals(graph: FactorGraph, found: Result, settings: Settings) -> Result | Waiting:
    if found.satisfiable is False or found.marginals is not None:
        return found
    if is_forest(graph):
        return eliminated_result(graph, marginals=True)
    taped = None
    if settings.simplify:
        # Exact marginals are worth a longer wait when everything else about the answer is exact.
        taped = simplify(graph, settings.effort * (8 if found.kind == "exact" else 1), marginals=True)
        if taped.ln_z is not None:
            return solved_result(taped, marginals=True)
        if (
            found.kind == "exact"
            and (clamped := by_clamping(graph, settings.effort, settings.limits())) is not None
        ):
            return replace(found, marginals=clamped)

    def finish(output: Output) -> Result:
        assert output.marginals is not None
        if output.ln_z == -np.inf:
            return result.exact_result(-np.inf, found.method)
        if taped is None:
            marginals = per_variable(output.marginals, offsets_of(graph.cardinalities))
        else:
            rows = taped.contraction.ln_marginals(output.marginals, output.table_beliefs)
            marginals = [np.exp(row) for row in rows]
        return replace(found, marginals=marginals, notes=(*found.notes, result.APPROXIMATE_MARGINALS))

    # A fused model's network is trained for ln Z alone, and BP run to convergence has the better beliefs.
    network = settings.model.network if settings.model and not settings.model.fusion else plain_bp()
    return Waiting(taped.core if taped else graph, [network], finish, beliefs=True)


def by_clamping(graph: FactorGraph, effort: float, limits: Limits) -> list[NDArray[np.float64]] | None:
    """Count a formula once for each literal, if that is affordable."""
    if not (graph := as_formula(graph)).is_formula:
        return None
    allowance, ln_counts = effort * _CLAMPING_WORK / (2 * graph.num_variables), []
    for literal in range(2 * graph.num_variables):
        if limits.is_late:
            return None
        case = Simplified(graph, effort, assumed=literal)
        if case.work > 2 * allowance or (ln_count := count_by_cases(case, allowance)) is None:
            return None
        ln_counts.append(ln_count)
    pairs = np.reshape(ln_counts, (-1, 2))[:, ::-1]
    return list(np.exp(pairs - np.logaddexp.reduce(pairs, axis=1, keepdims=True)))
