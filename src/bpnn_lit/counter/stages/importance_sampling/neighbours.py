"""Solutions near a heavy one, each with one variable the other way.

Adaptation soon stops drawing against its own odds, so it can rest on a mode that is one choice away from a
far heavier one. A neighbour makes that choice, and the sampler's solver mends what it breaks.
"""

import math
from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.forgetting import make_room
from bpnn_lit.counter.cdcl.propagation import assume, restart
from bpnn_lit.counter.cdcl.search import SATISFIED, search
from bpnn_lit.counter.cdcl.solver import PER_RESTART, Solver
from bpnn_lit.counter.options import Options
from bpnn_lit.graph.simplify.compiled import in_place
from bpnn_lit.graph.simplify.records import NONE

Solutions = NDArray[np.int8]


class Neighbourhood:
    """Of the last batch's heaviest solution. That may itself be a neighbour, so it climbs."""

    def __init__(self, solver: Solver, options: Options, rng: np.random.Generator) -> None:
        self._solver, self._options, self._rng = solver, options, rng
        self._centre = np.zeros(len(solver.variables) - 1, np.int8)
        self._ticks, self._hope = 0.0, 1.0

    def solutions(
        self, fresh: int, order: NDArray[np.int64], drawing: float
    ) -> Generator[float, None, Solutions]:
        """[some, variables] for a batch of `fresh` draws, from a sampler that has worked `drawing` ticks.

        The first choices of its `order` decide the most, so a variable's chance is as 1 / its place.
        """
        solver, options, before = self._solver, self._options, self._solver.ticks
        valued = order[self._centre[order] != 0]
        if not len(valued) or self._ticks > options.neighbours_work * drawing:
            return np.empty((0, len(self._centre)), np.int8)
        tries = max(int(self._hope * options.neighbours_share * min(fresh, options.batch_draws)), 1)
        places = np.power(len(valued) + 1, self._rng.random(tries)).astype(np.int64).clip(max=len(valued)) - 1
        found = np.empty((tries, len(self._centre)), np.int8)
        work = options.mending_work / solver.ticks_per_visit
        count = _mend(solver, self._centre, valued[np.unique(places)], found, work)
        self._ticks += solver.ticks - before
        yield solver.ticks - before + options.call_work
        return found[:count]

    def move(self, ln_ratios: NDArray[np.float64], solutions: Solutions, first: int) -> NDArray[np.intp]:
        """Take in a batch whose neighbours begin at row `first`. Returns those that outweigh all the rest."""
        if ln_ratios.max() > -math.inf:
            self._centre = solutions[ln_ratios.argmax()].copy()
        heavier = first + np.flatnonzero(ln_ratios[first:] > ln_ratios[:first].max())
        self._hope = 1.0 if len(heavier) else self._hope * self._options.neighbours_fading
        return heavier


@in_place
def _mend(
    solver: Solver, centre: Solutions, flipped: NDArray[np.int64], found: Solutions, work: float
) -> int:
    """Returns how many it found. The search tries the centre's values first, so that few of them change."""
    state, count = solver.states[0], 0
    for variable in flipped:
        restart(solver)
        if state.refuted or not make_room(solver):
            break
        state.work += PER_RESTART + len(centre) // 4
        for other in range(len(centre)):
            solver.variables[other].phase = centre[other] < 0
        if assume(solver, 2 * variable + (centre[variable] > 0)) != NONE:
            continue
        if search(solver, state.work + work) == SATISFIED:
            for other in range(len(centre)):
                found[count, other] = solver.values[2 * other]
            count += 1
    return count
