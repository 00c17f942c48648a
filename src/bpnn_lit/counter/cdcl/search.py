"""The complete search: whether the assignments up to the current level extend to a solution."""

import numpy as np

from bpnn_lit.counter.cdcl.learning import learn, make_room
from bpnn_lit.counter.cdcl.propagation import assign, decide, propagate, undo
from bpnn_lit.counter.cdcl.solver import HEADER, Solver
from bpnn_lit.graph.simplify.compiled import helper
from bpnn_lit.graph.simplify.records import NONE

SATISFIED, UNDECIDED = -2, -3
_RESTART_EVERY = 64  # Conflicts. Saved phases make frequent restarts cheap.


@helper
def backjump(solver: Solver, level: int) -> None:
    """`undo`, which also saves the phases and keeps the queue's cursor as far back as it can be."""
    state, variables = solver.states[0], solver.variables
    if state.level > level:
        cursor = state.cursor + 0
        for literal in solver.trail[solver.level_starts[level] : state.assigned]:
            variables[literal >> 1].phase = literal & 1
            if variables[literal >> 1].bumped > variables[cursor].bumped:
                cursor = literal >> 1
        state.work += state.assigned - solver.level_starts[level]
        undo(solver, level)
        state.cursor = cursor


@helper
def search(solver: Solver, last_work: float) -> int:
    """Search above the current level, until the solver's `work` passes `last_work`.

    Returns SATISFIED, standing on the solution. Otherwise it is back on the level where it began, and
    returns UNDECIDED, or a clause that is false there.
    """
    state, variables = solver.states[0], solver.variables
    floor, restart_at = state.level + 0, state.conflicts + _RESTART_EVERY
    while True:
        conflict = propagate(solver)
        if conflict != NONE:
            if state.level == floor:
                return conflict
            clause = learn(solver, conflict)
            backjump(solver, max(floor, variables[solver.arena[clause + HEADER + 1] >> 1].level + 0))
            assign(solver, np.int64(solver.arena[clause + HEADER]), clause)
            if not make_room(solver):
                backjump(solver, floor)
                return UNDECIDED
        elif state.assigned == len(variables) - 1:
            return SATISFIED
        elif state.conflicts >= restart_at:
            backjump(solver, floor)
            restart_at = state.conflicts + _RESTART_EVERY
            if state.work > last_work:
                return UNDECIDED
        else:
            while solver.values[2 * state.cursor]:
                state.cursor = variables[state.cursor].behind
                state.work += 1
            decide(solver, 2 * state.cursor + variables[state.cursor].phase)
