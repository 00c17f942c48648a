"""The complete search: whether the assignments up to the current level extend to a solution."""

import numpy as np

from bpnn_lit.counter.cdcl.activity import most_active
from bpnn_lit.counter.cdcl.forgetting import make_room
from bpnn_lit.counter.cdcl.learning import learn
from bpnn_lit.counter.cdcl.propagation import assign, decide, propagate, undo
from bpnn_lit.counter.cdcl.solver import HEADER, Solver
from bpnn_lit.graph.simplify.compiled import helper
from bpnn_lit.graph.simplify.records import NONE

SATISFIED, UNDECIDED = -2, -3
_SHORTEST_RUN, _LONGEST_RUN = 4, 256  # Conflicts between restarts. Saved phases make frequent ones cheap.
_GLUE_MARGIN = 1.1  # Between those, it restarts once new clauses are so much worse than usual.


@helper
def backjump(solver: Solver, level: int) -> None:
    """`undo`, which also saves the phases."""
    state = solver.states[0]
    if state.level > level:
        for literal in solver.trail[solver.level_starts[level] : state.assigned]:
            solver.variables[literal >> 1].phase = literal & 1
        state.work += state.assigned - solver.level_starts[level]
        undo(solver, level)


@helper
def search(solver: Solver, last_work: float) -> int:
    """Search above the current level, until the solver's `work` passes `last_work`.

    Returns SATISFIED, standing on the solution. Otherwise it is back on the level where it began, and
    returns UNDECIDED, or a clause that is false there.
    """
    state, variables = solver.states[0], solver.variables
    floor, restarted = state.level + 0, state.conflicts + 0
    while True:
        conflict, run = propagate(solver), state.conflicts - restarted
        is_astray = run >= _LONGEST_RUN or state.recent_glue > _GLUE_MARGIN * state.usual_glue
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
        elif run >= _SHORTEST_RUN and (is_astray or state.work > last_work):
            backjump(solver, floor)
            restarted = state.conflicts
            if state.work > last_work:
                return UNDECIDED
        else:
            index = most_active(solver)
            decide(solver, 2 * index + variables[index].phase)
