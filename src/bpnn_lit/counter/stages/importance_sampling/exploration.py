"""Off-policy exploration: solutions for adaptation, from a random walk that owes nothing to the proposal.

A proposal that learns only from its own draws never hears of the modes that it lacks. Each move of this walk
sets a few variables at random, and lets a SAT solver find a solution near the last one that has those values.
"""

from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.forgetting import make_room
from bpnn_lit.counter.cdcl.propagation import assume, restart
from bpnn_lit.counter.cdcl.search import SATISFIED, backjump, search
from bpnn_lit.counter.cdcl.solver import PER_RESTART, Solver, new_solver
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.random_numbers import uniform
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import NONE


class RandomWalk:
    """`ticks` is the work that it has done."""

    def __init__(self, clauses: Clauses, options: Options, seed: int) -> None:
        self._clauses, self._options, self._has_found, self.ticks = clauses, options, False, 0.0
        self._solver = new_solver(clauses, options.sampling_room_for(len(clauses.literals)), seed)

    def solutions(self, most: int, ticks: float) -> Generator[float, None, NDArray[np.int8]]:
        """[up to `most`, variables] of 1 and -1, until it has done that much work in all. Yields ticks."""
        clauses, options, solver, found = self._clauses, self._options, self._solver, 0
        solutions = np.empty((most, clauses.num_variables), np.int8)
        while found < most and self.ticks < ticks and not (solver.is_refuted or solver.has_overflowed):
            # The first solution is hard enough to find with nothing forced.
            forced, end = (options.forced_variables, most) if self._has_found else (0, found + 1)
            works = np.array([min(ticks - self.ticks, options.step_work), options.move_work])
            found += _walk(
                solver, clauses.counted, forced, solutions[found:end], *works / solver.ticks_per_visit
            )
            self._has_found |= found > 0
            spent, self.ticks = solver.ticks - self.ticks, solver.ticks
            yield spent + options.call_work
        return solutions[:found]


@in_place
def _walk(
    solver: Solver,
    counted: NDArray[np.int64],
    forced: int,
    solutions: NDArray[np.int8],
    work: float,
    per_move: float,
) -> int:
    state, found = solver.states[0], 0
    last_work = state.work + work
    while found < len(solutions) and state.work < last_work:
        restart(solver)
        if state.refuted or not make_room(solver):
            break
        state.work += PER_RESTART
        if not _force(solver, counted, forced):
            continue
        outcome = search(solver, state.work + per_move)
        state.refuted = outcome >= 0 and not state.level
        if outcome == SATISFIED:
            for variable in range(solutions.shape[1]):
                solutions[found, variable] = solver.values[2 * variable]
            found += 1
            backjump(solver, np.int64(0))
    return found


@helper
def _force(solver: Solver, counted: NDArray[np.int64], forced: int) -> bool:
    """False if propagation refutes the values."""
    for _ in range(forced):
        place = int(uniform(solver.random) * 2 * len(counted))
        if assume(solver, 2 * counted[place >> 1] + (place & 1)) != NONE:
            return False
    return True
