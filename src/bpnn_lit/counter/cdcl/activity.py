"""Which variable a search decides next: the most active in recent conflicts (Moskewicz et al., 2001).

The variables are in a binary heap. Those that were taken off it, being assigned, stand behind it as a stack,
and go back only when a search next needs them. So undoing costs a sampler nothing here.
"""

import numpy as np

from bpnn_lit.counter.cdcl.solver import Solver
from bpnn_lit.graph.simplify.compiled import helper, inlined

_GROWTH = 1.06  # Of a bump's worth with each conflict, so that about the last 20 conflicts count.
_HIGHEST = 1e100  # Activities are scaled down before they could overflow.


@inlined
def bump(solver: Solver, index: int) -> None:
    state, variable = solver.states[0], solver.variables[index]
    variable.conflicts += 1
    variable.activity += state.bump
    if variable.place < state.heaped:
        _sift_up(solver, np.int64(variable.place))


@helper
def decay(solver: Solver) -> None:
    state = solver.states[0]
    state.bump *= _GROWTH
    if state.bump > _HIGHEST:
        state.bump /= _HIGHEST
        for variable in solver.variables:
            variable.activity /= _HIGHEST


@helper
def most_active(solver: Solver) -> int:
    """Of the unassigned variables, of which there must be one."""
    state, heap, variables = solver.states[0], solver.heap, solver.variables
    while state.heaped < len(heap) and variables[heap[state.heaped]].stacked_at > state.lowest:
        state.heaped += 1
        _sift_up(solver, state.heaped - 1)
    state.lowest = state.level
    while solver.values[2 * heap[0]]:
        top = variables[heap[0]]
        under = variables[heap[state.heaped]].stacked_at if state.heaped < len(heap) else 0
        state.heaped -= 1
        top.place, top.stacked_at = state.heaped, max(top.level, under)
        heap[0], heap[state.heaped] = heap[state.heaped], heap[0]
        _sift_down(solver)
    return np.int64(heap[0])  # type: ignore[return-value]


@helper
def _sift_up(solver: Solver, place: int) -> None:
    heap, variables = solver.heap, solver.variables
    index = heap[place]
    while place and variables[heap[(place - 1) >> 1]].activity < variables[index].activity:
        heap[place] = heap[(place - 1) >> 1]
        variables[heap[place]].place = place
        place = (place - 1) >> 1
    heap[place], variables[index].place = index, place
    solver.states[0].work += 1


@inlined
def _sift_down(solver: Solver) -> None:
    state, heap, variables = solver.states[0], solver.heap, solver.variables
    index, place, child = heap[0], 0, 1
    while child < state.heaped:
        if child + 1 < state.heaped:
            child += variables[heap[child + 1]].activity > variables[heap[child]].activity
        if variables[heap[child]].activity <= variables[index].activity:
            break
        heap[place] = heap[child]
        variables[heap[place]].place = place
        place, child = child, 2 * child + 1
        state.work += 1
    heap[place], variables[index].place = index, place
