"""Unlearned estimators, in the form that a run scores: graphs in, ln Z out, NaN for no answer."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from bpnn_lit.domains.example import Example
from bpnn_lit.domains.notices import notify
from bpnn_lit.domains.settings import check_choice
from bpnn_lit.errors import LimitError, SolverTimeoutError, UnsupportedGraphError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn import belief_propagation
from bpnn_lit.solvers import approxmc, f2, ganak
from bpnn_lit.solvers.child import SolverFailedError
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.mean_field import mean_field
from bpnn_lit.solvers.sequential_bp import sequential_bp
from bpnn_lit.training.evaluation import predict

MAX_EDGES = 200_000

SOLVERS: dict[str, Callable[[FactorGraph, float | None], float]] = {
    "sequential_bp": lambda graph, timeout: sequential_bp(graph, timeout).ln_z,
    "mean_field": lambda graph, timeout: mean_field(graph, timeout).ln_z,
    "elimination": lambda graph, timeout: eliminate(graph).ln_z,
    "ganak": ganak.count,
    "approxmc": approxmc.count,
    "f2": f2.lower_bound,
}
NO_ANSWER = (SolverTimeoutError, SolverFailedError, UnsupportedGraphError, LimitError)


def parallel_bp(graphs: Sequence[FactorGraph], **settings: Any) -> list[float]:
    """`settings` are those of `belief_propagation`."""
    unlabelled = [Example(graph, math.nan, "", "", "") for graph in graphs]
    return predict(belief_propagation(**settings), unlabelled, MAX_EDGES)[0].tolist()


def solver(graphs: Sequence[FactorGraph], name: str, timeout: float | None = None) -> list[float]:
    """One of SOLVERS, with `timeout` seconds per graph."""
    check_choice("a baseline's name", name, SOLVERS)
    estimates, reasons = [], Counter[str]()
    for graph in graphs:
        try:
            estimates.append(SOLVERS[name](graph, timeout))
        except NO_ANSWER as error:
            estimates.append(math.nan)
            reasons[str(error)] += 1
    for reason, count in reasons.most_common(3):
        notify(f"{name} has no answer for {count} of {len(graphs)} graphs: {reason}")
    return estimates
