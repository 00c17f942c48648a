"""Learning a clause from a conflict, and forgetting learnt clauses when the arena is full."""

import numpy as np

from bpnn_lit.counter.cdcl.solver import HEADER, Solver, attach
from bpnn_lit.graph.simplify.compiled import helper
from bpnn_lit.graph.simplify.records import NONE


@helper
def learn(solver: Solver, conflict: int) -> int:
    """Add the conflict's first-UIP clause, and return it.

    Its first literal is of the current level, and its second of the highest other level.
    """
    state = solver.states[0]
    state.conflicts += 1
    size = _minimise(solver, _resolve(solver, conflict))
    if size == 1 and state.units < len(solver.units):
        solver.units[state.units] = solver.arena[state.arena + HEADER]
        state.units += 1
    return attach(solver, size, np.int64(NONE))


@helper
def _resolve(solver: Solver, clause: int) -> int:
    """Resolve until one literal of this level is left. Writes past the arena's end, and returns the size."""
    state, variables, arena = solver.states[0], solver.variables, solver.arena
    learnt, size, unresolved, place = arena[state.arena + HEADER :], 1, 0, state.assigned
    while True:
        state.work += 4 * arena[clause]
        for literal in arena[clause + HEADER : clause + HEADER + arena[clause]]:
            variable = variables[literal >> 1]
            if variable.seen != state.conflicts and variable.level > 0:
                variable.seen = state.conflicts
                _bump(solver, literal >> 1)
                if variable.level == state.level:
                    unresolved += 1
                else:
                    learnt[size] = literal
                    size += 1
        place -= 1
        while variables[solver.trail[place] >> 1].seen != state.conflicts:
            place -= 1
        unresolved -= 1
        if unresolved == 0:
            learnt[0] = solver.trail[place] ^ 1
            return size
        clause = variables[solver.trail[place] >> 1].reason + 0


@helper
def _bump(solver: Solver, index: int) -> None:
    """Variable move-to-front (Ryan, 2004). The variable is assigned, so the cursor stays right."""
    state, variables = solver.states[0], solver.variables
    variable = variables[index]
    variable.conflicts += 1
    if variable.ahead != NONE:
        variables[variable.ahead].behind = variable.behind
        if variable.behind != NONE:
            variables[variable.behind].ahead = variable.ahead
        if state.cursor == index:
            state.cursor = variable.ahead
        variables[state.front].ahead = index
        variable.ahead, variable.behind, variable.bumped = NONE, state.front, state.bumps
        state.front = index
        state.bumps += 1


@helper
def _minimise(solver: Solver, size: int) -> int:
    """Drop the literals whose reasons lie within the clause. Returns the new size."""
    state, variables, arena = solver.states[0], solver.variables, solver.arena
    learnt, kept = arena[state.arena + HEADER :], 1
    for literal in learnt[1:size]:
        reason = variables[literal >> 1].reason
        needed = reason == NONE
        for cause in arena[reason + HEADER : reason + HEADER + (0 if needed else arena[reason])]:
            if variables[cause >> 1].seen != state.conflicts and variables[cause >> 1].level > 0:
                needed = True
                break
        if needed:
            learnt[kept] = literal
            if variables[literal >> 1].level > variables[learnt[1] >> 1].level:
                learnt[1], learnt[kept] = literal, learnt[1]
            kept += 1
    return kept + 0


@helper
def make_room(solver: Solver) -> bool:
    """Whether two more clauses can be learnt. It may move the learnt clauses."""
    state, needed = solver.states[0], len(solver.values) + 2 * HEADER
    if state.arena + needed > len(solver.arena):
        _forget(solver, _longest_kept(solver))
        state.overflowed = state.arena + needed > len(solver.arena)
    return not state.overflowed


@helper
def _longest_kept(solver: Solver) -> int:
    """The greatest size up to which the learnt clauses fill at most a third of their room."""
    state, arena = solver.states[0], solver.arena
    low, high = 0, len(solver.variables)
    while low < high:
        middle, clause, filled = (low + high + 1) // 2, state.originals, 0
        while clause < state.arena:
            filled += (HEADER + arena[clause]) * (arena[clause] <= middle)
            clause += HEADER + arena[clause]
        low, high = (middle, high) if 3 * filled <= state.arena - state.originals else (low, middle - 1)
    return low + 0


@helper
def _forget(solver: Solver, longest: int) -> None:
    """Attach the clauses afresh, less the longer learnt ones that are no assignment's reason."""
    state, arena = solver.states[0], solver.arena
    for run in solver.watches:
        run.count = run.room = 0
    clause, end = 0, state.arena
    state.arena = state.pool = 0
    state.work += 2 * end
    while clause < end:
        size, first_edge = arena[clause] + 0, arena[clause + 1] + 0
        is_kept = size <= longest or first_edge != NONE
        for literal in arena[clause + HEADER : clause + HEADER + 2]:
            variable = solver.variables[literal >> 1]
            if solver.values[literal] > 0 and variable.reason == clause:
                variable.reason, is_kept = state.arena, True
        if is_kept:
            for place in range(HEADER, HEADER + size):
                arena[state.arena + place] = arena[clause + place]
            attach(solver, size, first_edge)
        clause += HEADER + size
