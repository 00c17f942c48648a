"""Listing every solution, with no blocking clauses (Gebser, Kaufmann and Schaub, 2009).

After each solution the last decision that has not been flipped yet is flipped, and the search goes on above
it, so memory stays constant.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.forgetting import make_room
from bpnn_lit.counter.cdcl.learning import learn
from bpnn_lit.counter.cdcl.propagation import decide, propagate
from bpnn_lit.counter.cdcl.search import SATISFIED, UNDECIDED, backjump, search
from bpnn_lit.counter.cdcl.solver import Solver
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.simplify.compiled import helper, in_place


class Listing(NamedTuple):
    """What a listing needs besides its solver.

    Attributes:
        counted: the variables that tell solutions apart. Each that earlier ones imply saves a refutation.
        flipped: [levels] whether each decision is its variable's second value.
        ln_weights: [literals], or empty if all are 0.
        ln_found: the weights of the solutions of one call, which ends when this is full.
        solutions: the same solutions, with no columns if they are not wanted.
    """

    counted: NDArray[np.int64]
    flipped: NDArray[np.bool_]
    ln_weights: NDArray[np.float64]
    ln_found: NDArray[np.float64]
    solutions: NDArray[np.int8]


def new_listing(clauses: Clauses, at_once: int, kept_variables: int) -> Listing:
    """Of each solution it keeps the values of that many variables, which are the first."""
    return Listing(
        clauses.busiest_counted,
        np.zeros(clauses.num_variables + 2, np.bool_),
        clauses.ln_weights if clauses.ln_weights.any() else np.zeros(0),
        np.zeros(at_once),
        np.zeros((at_once, kept_variables), np.int8),
    )


@in_place
def list_more(solver: Solver, listing: Listing, work: float) -> tuple[int, bool]:
    """How many solutions that much more work lists, and whether they were the last."""
    state, found = solver.states[0], 0
    last_work = state.work + work
    while found < len(listing.ln_found) and state.work < last_work and make_room(solver):
        floor = state.level + 0
        outcome = search(solver, last_work)
        if outcome == UNDECIDED:
            break
        if outcome == SATISFIED:
            _record(solver, listing, found)
            found += 1
            if len(listing.counted) < len(solver.variables) - 1:
                _decide_counted_only(solver, listing.counted, floor)
            listing.flipped[floor + 1 : state.level + 1] = False
        elif floor:
            learn(solver, outcome)
        if not _flip_last_open(solver, listing.flipped):
            return found, True
    return found, False


@helper
def _record(solver: Solver, listing: Listing, row: int) -> None:
    ln_weight = 0.0
    if len(listing.ln_weights):
        for literal in solver.trail[: solver.states[0].assigned]:
            ln_weight += listing.ln_weights[np.uint32(literal)]
    for variable in range(listing.solutions.shape[1]):
        listing.solutions[row, variable] = solver.values[2 * variable] > 0
    listing.ln_found[row] = ln_weight
    solver.states[0].work += 20 + len(listing.ln_weights) // 8


@helper
def _decide_counted_only(solver: Solver, counted: NDArray[np.int64], floor: int) -> None:
    """Reach the solution's projection again, since flipping a hidden variable would repeat it."""
    backjump(solver, floor)
    for variable in counted:
        if not solver.values[2 * variable]:
            decide(solver, 2 * variable + solver.variables[variable].phase)
            propagate(solver)


@helper
def _flip_last_open(solver: Solver, flipped: NDArray[np.bool_]) -> bool:
    """False if every decision has had both its values."""
    level = solver.states[0].level + 0
    while level and flipped[level]:
        level -= 1
    if level:
        literal = solver.trail[solver.level_starts[level - 1]] ^ 1
        backjump(solver, level - 1)
        decide(solver, literal)
        flipped[level] = True
    return level > 0
