"""The solver's state, and how clauses get into it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.factor_graph import offsets_of
from bpnn_lit.graph.simplify.compiled import in_place, inlined
from bpnn_lit.graph.simplify.records import record
from bpnn_lit.jit import kernel

# A clause in the arena is its size, its origin, and its literals. The origin is its first edge.
# A learnt clause's is ~(2 · glue), whose lowest bit says that a conflict has used it of late.
HEADER, USED = 2, 1
_TICKS_PER_VISIT, _CACHED = 6.0, 20_000  # `work` counts visits, which slow down past that many literals.
PER_RESTART = 50  # Visits that a fresh descent costs, however little it assigns.

STATE = record(
    work=np.int64,
    conflicts=np.int64,
    originals=np.int64,  # Where the learnt clauses begin in the arena.
    arena=np.int64,  # How much of each array is in use.
    pool=np.int64,
    units=np.int64,
    assigned=np.int64,  # The length of the trail,
    propagated=np.int64,  # and how much of it has been propagated.
    level=np.int64,
    lowest=np.int64,  # Of the levels since the heap was last brought up to date.
    heaped=np.int64,
    bump=np.float64,  # What the next conflict adds to an activity.
    recent_glue=np.float64,  # Means over the learnt clauses, of the number of levels in each.
    usual_glue=np.float64,
    refuted=np.bool_,  # The formula has no solution.
    overflowed=np.bool_,  # The clauses that must be kept fill the arena, so the solver cannot go on.
)
VARIABLE = record(
    seen=np.int64,  # The last conflict that it took part in.
    judged=np.int64,  # The last whose clause was shown to imply it; negative if that failed.
    activity=np.float64,
    level=np.int32,
    reason=np.int32,
    place=np.int32,  # In `heap`.
    stacked_at=np.int32,  # Once off the heap: a level on which it and those below it were all assigned.
    conflicts=np.float32,
    phase=np.int32,  # The sign that it last had in a search.
)
WATCHES = record(first=np.uint32, count=np.uint32, room=np.uint32)
WATCHER = record(clause=np.uint32, blocker=np.uint32)  # While the blocker is true, so is the clause.


class Solver(NamedTuple):
    """One more variable than the formula's comes last, and is always true.

    Attributes:
        states: [1] of STATE.
        values: [literals] 1, -1, or 0 while unassigned.
        trail: the true literals in order. Level l + 1 begins with its decision, at level_starts[l].
        units: learnt above level 0, and waiting to be asserted there.
        pair_starts, pairs: for each literal, the formula's binary clauses that hold it, with the other one
            as the blocker. They never move, so they are kept apart from the watchers.
        watches: [literals] each one's run of watchers in `pool`, which moves to the end when it must grow.
        arena: the clauses, each with its two watched literals first.
        heap: the variables, as `activity.py` keeps them.
        stack, level_stamps: scratch for shortening a learnt clause.
    """

    states: NDArray[Any]
    values: NDArray[np.int8]
    variables: NDArray[Any]
    trail: NDArray[np.int32]
    level_starts: NDArray[np.int32]
    units: NDArray[np.int32]
    pair_starts: NDArray[np.uint32]
    pairs: NDArray[Any]
    watches: NDArray[Any]
    pool: NDArray[Any]
    arena: NDArray[np.int32]
    heap: NDArray[np.uint32]
    stack: NDArray[np.int32]
    level_stamps: NDArray[np.int64]
    random: NDArray[np.uint64]

    @property
    def ticks(self) -> float:
        return self.ticks_per_visit * float(self.states["work"][0])

    @property
    def ticks_per_visit(self) -> float:
        return _TICKS_PER_VISIT * (1 + math.log1p(len(self.values) / _CACHED))

    @property
    def is_refuted(self) -> bool:
        return bool(self.states["refuted"][0])

    @property
    def has_overflowed(self) -> bool:
        return bool(self.states["overflowed"][0])


def new_solver(clauses: Clauses, learnt_room: int, seed: int = 0) -> Solver:
    """With room for about `learnt_room` literals of learnt clauses. The busiest variables come first."""
    count = clauses.num_variables + 1
    room = len(clauses.literals) + (HEADER + 1) * len(clauses.widths) + 8 * count + learnt_room
    trail, level_starts, units, stack = np.zeros((4, count + 2), np.int32)
    paired = clauses.literals[np.repeat(clauses.widths == 2, clauses.widths)]
    solver = Solver(
        np.zeros(1, STATE),
        np.zeros(2 * count, np.int8),
        np.zeros(count, VARIABLE),
        trail,
        level_starts,
        units,
        offsets_of(np.bincount(paired, minlength=2 * count)).astype(np.uint32),
        np.empty(len(paired), WATCHER),
        np.zeros(2 * count, WATCHES),
        # A literal's runs of watchers add up to at most four times its uses, and four more.
        np.empty(4 * room + 8 * count, WATCHER),
        np.empty(room, np.int32),
        np.append(clauses.busiest_first, count - 1).astype(np.uint32),
        stack,
        np.zeros(count + 2, np.int64),
        np.array([seed], np.uint64),
    )
    solver.values[-2:] = 1, -1
    variables, places = solver.variables, np.arange(count)
    variables["place"][solver.heap], variables["activity"][solver.heap] = places, 1 - places / count
    variables["phase"], solver.states["heaped"], solver.states["bump"] = 1, count, 1.0
    _load(solver, clauses.starts, clauses.literals, solver.pair_starts.copy())
    return solver


@inlined
def watch(solver: Solver, literal: int, clause: int, blocker: int) -> None:
    state, run, pool = solver.states[0], solver.watches[literal], solver.pool
    if run.count == run.room:
        for place in range(run.count):
            pool[state.pool + place] = pool[run.first + place]
        run.first, run.room = state.pool, 2 * run.room + 4
        state.pool += run.room
    watcher = pool[run.first + run.count]
    watcher.clause, watcher.blocker = clause, blocker
    run.count += 1


@kernel(allocates=False, internal=True)
def attach(solver: Solver, size: int, origin: int) -> int:
    """Make a clause of the literals that were written past the end of the arena."""
    state, arena = solver.states[0], solver.arena
    clause, is_pair = state.arena + 0, size == 2 and origin >= 0
    if size == 1:  # The last literal is always false.
        size, arena[clause + HEADER + 1] = 2, len(solver.values) - 1
    arena[clause], arena[clause + 1] = size, origin
    state.arena += HEADER + size
    for side in range(0 if is_pair else 2):
        literal, other = arena[clause + HEADER + side], arena[clause + HEADER + 1 - side]
        watch(solver, np.int64(literal), clause, np.int64(other))
    return clause


@in_place
def _load(
    solver: Solver, starts: NDArray[np.int64], literals: NDArray[np.int32], filled: NDArray[np.uint32]
) -> None:
    state = solver.states[0]
    for row in range(len(starts) - 1):
        size = starts[row + 1] - starts[row]
        for place in range(size):
            solver.arena[state.arena + HEADER + place] = literals[starts[row] + place]
        clause = attach(solver, size, starts[row])
        for side in range(2 * (size == 2)):
            literal = literals[starts[row] + side]
            pair = solver.pairs[filled[literal]]
            pair.clause, pair.blocker = clause, literals[starts[row] + 1 - side]
            filled[literal] += 1
        if size == 1 and solver.variables[literals[starts[row]] >> 1].seen == 0:
            solver.variables[literals[starts[row]] >> 1].seen = -1
            solver.units[state.units] = literals[starts[row]]
            state.units += 1
    state.originals = state.arena
    state.work += 3 * len(literals)
