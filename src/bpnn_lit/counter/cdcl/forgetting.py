"""Forgetting learnt clauses when the arena is full. Those of low glue stay (Audemard and Simon, 2009)."""

from bpnn_lit.counter.cdcl.solver import HEADER, USED, Solver, attach
from bpnn_lit.graph.simplify.compiled import helper, inlined

_IDLE_FACTOR = 3  # A clause that no conflict has used since the last time counts as of so much more glue.


@helper
def make_room(solver: Solver) -> bool:
    """Whether two more clauses can be learnt. It may move the learnt clauses."""
    state, needed = solver.states[0], len(solver.values) + 2 * HEADER
    if state.arena + needed > len(solver.arena):
        _forget(solver, _worst_kept(solver))
        state.overflowed = state.arena + needed > len(solver.arena)
    return not state.overflowed


@inlined
def _badness(origin: int) -> int:
    return -1 if origin >= 0 else (~origin >> 1) * (1 if origin & USED else _IDLE_FACTOR)


@helper
def _worst_kept(solver: Solver) -> int:
    """The greatest badness up to which the learnt clauses fill at most a third of their room."""
    state, arena = solver.states[0], solver.arena
    low, high = -1, _IDLE_FACTOR * len(solver.variables)
    while low < high:
        middle, clause, filled = (low + high + 1) // 2, state.originals, 0
        while clause < state.arena:
            filled += (HEADER + arena[clause]) * (_badness(arena[clause + 1]) <= middle)
            clause += HEADER + arena[clause]
        low, high = (middle, high) if 3 * filled <= state.arena - state.originals else (low, middle - 1)
    return low + 0


@helper
def _forget(solver: Solver, worst: int) -> None:
    """Attach the clauses afresh, less the worse learnt ones that are no assignment's reason."""
    state, arena = solver.states[0], solver.arena
    for run in solver.watches:
        run.count = run.room = 0
    clause, end = 0, state.arena
    state.arena = state.pool = 0
    state.work += 2 * end
    while clause < end:
        size, origin = arena[clause] + 0, arena[clause + 1] + 0
        is_kept = _badness(origin) <= worst
        for literal in arena[clause + HEADER : clause + HEADER + 2]:
            variable = solver.variables[literal >> 1]
            if solver.values[literal] > 0 and variable.reason == clause:
                variable.reason, is_kept = state.arena, True
        if is_kept:
            for place in range(HEADER, HEADER + size):
                arena[state.arena + place] = arena[clause + place]
            attach(solver, size, origin if origin >= 0 else origin & ~USED)
        clause += HEADER + size
