"""Which step comes next: rewrite a factor whose variable was fixed, or sum out a cheap variable."""

import math
from typing import Any

from bpnn_lit.graph.simplify import buckets, prefetching
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import FREE, NONE, SUMMED, append_factor, link_factor

MAX_AXES = 64
# In looking for contained factors. Past the first, only a variable's newest few factors are worth a look.
_LONGEST_SCAN, _HUB_SCAN = 96, 8
_LN_SMALLEST_PRODUCT = -650.0


@helper
def _push(run: Any, factors: Any, index: int) -> None:
    factor = factors[index]
    if factor.alive and not factor.pending:
        factor.pending, factor.next_pending, run.pending = True, run.pending, index


@helper
def _enqueue(run: Any, variables: Any, queue: Any, index: int) -> None:
    """Queue a variable whose factors changed. A hub waits for enough changes to pay for looking at it."""
    variable = variables[index]
    variable.changes += 1
    if variable.state == FREE and not variable.queued and 16 * variable.changes >= variable.degree:
        variable.queued = True
        queue[(run.queue_start + run.queue_length) % len(queue)] = index
        run.queue_length += 1


@helper
def _bucket(
    run: Any, variables: Any, factors: Any, members: Any, links: Any, axes: Any, index: int, cap: int
) -> tuple[int, int]:
    """The list of a variable's factors and the size of their product; size 0 if that is past the cap.

    A product no larger than one of the factors is always allowed, so a forest goes whatever the cap.
    """
    variable = variables[index]
    variable.stamp, axes[0], run.width = run.stamp, index, 1
    size = largest = variable.cardinality + 0
    first = last = previous = NONE
    link = variable.link + 0
    while link != NONE:
        factor = factors[links[link].factor]
        if factor.alive:
            growth = buckets.add_axes(run, variables, members, axes, factor)
            largest = factor.size if factor.size > largest else largest
            # Lists start with the newest factor, and an older one could still contain them all.
            if float(size) * growth > (cap if cap > largest else largest) * (
                1 if variable.degree > 8 else 64
            ):
                return NONE, 0
            size *= growth
            # Small tables come first, while the product is small too.
            if last == NONE or factor.size < largest:
                factor.next_input, first = first, links[link].factor
                last = first if last == NONE else last
            else:
                factors[last].next_input = last = links[link].factor
                factor.next_input = NONE
            previous = link
        elif previous == NONE:
            variable.link = links[link].next
        else:
            links[previous].next = links[link].next
        link = links[link].next
    if size > cap and size > largest:
        return NONE, 0
    link = variable.unary_link
    while link != NONE:
        if factors[links[link].factor].alive:
            factors[links[link].factor].next_input, first = first, links[link].factor
        link = links[link].next
    return first, size


@helper
def _contained(
    run: Any, variables: Any, factors: Any, members: Any, links: Any, axes: Any, index: int
) -> int:
    """The list of a factor and of those, unary ones aside, whose free variables it contains."""
    buckets.add_axes(run, variables, members, axes, factors[index])
    signature = busiest = 0
    for axis in range(run.width):
        signature |= 1 << (axes[axis] & 31)
        busiest = axis if variables[axes[axis]].degree >= variables[axes[busiest]].degree else busiest
    first, factors[index].next_input, factors[index].alive = index, NONE, False
    for axis in range(run.width):
        variable = variables[axes[axis]]
        link, budget = variable.link + 0, _LONGEST_SCAN if variable.degree <= _LONGEST_SCAN else _HUB_SCAN
        # Whatever has two of the variables has one besides the busiest.
        while link != NONE and budget and axis != busiest:
            if links[link].signature & ~signature == 0:
                other = factors[links[link].factor]
                inside = other.alive
                for place in range(other.scope, other.scope + other.arity):
                    inside = inside and variables[members[place]].stamp == run.stamp
                if inside:
                    other.next_input, other.alive, first = first, False, links[link].factor
            link = links[link].next
            budget -= 1
    return first


