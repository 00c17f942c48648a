"""Learning a clause from a conflict."""

import numpy as np

from bpnn_lit.counter.cdcl.activity import bump, decay
from bpnn_lit.counter.cdcl.solver import HEADER, USED, Solver, attach
from bpnn_lit.graph.simplify.compiled import helper
from bpnn_lit.graph.simplify.records import NONE

_RECENT, _USUAL = 32, 4096  # The conflicts over which the two means of the glue are taken.


@helper
def learn(solver: Solver, conflict: int) -> int:
    """Add the conflict's first-UIP clause, and return it.

    Its first literal is of the current level, and its second of the highest other level.
    """
    state = solver.states[0]
    state.conflicts += 1
    size, glue = _resolve(solver, conflict), 0
    decay(solver)
    for literal in solver.arena[state.arena + HEADER + 1 : state.arena + HEADER + size]:
        level = solver.variables[literal >> 1].level
        glue += solver.level_stamps[level] != state.conflicts
        solver.level_stamps[level] = state.conflicts
    state.recent_glue += (glue - state.recent_glue) / min(state.conflicts, _RECENT)
    state.usual_glue += (glue - state.usual_glue) / min(state.conflicts, _USUAL)
    size = _minimise(solver, size)
    if size == 1 and state.units < len(solver.units):
        solver.units[state.units] = solver.arena[state.arena + HEADER]
        state.units += 1
    return attach(solver, size, ~(2 * glue))


@helper
def _resolve(solver: Solver, clause: int) -> int:
    """Resolve until one literal of this level is left. Writes past the arena's end, and returns the size."""
    state, variables, arena = solver.states[0], solver.variables, solver.arena
    learnt, size, unresolved, place = arena[state.arena + HEADER :], 1, 0, state.assigned
    while True:
        state.work += 4 * arena[clause]
        arena[clause + 1] |= USED * (arena[clause + 1] < 0)
        for literal in arena[clause + HEADER : clause + HEADER + arena[clause]]:
            variable = variables[literal >> 1]
            if variable.seen != state.conflicts and variable.level > 0:
                variable.seen = state.conflicts
                bump(solver, literal >> 1)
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
def _minimise(solver: Solver, size: int) -> int:
    """Drop the literals that the others imply (Sörensson and Biere, 2009). Returns the new size."""
    variables, learnt, kept = solver.variables, solver.arena[solver.states[0].arena + HEADER :], 1
    for literal in learnt[1:size]:
        if variables[literal >> 1].reason == NONE or not _is_implied(solver, np.int64(literal >> 1)):
            learnt[kept] = literal
            if variables[literal >> 1].level > variables[learnt[1] >> 1].level:
                learnt[1], learnt[kept] = literal, learnt[1]
            kept += 1
    return kept + 0


@helper
def _is_implied(solver: Solver, root: int) -> bool:
    """Whether every chain of reasons from this variable ends in the new clause."""
    state, variables, arena, stack = solver.states[0], solver.variables, solver.arena, solver.stack
    stack[0], depth, now = root, 1, state.conflicts
    while depth:
        index, waiting = stack[depth - 1], NONE
        reason = variables[index].reason
        state.work += arena[reason]
        for literal in arena[reason + HEADER : reason + HEADER + arena[reason]]:
            cause = variables[literal >> 1]
            if literal >> 1 == index or cause.level == 0 or now in (cause.seen, cause.judged):
                continue
            if cause.reason == NONE or cause.judged == -now or solver.level_stamps[cause.level] != now:
                for failed in stack[:depth]:
                    variables[failed].judged = -now
                return False
            waiting = literal >> 1
        if waiting == NONE:
            variables[index].judged, depth = now, depth - 1
        else:
            stack[depth], depth = waiting, depth + 1
    return True
