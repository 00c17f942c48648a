"""`most_likely`: the assignment of greatest weight."""

import math
import threading
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bpnn_lit.counter.maximising import improvements
from bpnn_lit.counter.problem import Problem
from bpnn_lit.estimation.drawing import is_large, lifted, require_graph, simplified_within
from bpnn_lit.estimation.settings import checked_settings
from bpnn_lit.estimation.watching import last_of
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Query
from bpnn_lit.graph.weighing import ln_weight

NO_SOLUTION = "there is no assignment with a weight above 0"
NONE_FOUND = "no assignment with a weight above 0 was found within the budget"


@dataclass(frozen=True)
class MostLikely:
    """Attributes:
    assignment: a state for each variable; None if none with any weight was found.
    ln_weight: of that assignment, and otherwise -inf.
    kind: `exact` if no assignment is heavier.
    ln_upper: no assignment has a greater ln weight.
    method: what found it.
    """

    assignment: list[int] | None
    ln_weight: float
    kind: Literal["exact", "estimate"]
    ln_upper: float
    method: str
    notes: tuple[str, ...] = ()


def most_likely(
    graph: FactorGraph,
    *,
    effort: float | None = None,
    timeout: float | None = None,
    threads: int = 1,
    stop: threading.Event | None = None,
) -> MostLikely:
    """The heaviest assignment of all the variables that can be found. The options are those of `estimate`."""
    settings = checked_settings(method="sampling", effort=effort, timeout=timeout, threads=threads, stop=stop)
    if require_graph("most_likely", graph).shown is not None:
        graph = replace(graph, shown=None)  # Hidden variables have no weights.
    limits, options = settings.limits(), replace(settings.options, exact_draws=1)
    simplified = simplified_within(Query.MOST_LIKELY, graph, settings, limits)
    if simplified is None:
        return _nothing(math.inf, "bounds")
    if simplified.ln_z == -math.inf:
        return _nothing(0.0, "elimination")
    if simplified.ln_z is not None:
        return _found(graph, simplified.extend(np.zeros((1, 0), np.int32), None), 0.0, "elimination")
    rounds = improvements(Problem(simplified, wants_particles=True), options, limits)
    best = last_of(rounds, limits, options, stop is not None or is_large(graph, options))
    if best is None or best.particles is None:
        return _nothing(best.gap if best else math.inf, best.method if best and not best.gap else "bounds")
    return _found(
        graph, lifted(simplified, best.particles.view, best.particles.states, None), best.gap, best.method
    )


def _found(graph: FactorGraph, states: np.ndarray, gap: float, method: str) -> MostLikely:
    ln_found = ln_weight(graph, states[0])
    return MostLikely(states[0].tolist(), ln_found, "estimate" if gap else "exact", ln_found + gap, method)


def _nothing(gap: float, method: str) -> MostLikely:
    if gap:
        return MostLikely(None, -math.inf, "estimate", math.inf, method, (NONE_FOUND,))
    return MostLikely(None, -math.inf, "exact", -math.inf, method, (NO_SOLUTION,))
