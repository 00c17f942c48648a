"""A dive assigns every variable in turn, at random, and so draws a solution x with a known probability q(x).

Before each choice both values are propagated. If one fails, a clause is learnt and no choice is made.
Otherwise the odds come from what each value implied. Since nothing but sound inference precedes a choice,
weight(x) / q(x), or 0 for a dive that meets a dead end, has mean Z whatever the odds are.
"""

import math
from typing import Any

import numpy as np

from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import NONE
from bpnn_lit.solvers.diving.solver import HEADER, assign, learn, propagate, undo

CHANNELS, UNITS = 8, 16
LONGEST_ODDS = 7.0  # In nats. No value is ever given up, as the network can be wrong.


@helper
def _uniform(state: Any) -> float:
    """SplitMix64."""
    state.random += np.uint64(0x9E3779B97F4A7C15)
    bits = (state.random ^ state.random >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) / 2.0**53


# Not reordered: fresh and cached code could round differently, and a dive would then take another turn.
@helper
def _ln_odds(sums: Any, judge: Any) -> float:
    """Of side 0, from rows 0 and 1 of `sums`. `network.ln_odds` is the same for many choices at once.

    `judge` is transposed, so that the loop over its units vectorises.
    """
    for unit in range(judge.shape[1]):
        this = that = judge[2 * CHANNELS, unit]
        for channel in range(CHANNELS):
            own, other = judge[channel, unit], judge[CHANNELS + channel, unit]
            this += own * sums[0, channel] + other * sums[1, channel]
            that += own * sums[1, channel] + other * sums[0, channel]
        sums[2, unit] = judge[2 * CHANNELS + 1, unit] * (max(this, np.float32(0)) - max(that, np.float32(0)))
    odds = sums[0, 0] - sums[1, 0]
    for unit in range(UNITS):
        odds += sums[2, unit]
    return float(odds)


@helper
def _add_effects(
    state: Any, variables: Any, implied: Any, arena: Any, literals: Any, effects: Any, total: Any, tape: Any
) -> None:
    """Sum the rows of `effects` for a choice and what it implied; `Proposal` says which row is which."""
    for channel in range(CHANNELS):
        total[channel] = 0.0
    for place in range(len(implied)):
        literal = implied[place]
        reason = variables[literal >> 1].reason
        if place == 0:
            row = len(literals) + literal
        elif arena[reason + 1] == NONE:
            row = len(literals) + 2 * (len(variables) - 1) + literal
        else:
            row = np.int64(arena[reason + 1])
            while literals[row] != literal:
                row += 1
        for channel in range(CHANNELS):
            total[channel] += effects[row, channel]
        if state.taped < len(tape):
            tape[state.taped] = row
            state.taped += 1


@helper
def _try(solver: Any, literal: int) -> Any:
    """Assume a literal on a new level. Returns the clause that this makes false, or NONE."""
    states, values, variables, trail, level_starts, _, watches, pool, arena, _ = solver
    state = states[0]
    level_starts[state.level] = state.assigned
    state.level += 1
    assign(state, values, variables, trail, literal, np.int64(NONE))
    return propagate(state, values, variables, trail, watches, pool, arena)


@helper
def _retreat(solver: Any, conflict: Any) -> Any:
    """Learn from a conflict, and undo its level. Returns the learnt clause."""
    states, values, variables, trail, level_starts, units, watches, pool, arena, _ = solver
    state = states[0]
    clause = learn(state, variables, trail, watches, pool, arena, conflict)
    if arena[clause + HEADER + 1] == len(values) - 1:
        units[state.units] = arena[clause + HEADER]
        state.units += 1
    undo(state, values, trail, level_starts, state.level - 1)
    return clause


@helper
def _rule_out(solver: Any, conflict: Any) -> float:
    """Assert what a failed try teaches. Returns 0, or -inf if the earlier choices have no solution."""
    states, values, variables, trail, _, _, watches, pool, arena, _ = solver
    state, clause = states[0], _retreat(solver, conflict)
    assign(state, values, variables, trail, np.int64(arena[clause + HEADER]), clause)
    conflict = propagate(state, values, variables, trail, watches, pool, arena)
    if conflict == NONE:
        return 0.0
    if state.level:
        _retreat(solver, conflict)
    else:
        state.refuted = True
    return -math.inf


