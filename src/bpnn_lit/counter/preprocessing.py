"""Simplification that takes a solver. It keeps the solutions as they are, so it serves every query."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.equivalences import equal_literals
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.pigeonholes import with_pigeonholes
from bpnn_lit.graph.clauses import Clauses, with_clauses
from bpnn_lit.graph.factor_graph import CLAUSE, FactorGraph, offsets_of
from bpnn_lit.graph.simplify import Simplified
from bpnn_lit.graph.simplify.compiled import in_place

_MOST_USES = 256  # Of a clause's rarest literal. Looking through more would make the time quadratic.


def preprocessed(
    simplified: Simplified, effort: float, options: Options, horizon: float, is_late: Callable[[], bool]
) -> Simplified:
    """After the pigeonhole arguments and SAT sweeping, as far as suits a count of `horizon` ticks."""
    has_time = options.pigeonhole_work * simplified.reduced.num_edges < options.set_up_share * horizon
    if has_time and _is_open(simplified) and (formula := with_pigeonholes(simplified.reduced, options)):
        simplified = simplified.continued(formula, effort)
    formula, variables = simplified.reduced, simplified.reduced.num_variables
    is_short = options.sweeping_trial * horizon < options.least_sweeping * formula.num_edges
    if is_short or not _is_open(simplified) or simplified.order.entries < options.narrowest_swept:
        return simplified
    equals = equal_literals(Clauses.of(formula), variables, options, horizon, is_late)
    if np.mean(equals[: 2 * variables] != np.arange(2 * variables)) < options.least_swept:
        return simplified
    return simplified.continued(merged(formula, equals), effort)


def _is_open(simplified: Simplified) -> bool:
    return simplified.ln_z is None and simplified.reach is not None


def merged(formula: FactorGraph, equals: NDArray[np.int32]) -> FactorGraph:
    """With each literal of a clause replaced by its equal. Clauses of its own tie a replaced one to that."""
    true, false = len(equals) - 2, len(equals) - 1
    literals, widths = 2 * formula.scope_variables + formula.negated, np.diff(formula.scope_offsets)
    is_clause = formula.kinds == CLAUSE
    moved = np.flatnonzero(equals[: 2 * formula.num_variables] != np.arange(2 * formula.num_variables))
    ties = np.column_stack([moved ^ 1, equals[moved]]).ravel()
    literals = np.append(equals[literals[np.repeat(is_clause, widths)]], ties)
    widths = np.append(widths[is_clause], np.full(len(moved), 2))
    owners = np.repeat(np.arange(len(widths)), widths)
    kept = np.bincount(owners[literals == true], minlength=len(widths)) == 0
    edges = kept[owners] & (literals != false)
    signed = ((literals[edges] >> 1) + 1) * (1 - 2 * (literals[edges] & 1))
    starts = offsets_of(np.bincount(owners[edges], minlength=len(widths))[kept])
    clauses = Clauses.of(FactorGraph.from_literals(formula.num_variables, signed, starts))
    kept = np.ones(len(clauses.widths), np.bool_)
    _drop_subsumed(clauses.starts, clauses.literals, *clauses.occurrences, np.full(true, -1), kept)
    literals = clauses.literals[kept[clauses.owners]]
    return with_clauses(formula, offsets_of(clauses.widths[kept]), literals, replacing=True)


@in_place
def _drop_subsumed(
    starts: NDArray[np.int64],
    literals: NDArray[np.int32],
    use_starts: NDArray[np.int64],
    uses: NDArray[np.uint32],
    marks: NDArray[np.int64],
    kept: NDArray[np.bool_],
) -> None:
    """Each clause looks for those that contain it among the uses of its rarest literal."""
    for clause in range(len(kept)):
        first, last = 0, len(uses) + 1
        for literal in literals[starts[clause] : starts[clause + 1]]:
            marks[literal] = clause
            if use_starts[literal + 1] - use_starts[literal] < last - first:
                first, last = use_starts[literal], use_starts[literal + 1]
        for other in uses[first : last if kept[clause] and last - first <= _MOST_USES else first]:
            shared = 0
            for literal in literals[starts[other] : starts[other + 1]]:
                shared += marks[literal] == clause
            if other != clause and shared == starts[clause + 1] - starts[clause]:
                kept[other] = False
