"""Unit propagation, and removal of the variables that their own clauses define and nothing else uses.

Literal 2v says that variable v is true and 2v + 1 that it is false. A defined variable has exactly one value
for each assignment of the rest, so it and its clauses leave the count as it is. Removing it can leave its
inputs unused in turn, and so whole circuits fall away once their outputs are no longer constrained.
"""

import math
from typing import Any

import numpy as np

from bpnn_lit.graph.simplify import prefetching
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import record

OPEN, REMOVED = 0, 3  # A variable's `value` is otherwise 1 + the sign bit of its true literal.
_MOST_CLAUSES = 32  # In a definition that is checked by its truth table.
_COLUMNS = np.array(
    [sum(1 << row for row in range(64) if row >> column & 1) for column in range(6)], np.uint64
).view(np.int64)

TALLY = record(
    ln_constant=np.float64,
    doublings=np.int64,  # Kept apart, since adding ln 2 millions of times would lose digits.
    stamp=np.int64,
    work=np.int64,
    rows=np.int32,  # Live ones.
    assigned=np.int32,  # The length of the trail,
    propagated=np.int32,  # and how much of it has been propagated.
    first_touched=np.int32,
    last_touched=np.int32,
    scattered=np.bool_,  # See `prefetching`.
)
VARIABLE = record(
    stamp=np.int64,  # Once it is removed, this says when.
    positive=np.int32,  # Occurrences in live rows.
    negative=np.int32,
    next_touched=np.int32,
    touched=np.bool_,
    value=np.uint8,
    column=np.uint8,
)
ROW = record(size=np.int32, alive=np.bool_, is_xor=np.bool_, satisfied=np.bool_)


@helper
def assign(tally: Any, variables: Any, trail: Any, ln_weights: Any, literal: int) -> None:
    variable = variables[literal >> 1]
    if variable.value == OPEN:
        variable.value = 1 + (literal & 1)
        trail[tally.assigned] = literal
        tally.assigned += 1
        tally.ln_constant += ln_weights[literal]
    elif variable.value != 1 + (literal & 1):
        tally.ln_constant = -math.inf


@helper
def touch(tally: Any, variables: Any, row: Any, drop: int) -> None:
    """Queue the variables of a row that has changed, and take `drop` from its literals' occurrences."""
    tally.work += len(row)
    for literal in row:
        variable = variables[literal >> 1]
        variable.negative -= drop * (literal & 1)
        variable.positive -= drop * (1 - (literal & 1))
        if variable.value == OPEN and not variable.touched:
            variable.touched, variable.next_touched = True, -1
            if tally.first_touched < 0:
                tally.first_touched = literal >> 1
            else:
                variables[tally.last_touched].next_touched = literal >> 1
            tally.last_touched = literal >> 1


@helper
def _is_wide_gate(
    tally: Any, variables: Any, rows: Any, starts: Any, literals: Any, lone: Any, others: Any, index: int
) -> bool:
    """Whether one long clause and a binary clause for each of its literals make the variable an OR."""
    tally.stamp += 1
    unmatched = 0
    for row in lone:
        if rows[row].alive:
            if rows[row].is_xor:
                return False
            for literal in literals[starts[row] : starts[row + 1]]:
                variable = variables[literal >> 1]
                if variable.value == OPEN and literal >> 1 != index:
                    variable.stamp, variable.column = tally.stamp, literal & 1
                    unmatched += 1
    for row in others:
        if rows[row].alive:
            if rows[row].is_xor or rows[row].size != 2:
                return False
            for literal in literals[starts[row] : starts[row + 1]]:
                variable = variables[literal >> 1]
                if variable.value == OPEN and literal >> 1 != index:
                    if variable.stamp != tally.stamp or variable.column & 1 == literal & 1:
                        return False
                    unmatched -= variable.column < 2
                    variable.column |= 2
    return unmatched == 0


@helper
def _is_defined(
    tally: Any, variables: Any, rows: Any, starts: Any, literals: Any, use_starts: Any, uses: Any, index: int
) -> bool:
    """Whether the variable's live rows allow it exactly one value, whatever the others are."""
    positive, negative = variables[index].positive, variables[index].negative
    first, middle, last = use_starts[2 * index], use_starts[2 * index + 1], use_starts[2 * index + 2]
    if positive + negative == 1:
        for row in uses[first:last]:
            if rows[row].alive:
                return bool(rows[row].is_xor)
    if positive == 0 or negative == 0:
        return False
    if positive == 1 or negative == 1:
        lone, others = uses[first:middle], uses[middle:last]
        if positive > 1:
            lone, others = others, lone
        if _is_wide_gate(tally, variables, rows, starts, literals, lone, others, index):
            return True
    if positive + negative > _MOST_CLAUSES:
        return False
    tally.stamp += 1
    columns, may_be_false, may_be_true = 0, -1, -1
    for use in range(first, last):
        row = uses[use]
        if rows[row].alive:
            if rows[row].is_xor:
                return False
            rest = 0
            tally.work += rows[row].size
            for literal in literals[starts[row] : starts[row + 1]]:
                variable = variables[literal >> 1]
                if variable.value == OPEN and literal >> 1 != index:
                    if variable.stamp != tally.stamp:
                        if columns == 6:
                            return False
                        variable.stamp, variable.column = tally.stamp, columns
                        columns += 1
                    rest |= _COLUMNS[variable.column] ^ -(literal & 1)
            may_be_false &= rest if use < middle else -1
            may_be_true &= -1 if use < middle else rest
    return may_be_false ^ may_be_true == -1