@helper
def _prune(run: Any, variables: Any, factors: Any, links: Any, table: Any, scope: Any) -> int:
    """Drop the axes that have one possible state, fixing their variables, or that make no difference."""
    size, stride, arity = len(table), 1, 0
    for member in scope:
        variable = variables[member]
        states = variable.cardinality + 0
        state = buckets.only_state(run, table[:size], stride, states)
        if state != NONE:
            variable.state = state
            for link in (variable.link, variable.unary_link):
                while link != NONE:
                    factors[links[link].factor].pruned = False
                    _push(run, factors, links[link].factor + 0)
                    link = links[link].next
        elif run.taped or not buckets.ignores(run, table[:size], stride, states):
            scope[arity] = member
            arity += 1
            stride *= states
            continue
        buckets.keep_slice(table[:size], stride, states, 0 if state == NONE else state)
        size //= states
    return arity


@in_place
def push_all(runs: Any, factors: Any) -> None:
    run = runs[0]
    for wide in range(2):  # Wide factors end on top, and absorb narrow ones before those have their turn.
        for index in range(run.factors):
            if (factors[index].arity > 2) == wide:
                _push(run, factors, index)


@in_place
def advance(
    runs: Any,
    variables: Any,
    factors: Any,
    members: Any,
    links: Any,
    values: Any,
    axes: Any,
    offsets: Any,
    queue: Any,
    cap: int,
    requeue: bool,
) -> bool:
    """Empty the stack of pending factors and the queue of variables.

    Returns False when an array is too short for the next step; grow it and call again.
    """
    run, turn = runs[0], 0
    while (run.pending != NONE or run.queue_length) and run.ln_constant > -math.inf and not run.out_of_range:
        if run.scattered and turn % prefetching.STEPS_AHEAD == 0:
            if run.pending != NONE:
                prefetching.for_pending(run, variables, factors, members, links)
            else:
                prefetching.for_queue(run, variables, factors, members, links, values, queue)
        turn += 1
        run.stamp += 1
        run.width, summed, first, run.wanted = 0, NONE, run.pending, 0
        if first != NONE:
            run.wanted = factors[first].size if factors[first].alive else 0
        else:
            summed = queue[run.queue_start] + 0
            if variables[summed].state == FREE:
                first, run.wanted = _bucket(run, variables, factors, members, links, axes, summed, cap)
        if (
            run.values + run.wanted > len(values)
            or run.factors == len(factors)
            or run.members + MAX_AXES > len(members)
        ):
            return False
        if summed == NONE:
            run.pending, factors[first].pending = factors[first].next_pending, False
        else:
            run.queue_start = (run.queue_start + 1) % len(queue)
            run.queue_length -= 1
            variables[summed].queued, variables[summed].changes = False, 0
        if not run.wanted:
            continue

        if summed == NONE:
            first = _contained(run, variables, factors, members, links, axes, first)
            if factors[first].next_input == NONE and factors[first].pruned:
                factors[first].alive = True
                continue
        else:
            run.stamp += 1
            variables[summed].stamp, run.width = run.stamp, 1
        ln_floor, index = 0.0, first
        while index != NONE:
            factor = factors[index]
            factor.alive = False
            ln_floor += factor.ln_floor
            for member in members[factor.scope : factor.scope + factor.arity]:
                variables[member].degree -= factor.arity > 1
                if requeue and member != summed:
                    _enqueue(run, variables, queue, member + 0)
            index = factor.next_input
        run.out_of_range = ln_floor < _LN_SMALLEST_PRODUCT

        size = buckets.multiply(run, variables, factors, members, values, axes, offsets, first)
        skipped = 0 if summed == NONE else 1
        if skipped:
            buckets.sum_first_axis(run, values[run.values : run.values + size], variables[summed].cardinality)
            size //= variables[summed].cardinality
            variables[summed].state = SUMMED
        scope = members[run.members : run.members + run.width - skipped]
        for axis in range(len(scope)):
            scope[axis] = axes[axis + skipped]
        arity = _prune(run, variables, factors, links, values[run.values : run.values + size], scope)
        append_factor(run, variables, factors, members, values, arity)
        factors[run.factors - 1].summed, factors[run.factors - 1].first_input = summed, first
        link_factor(run, variables, factors, members, links, run.factors - 1)
    return True
