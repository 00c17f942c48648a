"""The records in which a graph of tables is rewritten, and the kernels that fill and read them.

A factor is never changed: each step retires some factors and appends their product. The factors therefore
double as the tape from which marginals are recovered. Here the *first* variable of a scope changes fastest.
"""

import math
from typing import Any

import numpy as np

from bpnn_lit.graph.checks import CLAUSE, TABLE
from bpnn_lit.graph.simplify.compiled import helper, in_place, inlined
from bpnn_lit.graph.simplify.prefetching import STEPS_AHEAD, prefetch

NONE = -1
FREE, SUMMED = -1, -2  # A variable's `state` when it is not fixed.
WIDEST_TABLE = 6  # A wider clause or XOR becomes a chain of three-variable tables.


def record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


RUN = record(
    ln_constant=np.float64,
    in_logs=np.bool_,  # Tables hold logarithms. Otherwise they hold potentials, scaled to a maximum of 1.
    taped=np.bool_,  # Keep retired tables, and every dependence that marginals need.
    maximises=np.bool_,  # Take the greatest term in place of the sum. Only in logarithms.
    out_of_range=np.bool_,  # A product could underflow: start again in logarithms.
    scattered=np.bool_,  # See `prefetching`.
    factors=np.int64,  # How much of each array is in use.
    members=np.int64,
    links=np.int64,
    values=np.int64,
    wanted=np.int64,  # The entries that the next step needs room for.
    pending=np.int64,  # The top of the stack of factors to rewrite.
    queue_start=np.int64,
    queue_length=np.int64,
    work=np.int64,  # Entries computed, which is what budgets count.
    width=np.int64,  # The number of axes of the product being built.
    stamp=np.int64,
)
VARIABLE = record(
    stamp=np.int64,
    stride=np.int64,
    cardinality=np.int32,
    state=np.int32,
    unary_link=np.int32,  # Unary factors have a list of their own, so that a hub's leaves cost nothing.
    link=np.int32,
    degree=np.int32,  # Live factors that are not unary.
    changes=np.int32,  # Since it was last considered for elimination.
    queued=np.bool_,
)
FACTOR = record(
    table=np.int64,
    size=np.int64,
    ln_floor=np.float64,  # Of the smallest entry that is not zero.
    scope=np.int32,
    arity=np.int32,
    summed=np.int32,  # The variable that was summed out to make this factor.
    first_input=np.int32,
    next_input=np.int32,
    next_pending=np.int32,
    pending=np.bool_,
    alive=np.bool_,
    pruned=np.bool_,  # It has no axis to drop, so rewriting it alone would change nothing.
)
LINK = record(factor=np.int32, next=np.int32, signature=np.uint32)


@helper
def append_factor(run: Any, variables: Any, factors: Any, members: Any, values: Any, arity: int) -> None:
    """Make a factor of the scope and the table that have been written past the ends of their arrays."""
    factor = factors[run.factors]
    size = 1
    for place in range(run.members, run.members + arity):
        size *= variables[members[place]].cardinality
    table = values[run.values : run.values + size]
    top, factor.ln_floor = -math.inf, 0.0
    if run.in_logs:
        for value in table:
            top = value if value > top else top
        for entry in range(size if top > -math.inf else 0):
            table[entry] -= top
        run.ln_constant += top
    else:
        # Doubles that are not negative sort as their bits do, and only integer maxima vectorise.
        bits, most, least = table.view(np.uint64), np.uint64(0), ~np.uint64(0)
        for entry in range(size):
            below = bits[entry] - np.uint64(1)
            most, least = bits[entry] if bits[entry] > most else most, below if below < least else least
        top, floor = np.uint64(most).view(np.float64), np.uint64(least + np.uint64(1)).view(np.float64)
        if top != 1.0:
            run.ln_constant += math.log(top) if top else -math.inf
            scale = 1.0 / top if top > 1e-300 else 0.0
            for entry in range(size):
                table[entry] *= scale
        factor.ln_floor = math.log(floor / top) if floor < top else 0.0
    factor.table, factor.size, factor.scope, factor.arity = run.values, size, run.members, arity
    factor.summed = factor.first_input = NONE
    factor.alive, factor.pending, factor.pruned = arity > 0, False, True
    run.factors += 1
    run.members += arity
    run.values += size


@helper
def link_factor(run: Any, variables: Any, factors: Any, members: Any, links: Any, index: int) -> None:
    """Enter a factor in its variables' lists. While loading, `stride` holds a variable's next own slot."""
    factor = factors[index]
    scope = members[factor.scope : factor.scope + factor.arity]
    signature = 0
    for member in scope:
        signature |= 1 << (member & 31)
    for member in scope:
        variable = variables[member]
        slot = run.links if run.stamp else variable.stride
        variable.stride += 0 if run.stamp else 1
        run.links += 1
        links[slot].factor, links[slot].signature = index, signature
        if factor.arity == 1:
            links[slot].next, variable.unary_link = variable.unary_link, slot
        else:
            links[slot].next, variable.link = variable.link, slot
            variable.degree += 1


