"""Failed literals and equivalent literals, found by assuming each value of a variable in turn."""

import math
from typing import Any

from bpnn_lit.graph.simplify import prefetching
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.propagation import OPEN, settle

_WIDEST_READ = 3  # A wider clause is not read until a count says that all its literals but one have failed.
_STAMP_SHIFT = 31  # That count shares a word with the stamp of its probe, so it is never reset.


@helper
def _implied(
    tally: Any,
    variables: Any,
    rows: Any,
    starts: Any,
    literals: Any,
    use_starts: Any,
    uses: Any,
    failures: Any,
    marks: Any,
    found: Any,
    assumed: int,
) -> int:
    """Mark and list the literals that propagation gets from one. Returns how many, or 0 on a conflict.

    It stops when `found` is full.
    """
    tally.stamp += 1
    marks[assumed], found[0] = tally.stamp, assumed
    done, count = 0, 1
    while done < count and count < len(found):
        false = found[done] ^ 1
        done += 1
        for row in uses[use_starts[false] : use_starts[false + 1]]:
            tally.work += 1
            if not rows[row].alive or rows[row].is_xor:
                continue
            if rows[row].size > _WIDEST_READ:
                failures[row] = max(failures[row], tally.stamp << _STAMP_SHIFT) + 1
                if failures[row] - (tally.stamp << _STAMP_SHIFT) < rows[row].size - 1:
                    continue
            left, last = 0, 0
            for literal in literals[starts[row] : starts[row + 1]]:
                if marks[literal ^ 1] != tally.stamp and variables[literal >> 1].value == OPEN:
                    left += 2 if marks[literal] == tally.stamp else 1
                    last = literal + 0
                    if left > 1:
                        break
            if left == 0:
                return 0
            if left == 1 and count < len(found):
                marks[last], found[count] = tally.stamp, last
                count += 1
    return count


@in_place
def probe(
    state: Any,
    trail: Any,
    index: Any,
    scratch: Any,
    aliases: Any,
    reach: Any,
    least_reach: int,
    most_work: int,
) -> int:
    """Try both values of each variable, and assume what must hold. Returns the number of findings.

    Args:
        scratch: [rows] of zeros; and for the two values, [2, literals] and [2, the most literals to follow].
        aliases: [literals] gains an equal literal of an earlier variable wherever one is found.
        reach: [literals] gains the number of literals that each implies.
        least_reach: a variable is passed over unless one of its literals is known to imply so many.
    """
    tallies, variables, rows = state
    starts, literals, use_starts, uses, ln_weights = index
    failures, marks, found = scratch
    tally, findings, variable = tallies[0], 0, 0
    while variable < len(variables) and tally.ln_constant > -math.inf and tally.work < most_work:
        if tally.scattered and variable % prefetching.STEPS_AHEAD == 0:
            prefetching.for_uses(variable, variables, rows, starts, literals, use_starts, uses)
        forced, count = -1, 0
        is_due = max(reach[2 * variable], reach[2 * variable + 1]) >= least_reach
        if is_due and variables[variable].value == OPEN and aliases[2 * variable] == 2 * variable:
            for sign in range(2):
                literal = 2 * variable + sign
                count = reach[literal] = _implied(
                    tally,
                    variables,
                    rows,
                    starts,
                    literals,
                    use_starts,
                    uses,
                    failures,
                    marks[sign],
                    found[sign],
                    literal,
                )
                if count == 0:
                    forced = literal ^ 1
                    break
        for literal in found[1, 1:count]:
            if marks[0, literal] == tally.stamp - 1:
                forced = literal + 0
                break
            if marks[0, literal ^ 1] == tally.stamp - 1 and literal >> 1 > variable:
                findings += aliases[literal] == literal
                aliases[literal], aliases[literal ^ 1] = 2 * variable + 1, 2 * variable
        if forced < 0:
            variable += 1
        else:
            findings += 1
            settle(tallies, variables, rows, trail, starts, literals, use_starts, uses, ln_weights, forced)
    return findings


@in_place
def look_ahead(state: Any, spare: Any, trail: Any, index: Any, assumptions: Any, rows_left: Any) -> int:
    """How many rows `settle` would leave after each assumption, tried on a copy. Returns the work done."""
    tallies, variables, rows = state
    spare_tallies, spare_variables, spare_rows = spare
    starts, literals, use_starts, uses, ln_weights = index
    work = 0
    for place in range(len(assumptions)):
        spare_tallies[0] = tallies[0]
        for variable in range(len(variables)):
            spare_variables[variable] = variables[variable]
        for row in range(len(rows)):
            spare_rows[row] = rows[row]
        settle(
            spare_tallies, spare_variables, spare_rows, trail, starts, literals, use_starts, uses, ln_weights,
            assumptions[place],
        )  # fmt: skip
        tally = spare_tallies[0]
        rows_left[place] = tally.rows if tally.ln_constant > -math.inf else 0
        work += tally.work - tallies[0].work + len(rows) // 8
    return work
