"""SAT sweeping (Kuehlmann, 2004): the variables that are constant, or equal to another, in every solution.

Variables that have agreed in all the solutions so far form a class. The solver is asked for a solution that
tells a variable from its class's leader. Either it finds one, which splits many classes at once, or the two
are equal. The class that the constant leads is the backbone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.forgetting import make_room
from bpnn_lit.counter.cdcl.propagation import assume, restart
from bpnn_lit.counter.cdcl.search import SATISFIED, UNDECIDED, search
from bpnn_lit.counter.cdcl.solver import HEADER, Solver, attach, new_solver
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.random_numbers import uniform
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import NONE, record

_REFUTED = 0
MEMBER = record(
    literal=np.int32,  # The one that is true in the first solution.
    leader=np.int32,  # The first member of its class.
    heir=np.int32,  # For a leader, the first member that left its class,
    left_at=np.int32,  # and the solution at which that was.
    is_proved=np.bool_,
)
TALLY = record(solutions=np.int64, place=np.int64, proved=np.int64, undecided=np.int64)


class Classes(NamedTuple):
    """`members` are the solver's constant, and then the variables to compare. `tallies` is [1] of TALLY."""

    members: NDArray[Any]
    tallies: NDArray[Any]


def equal_literals(
    clauses: Clauses, variables: int, options: Options, horizon: float, is_late: Callable[[], bool]
) -> NDArray[np.int32]:
    """[literals + 2] what each can be replaced by; the last two stand for true and false.

    Args:
        variables: only the first so many are compared.
        horizon: the ticks of the whole count. The more is found, the more of them this may take.
    """
    solver = new_solver(clauses, options.sampling_room)
    members, tallies = np.zeros(variables + 1, MEMBER), np.zeros(1, TALLY)
    busiest_first = clauses.busiest_first[clauses.busiest_first < variables]
    members["literal"] = 2 * np.append(clauses.num_variables, busiest_first)
    tally, trial = (
        tallies[0],
        min(options.sweeping_work * len(clauses.literals), options.sweeping_trial * horizon),
    )
    while tally["place"] < len(members) and not (solver.is_refuted or solver.has_overflowed or is_late()):
        earned = options.sweeping_reward * horizon * tally["proved"] / variables
        lost = options.undecided_fine * options.question_work * tally["undecided"]
        left = min(trial + earned - lost, options.most_sweeping * horizon) - solver.ticks
        if left <= 0:
            break
        step, question = (
            np.array([min(left, options.step_work), options.question_work]) / solver.ticks_per_visit
        )
        _sweep(solver, Classes(members, tallies), solver.states["work"][0] + step, question)
    proved, equals = members[members["is_proved"]], np.arange(len(solver.values), dtype=np.int32)
    for sign in (0, 1):
        equals[proved["literal"] ^ sign] = members["literal"][proved["leader"]] ^ sign
    restart(solver)
    values = np.full(len(equals), -1) if solver.is_refuted else solver.values[equals]
    return np.where(values, len(equals) - 1 - (values > 0), equals).astype(np.int32)


@in_place
def _sweep(solver: Solver, classes: Classes, last_work: float, per_question: float) -> None:
    state, members, tally = solver.states[0], classes.members, classes.tallies[0]
    while tally.place < len(members) and state.work < last_work and not (state.refuted or state.overflowed):
        member = members[tally.place]
        if tally.solutions and member.leader == tally.place:
            tally.place += 1
            continue
        own, led = member.literal + 0, members[member.leader].literal + 0
        # The first question, of the constant, is only whether there is a solution.
        outcome = _ask(solver, own ^ (tally.solutions > 0), led, state.work + per_question)
        if outcome == _REFUTED:
            outcome = _ask(solver, led ^ 1, own, state.work + per_question)
        if outcome == SATISFIED:
            _refine(solver, classes)
        else:
            member.is_proved = outcome == _REFUTED
            tally.proved += member.is_proved
            tally.undecided += not member.is_proved
            tally.place += tally.solutions > 0


@helper
def _ask(solver: Solver, first: int, second: int, last_work: float) -> int:
    """Whether a solution has both literals. If none has, the solver gains the clause that says so."""
    state, outcome = solver.states[0], NONE
    restart(solver)
    if state.refuted or not make_room(solver):
        return UNDECIDED
    for literal in (first, second):
        if solver.values[literal] < 0:
            return _REFUTED
        outcome = assume(solver, literal)
        if outcome != NONE:
            break
    if outcome == NONE:
        outcome = search(solver, last_work)
    if outcome < 0:
        return outcome
    _forbid(solver, first, second)
    return _REFUTED


@helper
def _forbid(solver: Solver, first: int, second: int) -> None:
    state = solver.states[0]
    restart(solver)
    if solver.values[first] < 0 or solver.values[second] < 0:
        return
    if solver.values[first] and solver.values[second]:
        state.refuted = True
    elif solver.values[first] or solver.values[second]:
        solver.units[0], state.units = (second if solver.values[first] else first) ^ 1, 1
    elif make_room(solver):
        solver.arena[state.arena + HEADER], solver.arena[state.arena + HEADER + 1] = first ^ 1, second ^ 1
        attach(solver, np.int64(2), np.int64(NONE))


@helper
def _refine(solver: Solver, classes: Classes) -> None:
    """Split the classes by the solution that the solver stands on, and send it somewhere else next time."""
    members, tally, values = classes.members, classes.tallies[0], solver.values
    tally.solutions += 1
    for place in range(len(members)):
        member = members[place]
        leader = members[member.leader]
        if tally.solutions == 1:
            member.literal ^= values[member.literal] < 0
        elif values[member.literal] != values[leader.literal]:
            if leader.left_at != tally.solutions:
                leader.heir, leader.left_at = place, tally.solutions
            member.leader = leader.heir
    for variable in solver.variables:
        variable.phase = uniform(solver.random) < 0.5
    solver.states[0].work += len(members)
