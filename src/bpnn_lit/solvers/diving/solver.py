"""The parts of a clause-learning SAT solver: watched literals, unit propagation and conflict analysis.

`arena` holds each clause as its size, its first edge (NONE if it was learnt) and its literals, the two
watched ones first. A literal's watchers are a run of `pool`, which moves to the end when it must grow.
"""

from typing import Any

import numpy as np

from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import NONE, record

HEADER = 2
STATE = record(
    random=np.uint64,
    work=np.int64,
    conflicts=np.int64,
    arena=np.int64,  # How much of each array is in use.
    pool=np.int64,
    units=np.int64,
    taped=np.int64,
    sides=np.int64,
    assigned=np.int64,  # The length of the trail,
    propagated=np.int64,  # and how much of it has been propagated.
    level=np.int64,
    refuted=np.bool_,
)
VARIABLE = record(stamp=np.int64, level=np.int32, reason=np.int32, conflicts=np.float32)
WATCHES = record(first=np.uint32, count=np.uint32, room=np.uint32)
WATCHER = record(clause=np.uint32, blocker=np.uint32)  # While the blocker is true, so is the clause.


@helper
def _watch(state: Any, watches: Any, pool: Any, literal: int, clause: int, blocker: int) -> None:
    run = watches[literal]
    if run.count == run.room:
        for place in range(run.count):
            pool[state.pool + place] = pool[run.first + place]
        run.first, run.room = state.pool, 2 * run.room + 4
        state.pool += run.room
    watcher = pool[run.first + run.count]
    watcher.clause, watcher.blocker = clause, blocker
    run.count += 1


@helper
def _attach(state: Any, watches: Any, pool: Any, arena: Any, size: int, first_edge: int) -> int:
    """Make a clause of the literals that were written past the end of the arena."""
    clause = state.arena + 0
    if size == 1:  # The last literal is always false.
        size, arena[clause + HEADER + 1] = 2, len(watches) - 1
    arena[clause], arena[clause + 1] = size, first_edge
    state.arena += HEADER + size
    first, second = np.int64(arena[clause + HEADER]), np.int64(arena[clause + HEADER + 1])
    _watch(state, watches, pool, first, clause, second)
    _watch(state, watches, pool, second, clause, first)
    return clause


@in_place
def load(states: Any, watches: Any, pool: Any, arena: Any, starts: Any, literals: Any) -> None:
    state = states[0]
    for row in range(len(starts) - 1):
        size = starts[row + 1] - starts[row]
        for place in range(size):
            arena[state.arena + HEADER + place] = literals[starts[row] + place]
        _attach(state, watches, pool, arena, size, starts[row])


@helper
def assign(state: Any, values: Any, variables: Any, trail: Any, literal: int, reason: int) -> None:
    values[literal], values[literal ^ 1] = 1, -1
    variables[literal >> 1].level, variables[literal >> 1].reason = state.level, reason
    trail[state.assigned] = literal
    state.assigned += 1


@helper
def propagate(
    state: Any, values: Any, variables: Any, trail: Any, watches: Any, pool: Any, arena: Any
) -> int:
    """Returns a clause that has become false, or NONE."""
    conflict: Any = NONE
    while state.propagated < state.assigned and conflict == NONE:
        false = trail[state.propagated] ^ 1
        run = watches[false]
        state.propagated += 1
        state.work += 2 + run.count
        watchers, kept = pool[run.first : run.first + run.count], 0
        for place in range(len(watchers)):
            clause, other = np.int64(watchers[place].clause), watchers[place].blocker
            if values[other] <= 0 and conflict == NONE:
                members = arena[clause + HEADER : clause + HEADER + arena[clause]].view(np.uint32)
                other = np.uint32(members[0] ^ members[1] ^ false)
                if values[other] <= 0:
                    spare = 2
                    while spare < len(members) and values[members[spare]] < 0:
                        spare += 1
                    state.work += spare
                    if spare < len(members):
                        members[0], members[1], members[spare] = other, members[spare], false
                        _watch(state, watches, pool, np.int64(members[1]), clause, np.int64(other))
                        continue
                    if values[other] < 0:
                        conflict = clause
                    else:
                        assign(state, values, variables, trail, np.int64(other), clause)
            watchers[kept].clause, watchers[kept].blocker = clause, other
            kept += 1
        run.count = kept
    return conflict


@helper
def undo(state: Any, values: Any, trail: Any, level_starts: Any, level: int) -> None:
    if state.level > level:
        for literal in trail[level_starts[level] : state.assigned]:
            values[literal] = values[literal ^ 1] = 0
        state.assigned = state.propagated = level_starts[level]
        state.level = level


@helper
def learn(state: Any, variables: Any, trail: Any, watches: Any, pool: Any, arena: Any, conflict: Any) -> int:
    """Add the conflict's first-UIP clause, which is returned. Its first literal is of the current level."""
    state.conflicts += 1
    learnt, size, unresolved, place = arena[state.arena + HEADER :], 1, 0, state.assigned
    while True:
        state.work += 3 * arena[conflict]
        for literal in arena[conflict + HEADER : conflict + HEADER + arena[conflict]]:
            variable = variables[literal >> 1]
            if variable.stamp != state.conflicts and variable.level > 0:
                variable.stamp = state.conflicts
                variable.conflicts += 1
                if variable.level == state.level:
                    unresolved += 1
                else:
                    learnt[size] = literal
                    size += 1
        place -= 1
        while variables[trail[place] >> 1].stamp != state.conflicts:
            place -= 1
        unresolved -= 1
        if unresolved == 0:
            break
        conflict = np.int64(variables[trail[place] >> 1].reason)

    learnt[0], kept = trail[place] ^ 1, 1
    for literal in learnt[1:size]:
        reason = variables[literal >> 1].reason
        needed = reason == NONE
        for cause in arena[reason + HEADER : reason + HEADER + (0 if needed else arena[reason])]:
            if variables[cause >> 1].stamp != state.conflicts and variables[cause >> 1].level > 0:
                needed = True
                break
        if needed:
            learnt[kept] = literal
            if variables[literal >> 1].level > variables[learnt[1] >> 1].level:
                learnt[1], learnt[kept] = literal, learnt[1]
            kept += 1
    return _attach(state, watches, pool, arena, kept + 0, np.int64(NONE))
