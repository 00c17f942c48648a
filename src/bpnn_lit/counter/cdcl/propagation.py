"""Assigning, undoing, and unit propagation over two watched literals."""

import numpy as np

from bpnn_lit.counter.cdcl.solver import HEADER, Solver, watch
from bpnn_lit.graph.simplify.compiled import helper, in_place, inlined
from bpnn_lit.graph.simplify.records import NONE


@inlined
def assign(solver: Solver, literal: int, reason: int) -> None:
    state, variable = solver.states[0], solver.variables[np.uint32(literal >> 1)]
    solver.values[np.uint32(literal)], solver.values[np.uint32(literal ^ 1)] = 1, -1
    variable.level, variable.reason = state.level, reason
    solver.trail[np.uint32(state.assigned)] = literal
    state.assigned += 1


@inlined
def decide(solver: Solver, literal: int) -> None:
    state = solver.states[0]
    solver.level_starts[state.level] = state.assigned
    state.level += 1
    assign(solver, literal, np.int64(NONE))


@inlined
def undo(solver: Solver, level: int) -> None:
    """Back to the end of that level."""
    state = solver.states[0]
    if state.level > level:
        for literal in solver.trail[solver.level_starts[level] : state.assigned]:
            solver.values[np.uint32(literal)] = solver.values[np.uint32(literal ^ 1)] = 0
        state.assigned = state.propagated = solver.level_starts[level]
        state.level, state.lowest = level, min(level, state.lowest)


@inlined
def _move_watch(solver: Solver, clause: int, false: np.uint32) -> int:
    """Watch another literal in place of `false` and return NONE, or else return the other watched one."""
    values = solver.values
    members = solver.arena[clause + HEADER : clause + HEADER + solver.arena[clause]].view(np.uint32)
    other = np.uint32(members[0] ^ members[1] ^ false)
    if values[other] <= 0:
        spare = 2
        while spare < len(members) and values[members[spare]] < 0:
            spare += 1
        solver.states[0].work += spare
        if spare < len(members):
            members[0], members[1], members[spare] = other, members[spare], false
            watch(solver, np.int64(members[1]), clause, np.int64(other))
            return NONE
    return np.int64(other)  # type: ignore[return-value]


@inlined
def _visit_pairs(solver: Solver, false: np.uint32) -> int:
    first, end = solver.pair_starts[false], solver.pair_starts[false + np.uint32(1)]
    solver.states[0].work += (end - first) // 3
    for place in range(np.uint64(first), np.uint64(end)):
        pair = solver.pairs[place]
        if solver.values[pair.blocker] <= 0:
            if solver.values[pair.blocker]:
                return np.int64(pair.clause)  # type: ignore[return-value]
            assign(solver, np.int64(pair.blocker), np.int64(pair.clause))
    return NONE


@inlined
def _visit_watchers(solver: Solver, false: np.uint32) -> int:
    values, run, conflict, kept = solver.values, solver.watches[false], NONE, np.uint32(0)
    watchers = solver.pool[run.first : run.first + run.count]
    solver.states[0].work += 2 + run.count
    for place in range(len(watchers)):
        clause, other = watchers[place].clause + 0, watchers[place].blocker
        if values[other] <= 0 and conflict == NONE:
            left = _move_watch(solver, clause, false)
            if left == NONE:
                continue
            other = np.uint32(left)
            if values[other] < 0:
                conflict = clause
            elif values[other] == 0:
                assign(solver, left, clause)
        watchers[kept].clause, watchers[kept].blocker = clause, other
        kept += np.uint32(1)
    run.count = kept
    return conflict


@helper
def propagate(solver: Solver) -> int:
    """Returns a clause that has become false, or NONE."""
    state, conflict = solver.states[0], NONE
    while state.propagated < state.assigned and conflict == NONE:
        false = np.uint32(solver.trail[np.uint32(state.propagated)] ^ 1)
        state.propagated += 1
        conflict = _visit_pairs(solver, false)
        if conflict == NONE and solver.watches[false].count:
            conflict = _visit_watchers(solver, false)
        state.work += 2
    return conflict


@inlined
def assume(solver: Solver, literal: int) -> int:
    """Decide a literal unless it has a value. Returns a clause that has become false, or NONE."""
    if not solver.values[literal]:
        decide(solver, literal)
    return propagate(solver)


@in_place
def restart(solver: Solver) -> None:
    """Back to level 0, with all that is known to hold there."""
    state = solver.states[0]
    undo(solver, np.int64(0))
    for literal in solver.units[: state.units]:
        state.refuted |= solver.values[literal] < 0
        if solver.values[literal] == 0:
            assign(solver, np.int64(literal), np.int64(NONE))
    state.units = 0
    state.refuted |= propagate(solver) != NONE