@helper
def _choose(
    solver: Any, literals: Any, proposal: Any, tape: Any, variable: int, solution: Any, slopes: Any
) -> float:
    """Give a variable a value, or rule one out. Returns −ln P(the choice), or -inf at a dead end."""
    states, values, variables, trail, level_starts, _, _, _, arena, (sums, both_sides) = solver
    (_, effects, judge, tuning), (rows, sides), state = proposal, tape, states[0]
    own, tuned, count = 2 * (len(variables) - 1) + variable, 0.0, 0
    chosen, start, taped = len(literals) + 2 * variable, state.assigned, state.taped
    # The likelier value is tried last, so that it can most often stay as it is.
    last = 2 * variable + (effects[chosen, 0] + tuning[own] <= effects[chosen + 1, 0])
    for side in range(2):
        literal = last ^ (1 - side)
        conflict = _try(solver, literal)
        if conflict != NONE:
            state.taped = taped
            return _rule_out(solver, conflict)
        implied = trail[start : state.assigned]
        _add_effects(state, variables, implied, arena, literals, effects, sums[literal & 1], rows)
        if state.sides + 1 < len(sides):
            sides[state.sides + side, 0] = state.taped
        for place in range(len(implied)):
            tuned += (1 - 2 * (literal & 1)) * tuning[np.uint32(implied[place])]
            both_sides[count + place] = implied[place]
        if literal != last:
            count = len(implied)
            undo(state, values, trail, level_starts, state.level - 1)

    proposed = _ln_odds(sums, judge)
    odds = proposed * (1 + tuning[-1]) + tuning[own] + tuned
    if_true = 1 / (1 + math.exp(-odds / math.sqrt(1 + (odds / LONGEST_ODDS) ** 2)))
    true = solution[variable] > 0 if solution[variable] else _uniform(state) < if_true
    surprise, stays = true - if_true, true != last & 1
    slopes[own] = surprise
    slopes[-1] += surprise * proposed
    for place in range(count + state.assigned - start):
        slopes[np.uint32(both_sides[place])] += surprise if (place < count) == last & 1 else -surprise
    state.work += 20
    if state.sides + 1 < len(sides):
        sides[state.sides, 1], sides[state.sides + 1, 1] = not stays, stays
        state.sides += 2
    if not stays:
        undo(state, values, trail, level_starts, state.level - 1)
        conflict = _try(solver, last ^ 1)
        if conflict != NONE:
            _retreat(solver, conflict)
            return -math.inf
    return -math.log(if_true if true else 1 - if_true)


@in_place
def dive(solver: Any, formula: Any, proposal: Any, batch: Any, tape: Any) -> int:
    """Make a batch of dives. Returns how many were made before the arena filled or the work ran out.

    Args:
        proposal: the order, the effects, the transposed judge and the tuning. That holds what each literal
            adds to the log-odds of a value that implies it, then an offset for each variable's own
            log-odds, and last a relative change to all the proposed ones.
        batch: ln(weight / q) [dives]; the solutions [dives, variables], 1 for true and -1 for false, where a
            row that is given is followed; the slopes of each ln q in the tuning, ignoring the limit on the
            odds; and the most work.
        tape: for training, or empty. The rows of `effects` that were summed, and for each side of each
            choice, the end of its rows and whether it was taken.
    """
    states, values, variables, trail, level_starts, units, watches, pool, arena, _ = solver
    (literals, ln_weights), order, state = formula, proposal[0], states[0]
    ln_ratios, solutions, slopes, most_work = batch
    for index in range(len(ln_ratios)):
        undo(state, values, trail, level_starts, np.int64(0))
        for literal in units[: state.units]:
            state.refuted |= values[literal] < 0
            if values[literal] == 0:
                assign(state, values, variables, trail, np.int64(literal), np.int64(NONE))
        state.units = 0
        state.refuted |= propagate(state, values, variables, trail, watches, pool, arena) != NONE
        ln_ratio, solution = 0.0, solutions[index]
        for variable in order:
            while not values[2 * variable] and ln_ratio > -math.inf:
                is_full = state.arena + 2 * (len(values) + 2) > len(arena)
                if state.refuted or is_full or state.work > most_work:
                    return index
                ln_ratio += _choose(solver, literals, proposal, tape, variable, solution, slopes[index])
        if state.refuted:
            return index
        for literal in trail[: state.assigned if ln_ratio > -math.inf else 0]:
            ln_ratio += ln_weights[literal]
            solution[literal >> 1] = 1 - 2 * (literal & 1)
        state.work += 50 + state.assigned
        ln_ratios[index] = ln_ratio
    return len(ln_ratios)