@helper
def _join_last(run: Any, factors: Any, members: Any, values: Any, kind: int, row: Any, negated: Any) -> bool:
    """Write a clause or XOR into the last factor's table of zeros and ones, if that has all its variables.

    Encoders keep a gate's clauses together, so this spares most of them a table of their own.
    """
    factor, mask, signs = factors[run.factors - 1], 0, 0
    for place in range(len(row)):
        axis = 0
        while axis < factor.arity and members[factor.scope + axis] != row[place]:
            axis += 1
        if axis == factor.arity:
            return False
        mask |= 1 << axis
        signs |= (1 if negated[place] else 0) << axis
    for entry in range(factor.size):
        if not _holds(kind, (entry ^ signs) & mask):
            values[factor.table + entry] = -math.inf if run.in_logs else 0.0
    factor.pruned = False
    return True


@inlined
def _holds(kind: int, true: int) -> bool:
    """`true` has a bit for each of up to six literals."""
    return true != 0 if kind == CLAUSE else (0x6996966996696996 >> true) & 1 == 1


@in_place
def load(runs: Any, variables: Any, factors: Any, members: Any, links: Any, values: Any, graph: Any) -> None:
    """Write every factor of `graph` (its seven arrays) as tables. Chains keep Z, marginals and forests."""
    cardinalities, kinds, scope_offsets, scopes, negated, table_offsets, ln_tables = graph
    run = runs[0]
    fresh = len(cardinalities)
    for index in range(len(variables)):
        variable = variables[index]
        variable.cardinality = cardinalities[index] if index < fresh else 2
        variable.state = FREE if variable.cardinality > 1 else 0
        variable.link = variable.unary_link = NONE
    zero, one = (-math.inf, 0.0) if run.in_logs else (0.0, 1.0)
    for row in range(len(kinds)):
        edge, stop = scope_offsets[row], scope_offsets[row + 1]
        if kinds[row] == TABLE:
            for place in range(stop - edge):
                members[run.members + place] = scopes[stop - 1 - place]
            table = ln_tables[table_offsets[row] : table_offsets[row + 1]]
            top = -1e300
            for value in table:
                top = value if value > top else top
            for entry in range(len(table)):
                value = table[entry] - top
                run.out_of_range |= not run.in_logs and -math.inf < value < -600.0
                values[run.values + entry] = value if run.in_logs else math.exp(value)
            run.ln_constant += top
            append_factor(run, variables, factors, members, values, stop - edge)
            factors[run.factors - 1].pruned = False
            continue
        is_joinable = row > 0 and kinds[row - 1] != TABLE and stop > edge
        if is_joinable and _join_last(
            run, factors, members, values, kinds[row], scopes[edge:stop], negated[edge:stop]
        ):
            continue
        chained, carry, last = stop - edge > WIDEST_TABLE, NONE, False
        while not last:
            last = not chained or stop - edge == 2
            inputs = signs = 0
            if carry != NONE:
                members[run.members], inputs = carry, 1
            while edge < stop and (last or inputs < 2):
                members[run.members + inputs] = scopes[edge]
                signs |= (1 if negated[edge] else 0) << inputs
                inputs += 1
                edge += 1
            for entry in range(1 << inputs):
                holds = _holds(kinds[row], entry ^ signs)
                if not last:
                    values[run.values + entry] = zero if holds else one
                values[run.values + entry + (0 if last else 4)] = one if holds else zero
            if not last:
                carry = members[run.members + 2] = fresh
                fresh += 1
            append_factor(run, variables, factors, members, values, inputs + (0 if last else 1))
            factors[run.factors - 1].pruned = inputs > 1
    # Each variable's links lie side by side, which a large graph needs to stay in cache.
    for place in range(run.members):
        variables[members[place]].stride += 1
    slot = 0
    for index in range(len(variables)):
        variables[index].stride, slot = slot, slot + variables[index].stride
    for index in range(run.factors):
        first = factors[index].scope
        for place in range(first, first + factors[index].arity if run.scattered else first):
            if place + 4 * STEPS_AHEAD < run.members:
                prefetch(variables, members[place + 4 * STEPS_AHEAD])
                prefetch(links, variables[members[place + 2 * STEPS_AHEAD]].stride)
        link_factor(run, variables, factors, members, links, index)
    for index in range(len(variables)):
        variables[index].stride = 0
    run.stamp = 1


@in_place
def export(runs: Any, factors: Any, members: Any, values: Any, names: Any, scopes: Any, tables: Any) -> None:
    """Write the live factors' renamed scopes and ln tables end to end, as `FactorGraph` lays them out."""
    run = runs[0]
    edge = entry = 0
    for index in range(run.factors):
        factor = factors[index]
        if factor.alive:
            for place in range(factor.arity):
                scopes[edge + place] = names[members[factor.scope + factor.arity - 1 - place]]
            edge += factor.arity
            for place in range(factor.size if len(tables) else 0):
                value = values[factor.table + place]
                tables[entry + place] = value if run.in_logs else math.log(value) if value else -math.inf
            entry += factor.size


@in_place
def compact(runs: Any, factors: Any, values: Any) -> None:
    """Slide the live tables down over the retired ones."""
    run = runs[0]
    run.values = 0
    for index in range(run.factors):
        factor = factors[index]
        if factor.alive:
            for entry in range(factor.size):
                values[run.values + entry] = values[factor.table + entry]
            factor.table = run.values
            run.values += factor.size
