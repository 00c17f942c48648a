"""Write out what is left of a formula, with equivalent literals merged and the variables renumbered."""

from typing import Any

from bpnn_lit.graph.checks import CLAUSE, TABLE, XOR
from bpnn_lit.graph.simplify.compiled import in_place
from bpnn_lit.graph.simplify.propagation import OPEN


@in_place
def write_rest(state: Any, index: Any, aliases: Any, reach: Any, scratch: Any, graph: Any) -> tuple[int, ...]:
    """Fill the arrays of a `FactorGraph`. Returns its numbers of variables, factors, edges and entries.

    Args:
        reach: [literals] is moved down to the new numbers.
        scratch: the new name of each literal, a mark for each new variable (zeros), and new weights (zeros).
        graph: kinds, scope offsets, scope variables, negated, table offsets (zeros) and ln tables.
    """
    _, variables, rows = state
    starts, literals, _, _, ln_weights = index
    names, marks, new_weights = scratch
    kinds, scope_offsets, scopes, negated, table_offsets, ln_tables = graph
    count = factors = edges = entries = 0
    for literal in range(len(names)):
        if variables[literal >> 1].value != OPEN:
            continue
        if aliases[literal] != literal and variables[aliases[literal] >> 1].value == OPEN:
            names[literal] = names[aliases[literal]]
        else:
            names[literal], reach[count] = count, reach[literal]
            count += 1
        new_weights[names[literal]] += ln_weights[literal]

    for row in range(len(rows)):
        if not rows[row].alive:
            continue
        # A clause marks the signs that it has seen, and an XOR whether it has seen a variable an odd number
        # of times. `holds` says that the clause is always true, or that the XOR has an odd constant.
        members, is_xor = literals[starts[row] : starts[row + 1]], rows[row].is_xor
        holds, first = rows[row].satisfied, edges
        for literal in members:
            if variables[literal >> 1].value == OPEN:
                variable, sign = names[literal] >> 1, names[literal] & 1
                marks[variable] = marks[variable] ^ 1 if is_xor else marks[variable] | (1 << sign)
                holds = holds ^ (sign == 1) if is_xor else holds or marks[variable] == 3
        for literal in members:
            if variables[literal >> 1].value == OPEN and marks[names[literal] >> 1]:
                variable = names[literal] >> 1
                scopes[edges], negated[edges], marks[variable] = variable, marks[variable] == 2, 0
                edges += 1
        if holds and (not is_xor or edges == first):
            edges = first
            continue
        if holds:
            negated[first] = True
        kinds[factors] = XOR if is_xor else CLAUSE
        factors += 1
        scope_offsets[factors] = edges

    for variable in range(count // 2):
        if new_weights[2 * variable] or new_weights[2 * variable + 1]:
            kinds[factors], scopes[edges], negated[edges] = TABLE, variable, False
            ln_tables[entries], ln_tables[entries + 1] = (
                new_weights[2 * variable + 1],
                new_weights[2 * variable],
            )
            factors, edges, entries = factors + 1, edges + 1, entries + 2
            scope_offsets[factors], table_offsets[factors] = edges, entries
    return count // 2, factors, edges, entries
