"""The odds of a choice, from the literals that each of its two values implies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.counter.cdcl.solver import Solver
from bpnn_lit.graph.simplify.compiled import helper, inlined
from bpnn_lit.graph.simplify.records import NONE
from bpnn_lit.lanes import load, splat, store
from bpnn_lit.nn.proposal.network import CHANNELS, UNITS

SHARED = UNITS + CHANNELS + 1  # The adapted weights that act on every choice.


class Pairs(NamedTuple):
    """Terms by which the values of some variables change each other's odds, as in an autoregressive model.

    Attributes:
        members: those variables.
        firsts: [variables] where each one's terms begin in `Steering.adapted`, one for each member; or NONE.
        context: [members] their values before the present choice, as -1, 0 or 1, times `scale`.
    """

    members: NDArray[np.int64]
    firsts: NDArray[np.int64]
    context: NDArray[np.float32]
    scale: float

    @classmethod
    def among(cls, members: NDArray[np.int64], variables: int, scale: float) -> "Pairs":
        firsts = np.full(variables, NONE)
        firsts[members] = 3 * variables + len(members) * np.arange(len(members))
        return cls(members, firsts, np.zeros(len(members), np.float32), scale)


class Steering(NamedTuple):
    """A `Proposal` for one formula, what adaptation has added to it, and room to work in.

    Attributes:
        order: the variables to choose.
        comparator: transposed, so that the loop over its units vectorises.
        adapted: what each literal adds to the log-odds of a value that implies it, an offset for each
            variable's own log-odds, the terms of `pairs`, and last a weight for each of `readings`.
        sums: [4, UNITS] the summed effects of true and of false, and the comparator's units for each.
        readings: [SHARED] by how much true leads false in those units and effects, and the proposed log-odds.
        implied: [2, variables + 1] for true and for false, how many literals it implies, and then those.
    """

    literals: NDArray[np.int32]
    ln_weights: NDArray[np.float64]
    order: NDArray[np.int64]
    effects: NDArray[np.float32]
    comparator: NDArray[np.float32]
    adapted: NDArray[np.float32]
    sums: NDArray[np.float32]
    readings: NDArray[np.float32]
    implied: NDArray[np.uint32]
    pairs: Pairs


class Tape(NamedTuple):
    """What training needs to compute ln q again, with gradients. For counting, the first two are empty.

    Attributes:
        rows: those of `effects` that were summed.
        sides: for each side of each choice, the end of its rows and whether it was taken.
        used: [2] how much of each is filled.
    """

    rows: NDArray[np.int64]
    sides: NDArray[np.int64]
    used: NDArray[np.int64]


@inlined
def _effect_row(solver: Solver, steering: Steering, literal: np.uint32) -> int:
    """`Proposal` says which row is which."""
    reason, edges = solver.variables[literal >> np.uint32(1)].reason, len(steering.literals)
    if reason == NONE:
        return edges + int(literal)
    row = solver.arena[np.uint64(reason + 1)] + 0
    if row < 0:
        return edges + len(steering.ln_weights) + int(literal)
    # Most reasons are pairs, and which of the two is meant cannot be foreseen, so that step has no branch.
    row += steering.literals[np.uint64(row)] != literal
    while steering.literals[np.uint64(row)] != literal:
        row += 1
    return row


@helper
def note_context(solver: Solver, pairs: Pairs, variable: int) -> None:
    for place in range(0 if pairs.firsts[variable] == NONE else len(pairs.members)):
        pairs.context[place] = solver.values[2 * pairs.members[place]] * pairs.scale


@helper
def sum_effects(solver: Solver, steering: Steering, tape: Tape, side: int) -> None:
    """Take in the current level, which is one side of a choice."""
    state = solver.states[0]
    level = solver.trail[solver.level_starts[state.level - 1] : state.assigned]
    total, implied = splat(np.float32(0), CHANNELS), steering.implied[level[0] & 1]
    implied[0], is_taped = len(level), len(tape.rows) > 0
    for place in range(len(level)):
        implied[place + 1] = level[place]
        row = _effect_row(solver, steering, np.uint32(level[place]))
        total += load(steering.effects, row * CHANNELS, CHANNELS)
        if is_taped and tape.used[0] < len(tape.rows):
            tape.rows[tape.used[0]] = row
            tape.used[0] += 1
    store(steering.sums, (level[0] & 1) * UNITS, total)
    if tape.used[1] + 1 < len(tape.sides):
        tape.sides[tape.used[1] + side, 0] = tape.used[0]
    state.work += 2 * len(level)


# Not reordered: fresh and cached code could round differently, and a draw would then take another turn.
@helper
def ln_odds(steering: Steering, variable: int) -> float:
    """Of true. With nothing adapted, `network.ln_odds` is the same for many choices at once."""
    sums, comparator, adapted = steering.sums, steering.comparator, steering.adapted
    readings = steering.readings
    this = that = load(comparator, 2 * CHANNELS * UNITS, UNITS)
    for channel in range(CHANNELS):
        own = load(comparator, channel * UNITS, UNITS)
        other = load(comparator, (CHANNELS + channel) * UNITS, UNITS)
        this += own * sums[0, channel] + other * sums[1, channel]
        that += own * sums[1, channel] + other * sums[0, channel]
    store(sums, 2 * UNITS, this)
    store(sums, 3 * UNITS, that)
    store(readings, UNITS, load(sums, 0, CHANNELS) - load(sums, UNITS, CHANNELS))
    proposed, change, shared = readings[UNITS], np.float32(0), adapted[-SHARED:]
    for unit in range(UNITS):
        readings[unit] = max(sums[2, unit], np.float32(0)) - max(sums[3, unit], np.float32(0))
        proposed += comparator[2 * CHANNELS + 1, unit] * readings[unit]
    readings[-1] = proposed
    for place in range(SHARED):
        change += shared[place] * readings[place]
    odds = float(proposed) + change + adapted[len(steering.ln_weights) + variable]
    for sign in range(2):
        for literal in steering.implied[sign, 1 : 1 + steering.implied[sign, 0]]:
            odds += (1 - 2 * sign) * adapted[literal]
    first, context = steering.pairs.firsts[variable], steering.pairs.context
    for place in range(0 if first == NONE else len(context)):
        odds += context[place] * adapted[first + place]
    return odds


@helper
def add_slopes(steering: Steering, slopes: NDArray[np.float32], variable: int, surprise: float) -> None:
    """`surprise` is the value that was chosen, as 1 or 0, less the chance of true."""
    slopes[len(steering.ln_weights) + variable] = surprise
    shared = slopes[-SHARED:]
    for place in range(SHARED):
        shared[place] += np.float32(surprise) * steering.readings[place]
    first, context = steering.pairs.firsts[variable], steering.pairs.context
    for place in range(0 if first == NONE else len(context)):
        slopes[first + place] = context[place] * surprise
    for sign in range(2):
        for literal in steering.implied[sign, 1 : 1 + steering.implied[sign, 0]]:
            slopes[literal] += (1 - 2 * sign) * surprise
