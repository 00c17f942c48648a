"""Belief propagation that updates one factor at a time, in a new random order each sweep, undamped.

Messages are logarithms, a run of one value per state for each edge. A variable's incoming messages are
kept as the sum of the finite ones and a count of the zeros, so that one can be taken out again exactly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, FactorGraph, offsets_of
from bpnn_lit.jit import kernel
from bpnn_lit.solvers.approximation import Approximation, deadline_after, iterate, per_variable

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def sequential_bp(
    graph: FactorGraph,
    timeout: float | None = None,
    *,
    max_sweeps: int = 1000,
    tolerance: float = 1e-7,
    seed: int = 0,
) -> Approximation:
    """The Bethe estimate. At `timeout` seconds it returns the current one, as not converged."""
    graph.refuse_projection("BP")
    deadline = deadline_after(timeout)
    state_offsets = offsets_of(graph.cardinalities)
    edge_states = graph.cardinalities[graph.scope_variables]
    message_offsets = offsets_of(edge_states)
    # The (variable, state) that each value of a message is about.
    targets = np.arange(message_offsets[-1]) + np.repeat(
        state_offsets[graph.scope_variables] - message_offsets[:-1], edge_states
    )
    messages = np.zeros(len(targets))
    totals, zeros = np.zeros(state_offsets[-1]), np.zeros(state_offsets[-1], np.int64)
    ln_z_terms = np.zeros(graph.num_factors)
    rng = np.random.default_rng(seed)

    def sweep(update: bool = True) -> float:
        order = rng.permutation(graph.num_factors)
        structure = graph.kinds, graph.scope_offsets, graph.negated, graph.table_offsets, graph.ln_tables
        return _sweep(
            order, *structure, message_offsets, targets, messages, totals, zeros, ln_z_terms, update
        )

    converged, sweeps = iterate(sweep, max_sweeps, tolerance, deadline)
    sweep(update=False)
    ln_beliefs = np.where(zeros > 0, -np.inf, totals)
    ln_norms = np.logaddexp.reduceat(ln_beliefs, state_offsets[:-1])
    if np.isneginf(ln_norms).any() or np.isneginf(ln_z_terms).any() or graph.ln_constant == -math.inf:
        return Approximation(-math.inf, None, True, sweeps)
    ln_beliefs -= np.repeat(ln_norms, graph.cardinalities)
    beliefs = np.exp(ln_beliefs)
    degrees = np.bincount(targets, minlength=len(beliefs))
    variable_terms = ((degrees - 1) * beliefs * np.where(zeros > 0, 0.0, ln_beliefs)).sum()
    ln_z = graph.ln_constant + ln_z_terms.sum() + variable_terms
    return Approximation(float(ln_z), per_variable(beliefs, state_offsets), converged, sweeps)


@kernel
def _ln_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@kernel
def _normalise(values: Floats, start: int, end: int) -> float:
    ln_sum = -math.inf
    for index in range(start, end):
        ln_sum = _ln_add(ln_sum, values[index])
    for index in range(start, end):
        # Around a cycle a tiny value can be squared on every sweep; it must not become a false zero.
        if values[index] > -math.inf:
            values[index] = max(values[index] - ln_sum, -1e6)
    return ln_sum


@kernel
def _table_messages(ln_table: Floats, starts: Integers, incoming: Floats, outgoing: Floats) -> None:
    """starts [arity + 1] delimits each edge's run in `incoming` and `outgoing`."""
    arity = len(starts) - 1
    places = np.empty(arity, np.int64)
    outgoing[starts[0] : starts[arity]] = -math.inf
    for entry in range(len(ln_table)):
        rest = entry
        for axis in range(arity - 1, -1, -1):
            states = starts[axis + 1] - starts[axis]
            places[axis] = starts[axis] + rest % states
            rest //= states
        for axis in range(arity):
            value = ln_table[entry]
            for other in range(arity):
                if other != axis:
                    value += incoming[places[other]]
            outgoing[places[axis]] = _ln_add(outgoing[places[axis]], value)


