"""Count by listing every solution, with no blocking clauses (Gebser, Kaufmann and Schaub, 2009).

After each solution the last decision that has not been flipped yet is flipped, and the search goes on above
it. Memory stays constant, and what has been listed so far is a lower bound.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.forgetting import make_room
from bpnn_lit.counter.cdcl.learning import learn
from bpnn_lit.counter.cdcl.propagation import decide, propagate
from bpnn_lit.counter.cdcl.search import SATISFIED, UNDECIDED, backjump, search
from bpnn_lit.counter.cdcl.solver import Solver, new_solver
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.particles import Reservoir
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Estimate, Particles, Stage
from bpnn_lit.graph.simplify.compiled import helper, in_place


class Listing(NamedTuple):
    """What a listing needs besides its solver.

    Attributes:
        counted: the variables that tell solutions apart.
        flipped: [levels] whether each decision is its variable's second value.
        ln_weights: [literals], or empty if all are 0.
        ln_found: the weights of the solutions of one call, which ends when this is full.
        solutions: the same solutions, or empty if they are not wanted.
    """

    counted: NDArray[np.int64]
    flipped: NDArray[np.bool_]
    ln_weights: NDArray[np.float64]
    ln_found: NDArray[np.float64]
    solutions: NDArray[np.int8]


class Enumeration(Stage):
    name = "sat"
    is_exhaustive = takes_projection = True

    @classmethod
    def applies(cls, problem: Problem, options: Options) -> bool:
        return problem.clauses is not None

    def set_up_work(self) -> float:
        return self.options.literal_work * len(self.clauses.literals) + super().set_up_work()

    def steps(self) -> Iterator[float]:
        clauses, options, wanted = self.clauses, self.options, self.problem.wants_particles
        solver, variables = new_solver(clauses, int(options.search_room)), clauses.num_variables
        rows = int(options.step_work // (variables + options.solution_work)) + 1
        listing = Listing(
            clauses.counted,
            np.zeros(variables + 2, np.bool_),
            clauses.ln_weights if clauses.ln_weights.any() else np.zeros(0),
            np.zeros(rows),
            np.zeros((rows * wanted, variables), np.int8),
        )
        ln_listed, charged, reservoir = -math.inf, 0.0, Reservoir(options, self.rng)
        while not solver.has_overflowed:
            found, is_complete = _list_more(solver, listing, self.step_work / solver.ticks_per_visit)
            if found:
                ln_found = listing.ln_found[:found] + clauses.ln_constant
                ln_sum = ln_found.max() + math.log(np.exp(ln_found - ln_found.max()).sum())
                ln_listed = float(np.logaddexp(ln_listed, ln_sum))
                if wanted:
                    reservoir.add(Particles("clauses", listing.solutions[:found].copy(), ln_found))
            if is_complete:
                self.estimate = Estimate.exact(ln_listed, particles=reservoir.particles())
                return
            self.estimate = Estimate(ln_lower=ln_listed)
            yield solver.ticks - charged + options.call_work
            charged = solver.ticks


@in_place
def _list_more(solver: Solver, listing: Listing, work: float) -> tuple[int, bool]:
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
    for variable in range(listing.solutions.shape[1] if len(listing.solutions) else 0):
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
