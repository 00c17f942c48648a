"""One draw assigns the variables in turn, at random, and so reaches a solution x with a known chance q(x).

Before each choice both values are propagated. If one fails, a clause is learnt and no choice is made.
Otherwise the odds come from what each value implied. Since nothing but sound inference precedes a choice,
weight(x) / q(x), or 0 for a draw that meets a dead end, has mean Z whatever the odds are.

A component that has come loose and is small is counted and not drawn, which removes its share of the
variance (Rao-Blackwellisation, as in Gomes et al., 2007, and Lai, Meel and Yap, 2023).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.forgetting import make_room
from bpnn_lit.counter.cdcl.learning import learn
from bpnn_lit.counter.cdcl.propagation import assign, decide, propagate, restart, undo
from bpnn_lit.counter.cdcl.search import SATISFIED, UNDECIDED, backjump, search
from bpnn_lit.counter.cdcl.solver import HEADER, PER_RESTART, Solver
from bpnn_lit.counter.components.finding import Components, count_around, is_counted, start_afresh
from bpnn_lit.counter.random_numbers import uniform
from bpnn_lit.counter.stages.importance_sampling.odds import (
    Steering,
    Tape,
    add_slopes,
    ln_odds,
    note_context,
    sum_effects,
)
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import NONE
from bpnn_lit.nn.proposal.network import LONGEST_ODDS


class Lookahead(NamedTuple):
    """When to search for a solution under each value, as SampleSearch does (Gogate and Dechter, 2011).

    Attributes:
        eagerness: a variable is searched under with this chance, times the share of its searches that paid.
        searches, refutations: [variables] so far.
        work: what one draw may spend on such searches, and again on its last check, in the solver's units.
    """

    eagerness: float
    searches: NDArray[np.float32]
    refutations: NDArray[np.float32]
    work: float


class Batch(NamedTuple):
    """Room for some draws.

    Attributes:
        ln_ratios: [draws] ln(weight / q); NaN if it stayed open whether a projection extends.
        ln_weights: [draws] of all the solutions that each stands for.
        solutions: [draws, variables] 1 for true, -1 for false, 0 if counted. What is given is followed.
        slopes: [draws, parameters] of each ln q in `Steering.adapted`, ignoring the limit on the odds.
    """

    ln_ratios: NDArray[np.float64]
    ln_weights: NDArray[np.float64]
    solutions: NDArray[np.int8]
    slopes: NDArray[np.float32]


class Drawer(NamedTuple):
    """All that draws work with."""

    solver: Solver
    components: Components
    steering: Steering
    lookahead: Lookahead
    tape: Tape


@in_place
def draw(drawer: Drawer, batch: Batch, work: float) -> int:
    """Returns how many draws it made in about that much work. Cutting one short would bias them."""
    state, counting = drawer.solver.states[0], drawer.components.small.work
    last_work = state.work + counting[0] + work
    for row in range(len(batch.ln_ratios)):
        restart(drawer.solver)
        start_afresh(drawer.components)
        _draw_one(drawer, batch, row)
        if state.refuted or state.overflowed:
            return row
        if state.work + counting[0] > last_work:
            return row + 1
    return len(batch.ln_ratios)


@helper
def _draw_one(drawer: Drawer, batch: Batch, row: int) -> None:
    """A dead end leaves the row's ratio and weight at 0."""
    solver, components, lookahead = drawer.solver, drawer.components, drawer.lookahead
    state, ln_inverse, ln_weight = solver.states[0], 0.0, 0.0
    last_search, is_given = state.work + lookahead.work, batch.solutions[row].any()
    for variable in drawer.steering.order:
        while not (solver.values[2 * variable] or is_counted(components, variable)):
            if state.refuted or not make_room(solver):
                return
            ln_count = count_around(components, solver, variable)
            if not math.isnan(ln_count):
                ln_weight += ln_count
                break
            chance = (lookahead.refutations[variable] + 1) / (lookahead.searches[variable] + 1)
            searches = state.work < last_search and uniform(solver.random) < lookahead.eagerness * chance
            ln_inverse += _choose(drawer, batch, row, variable, last_search * searches)
            if ln_inverse == -math.inf:
                return
    batch.ln_weights[row] = ln_weight + _finish(drawer, batch.solutions[row], is_given)
    batch.ln_ratios[row] = batch.ln_weights[row] + ln_inverse