@in_place
def settle(
    tallies: Any,
    variables: Any,
    rows: Any,
    trail: Any,
    starts: Any,
    literals: Any,
    use_starts: Any,
    uses: Any,
    ln_weights: Any,
    assumed: int,
) -> None:
    """Make the literal `assumed` true (-1 for none), then propagate and remove until neither applies."""
    tally = tallies[0]
    if assumed >= 0:
        assign(tally, variables, trail, ln_weights, assumed)
    while tally.ln_constant > -math.inf:
        if tally.propagated < tally.assigned:
            true = trail[tally.propagated] + 0
            index = true >> 1
            tally.propagated += 1
        elif tally.first_touched >= 0:
            true, index = -1, tally.first_touched + 0
            variable = variables[index]
            # At the start all are queued, the last first.
            ahead = prefetching.STEPS_AHEAD
            if tally.scattered and variable.next_touched == index - 1 and (index + 1) % ahead == 0:
                prefetching.for_uses(index + 1 - ahead, variables, rows, starts, literals, use_starts, uses)
            tally.first_touched, variable.touched = variable.next_touched, False
            if variable.value != OPEN:
                continue
            ln_true, ln_false = ln_weights[2 * index], ln_weights[2 * index + 1]
            if variable.positive + variable.negative == 0:
                tally.ln_constant += ln_true if ln_true == ln_false else np.logaddexp(ln_true, ln_false)
                tally.doublings += ln_true == ln_false
            elif ln_true == ln_false and _is_defined(
                tally, variables, rows, starts, literals, use_starts, uses, index
            ):
                tally.ln_constant += ln_true
            else:
                continue
            tally.stamp += 1
            variable.value, variable.stamp = REMOVED, tally.stamp
        else:
            return
        for use in range(use_starts[2 * index], use_starts[2 * index + 2]):
            row = rows[uses[use]]
            if not row.alive:
                continue
            members = literals[starts[uses[use]] : starts[uses[use] + 1]]
            holds = (use >= use_starts[2 * index + 1]) == (true & 1 == 1)
            row.size -= 1
            row.satisfied ^= holds
            if true < 0 or (row.satisfied and (row.size == 0 or not row.is_xor)):
                row.alive = False
                tally.rows -= 1
                touch(tally, variables, members, np.int64(1))
            elif row.size == 0:
                tally.ln_constant = -math.inf
            elif row.size == 1:
                for literal in members:
                    if variables[literal >> 1].value == OPEN:
                        assign(tally, variables, trail, ln_weights, literal ^ (1 if row.satisfied else 0))
            elif row.size <= 4 and len(members) <= _MOST_CLAUSES:
                touch(tally, variables, members, np.int64(0))


@in_place
def start(
    tallies: Any,
    variables: Any,
    rows: Any,
    trail: Any,
    starts: Any,
    literals: Any,
    use_starts: Any,
    uses: Any,
    ln_weights: Any,
) -> None:
    """Index where each literal is used, queue every variable, and assign what is forced."""
    tally = tallies[0]
    for literal in literals:
        use_starts[literal] += 1
    for literal in range(1, len(use_starts)):
        if ln_weights[literal - 1] == -math.inf:
            assign(tally, variables, trail, ln_weights, (literal - 1) ^ 1)
        use_starts[literal] += use_starts[literal - 1]
    for index in range(len(variables)):
        variables[index].touched, variables[index].next_touched = True, index - 1
    tally.first_touched, tally.last_touched = len(variables) - 1, 0
    for index in range(len(rows) - 1, -1, -1):
        row, members = rows[index], literals[starts[index] : starts[index + 1]]
        row.size, row.alive = len(members), len(members) > 1
        tally.rows += row.alive
        for literal in members:
            use_starts[literal] -= 1
            uses[use_starts[literal]] = index
        if row.alive:
            touch(tally, variables, members, np.int64(-1))
        elif row.size:
            assign(tally, variables, trail, ln_weights, members[0] + 0)
        else:
            tally.ln_constant = -math.inf