@kernel
def _join(is_clause: bool, left: tuple[float, float], right: tuple[float, float]) -> tuple[float, float]:
    """Combine the ln weights of (false, true) for two disjoint sets of literals, under OR or XOR."""
    one_true = _ln_add(left[0] + right[1], left[1] + right[0])
    if is_clause:
        return left[0] + right[0], _ln_add(one_true, left[1] + right[1])
    return _ln_add(left[0] + right[0], left[1] + right[1]), one_true


@kernel
def _constraint_messages(
    is_clause: bool, negated: NDArray[np.bool_], start: int, incoming: Floats, outgoing: Floats
) -> None:
    """A pass from each end, so that the cost is linear in the width."""
    before = (0.0, -math.inf)
    for edge in range(len(negated)):
        false, true = start + 2 * edge + negated[edge], start + 2 * edge + 1 - negated[edge]
        outgoing[false], outgoing[true] = before
        before = _join(is_clause, before, (incoming[false], incoming[true]))
    after = (0.0, -math.inf)
    for edge in range(len(negated) - 1, -1, -1):
        false, true = start + 2 * edge + negated[edge], start + 2 * edge + 1 - negated[edge]
        others = _join(is_clause, (outgoing[false], outgoing[true]), after)
        outgoing[false] = others[1]
        outgoing[true] = _ln_add(others[0], others[1]) if is_clause else others[0]
        after = _join(is_clause, after, (incoming[false], incoming[true]))


@kernel
def _bethe_term(starts: Integers, incoming: Floats, outgoing: Floats) -> float:
    """Σ b·ln(f / b) for one factor, which is ln Z_a − Σ_i Σ_x b_i(x)·incoming_i(x). Overwrites `outgoing`."""
    term = 0.0
    for axis in range(len(starts) - 1):
        for index in range(starts[axis], starts[axis + 1]):
            outgoing[index] += incoming[index]
        ln_z = _normalise(outgoing, starts[axis], starts[axis + 1])
        if axis == 0:
            term = ln_z
        for index in range(starts[axis], starts[axis + 1]):
            if outgoing[index] > -math.inf:
                term -= math.exp(outgoing[index]) * incoming[index]
    return term


@kernel
def _sweep(
    order: Integers,
    kinds: NDArray[np.uint8],
    scope_offsets: Integers,
    negated: NDArray[np.bool_],
    table_offsets: Integers,
    ln_tables: Floats,
    message_offsets: Integers,
    targets: Integers,
    messages: Floats,
    totals: Floats,
    zeros: Integers,
    ln_z_terms: Floats,
    update: bool,
) -> float:
    """Update each factor's messages and return the largest change, or else fill `ln_z_terms`."""
    incoming, outgoing = np.empty(len(messages)), np.empty(len(messages))
    change = 0.0
    for factor in order:
        first, last = scope_offsets[factor], scope_offsets[factor + 1]
        if first == last:
            ln_z_terms[factor] = ln_tables[table_offsets[factor]] if kinds[factor] == TABLE else -math.inf
            continue
        starts = message_offsets[first : last + 1]
        for index in range(starts[0], starts[-1]):
            is_zero = messages[index] == -math.inf
            others = totals[targets[index]] - (0.0 if is_zero else messages[index])
            incoming[index] = -math.inf if zeros[targets[index]] > is_zero else others
        for axis in range(last - first):
            _normalise(incoming, starts[axis], starts[axis + 1])
        if kinds[factor] == TABLE:
            _table_messages(
                ln_tables[table_offsets[factor] : table_offsets[factor + 1]], starts, incoming, outgoing
            )
        else:
            _constraint_messages(kinds[factor] == CLAUSE, negated[first:last], starts[0], incoming, outgoing)
        if not update:
            ln_z_terms[factor] = _bethe_term(starts, incoming, outgoing)
            continue
        for axis in range(last - first):
            _normalise(outgoing, starts[axis], starts[axis + 1])
        for index in range(starts[0], starts[-1]):
            old, new = messages[index], outgoing[index]
            # Measured on the logarithms: a message of 1e-30 can still outvote one of 1e-40.
            if new != old:
                change = max(change, abs(new - old))
            totals[targets[index]] += (new if new > -math.inf else 0.0) - (old if old > -math.inf else 0.0)
            zeros[targets[index]] += int(new == -math.inf) - int(old == -math.inf)
            messages[index] = new
    return change