@helper
def _choose(drawer: Drawer, batch: Batch, row: int, variable: int, last_search: float) -> float:
    """Give a variable a value, or rule one out. Returns −ln P(the choice), or -inf at a dead end."""
    solver, steering, tape = drawer.solver, drawer.steering, drawer.tape
    state, taped, given = solver.states[0], tape.used[0], batch.solutions[row, variable]
    note_context(solver, steering.pairs, variable)
    # The likelier value is tried last, so that it can most often stay as it is.
    own = len(steering.literals) + 2 * variable
    offset = steering.adapted[len(steering.ln_weights) + variable]
    last = 2 * variable + (steering.effects[own, 0] + offset <= steering.effects[own + 1, 0])
    for side in range(2):
        undo(solver, state.level - side)
        conflict = _refute(solver, drawer.lookahead, last ^ (1 - side), last_search)
        if conflict != NONE:
            tape.used[0] = taped
            return _rule_out(solver, conflict)
        sum_effects(solver, steering, tape, side)

    odds = ln_odds(steering, variable)
    if_true = 1 / (1 + math.exp(-odds / math.sqrt(1 + (odds / LONGEST_ODDS) ** 2)))
    true = given > 0 if given else uniform(solver.random) < if_true
    stays = true != last & 1
    add_slopes(steering, batch.slopes[row], variable, true - if_true)
    if tape.used[1] + 1 < len(tape.sides):
        tape.sides[tape.used[1], 1], tape.sides[tape.used[1] + 1, 1] = not stays, stays
        tape.used[1] += 2
    state.work += 30
    if not stays:
        undo(solver, state.level - 1)
        conflict = _refute(solver, drawer.lookahead, last ^ 1, 0.0)
        if conflict != NONE:
            learn(solver, conflict)
            return -math.inf
    return -math.log(if_true if true else 1 - if_true)


@helper
def _refute(solver: Solver, lookahead: Lookahead, literal: int, last_search: float) -> int:
    """Assume a literal on a new level. Returns a clause that shows that it has no solution, or NONE."""
    decide(solver, literal)
    conflict, level = propagate(solver), solver.states[0].level + 0
    if conflict == NONE and last_search:
        conflict = search(solver, last_search)
        backjump(solver, level)
        lookahead.searches[literal >> 1] += 1
        lookahead.refutations[literal >> 1] += conflict >= 0
    return max(conflict, NONE)


@helper
def _rule_out(solver: Solver, conflict: int) -> float:
    """Assert what a refutation teaches. Returns 0, or -inf if the earlier choices have no solution."""
    state, clause = solver.states[0], learn(solver, conflict)
    undo(solver, state.level - 1)
    assign(solver, np.int64(solver.arena[clause + HEADER]), clause)
    conflict = propagate(solver)
    return 0.0 if conflict == NONE else _dead_end(solver, conflict)


@helper
def _dead_end(solver: Solver, conflict: int) -> float:
    if solver.states[0].level:
        learn(solver, conflict)
    else:
        solver.states[0].refuted = True
    return -math.inf


@helper
def _finish(drawer: Drawer, solution: NDArray[np.int8], is_given: bool) -> float:
    """Extend the choices to any hidden variables. Returns the ln weight of those that were not counted."""
    solver, state, ln_weight = drawer.solver, drawer.solver.states[0], 0.0
    if len(drawer.steering.order) < len(solution) and not is_given:
        outcome = search(solver, state.work + drawer.lookahead.work) if make_room(solver) else UNDECIDED
        if outcome != SATISFIED:
            return math.nan if outcome == UNDECIDED else _dead_end(solver, outcome)
    for literal in solver.trail[: state.assigned]:
        if not is_counted(drawer.components, np.int64(literal >> 1)):
            ln_weight += drawer.steering.ln_weights[literal]
            solution[literal >> 1] = 1 - 2 * (literal & 1)
        solver.variables[literal >> 1].phase = literal & 1
    state.work += PER_RESTART + state.assigned
    return ln_weight
