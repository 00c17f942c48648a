"""Approximate elimination that leaves a guide for sampling.

A bucket too large to multiply is split. Each part t_j sends m_j(x) = Σ_v t_j(v, x) Π_{k≠j} a_k(v), where a_k
is part k's own marginal on v, and keeps t_j / m_j. The messages cancel, so that Z is exactly the constant
that is left times Σ_x Π t_j / m_j; the better the messages, the nearer that sum is to 1.
"""

import math
from typing import Any

from bpnn_lit.graph.simplify import buckets
from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import NONE, SUMMED, append_factor, link_factor
from bpnn_lit.graph.simplify.steps import MAX_AXES

_FLOOR = 1e-12  # Keeps a message positive wherever the exact one is.


@helper
def _take_part(
    run: Any, variables: Any, factors: Any, members: Any, axes: Any, rest: int, cap: int
) -> tuple[int, int]:
    """Split a list of factors: the largest, with those that add least to it within the cap; and the rest."""
    part, size = NONE, variables[axes[0]].cardinality + 0
    while rest != NONE:
        best, before_best, least, before, index = NONE, NONE, math.inf, NONE, rest
        while index != NONE:
            factor, growth = factors[index], 1.0
            for member in members[factor.scope : factor.scope + factor.arity]:
                growth *= variables[member].cardinality if variables[member].stamp != run.stamp else 1
            run.work += factor.arity
            cost = -growth if part == NONE else growth - 0.5 + 0.5 / factor.size
            if cost < least and (part == NONE or growth == 1.0 or size * growth <= cap):
                best, before_best, least = index, before, cost
            before, index = index, factor.next_input + 0
        if best == NONE:
            break
        if before_best == NONE:
            rest = factors[best].next_input + 0
        else:
            factors[before_best].next_input = factors[best].next_input
        factors[best].next_input, part = part, best
        size *= buckets.add_axes(run, variables, members, axes, factors[best])
    return part, rest


@in_place
def split_buckets(
    runs: Any,
    variables: Any,
    factors: Any,
    members: Any,
    links: Any,
    values: Any,
    axes: Any,
    offsets: Any,
    order: Any,
    parts: Any,
    marginals: Any,
    beliefs: Any,
    rows: Any,
    step: int,
    cap: int,
) -> tuple[int, int]:
    """Eliminate `order` from `step` on. Returns the step reached, and the factors that it needs room for.

    Args:
        parts: [steps, 2] gains the range of factors that hold each step's t_j / m_j, its variable first.
        marginals: [2, most states] scratch.
        beliefs: weigh the other variables in a part's marginal, variable v having row rows[v]; or empty.
    """
    run = runs[0]
    while step < len(order) and run.ln_constant > -math.inf:
        summed = order[step]
        states, rest, count, run.wanted = variables[summed].cardinality + 0, NONE, 1, 0
        for link in (variables[summed].link, variables[summed].unary_link):
            while link != NONE:
                factor = factors[links[link].factor]
                if factor.alive:
                    factor.next_input, rest = rest, links[link].factor + 0
                    count += 1
                    run.wanted += 2 * (factor.size if factor.size > cap else cap)
                link = links[link].next
        run.wanted += 2 * count * states
        if (
            run.values + run.wanted > len(values)
            or run.factors + 2 * count > len(factors)
            or run.members + 2 * count * MAX_AXES > len(members)
        ):
            return step, 2 * count

        first, together, others = run.factors, marginals[0, :states], marginals[1, :states]
        for state in range(states):
            together[state] = 1.0
        overlap = 1.0  # Σ_v Π_k a_k(v), of which `together` holds the shares.
        while rest != NONE or run.factors == first:
            run.stamp += 1
            variables[summed].stamp, axes[0], run.width = run.stamp, summed, 1
            part, rest = _take_part(run, variables, factors, members, axes, rest, cap)
            run.stamp += 1
            variables[summed].stamp, run.width = run.stamp, 1
            size = buckets.multiply(run, variables, factors, members, values, axes, offsets, part)
            while part != NONE:
                factors[part].alive, part = False, factors[part].next_input + 0
            kept = factors[run.factors]
            kept.table, kept.size, kept.alive = run.values, size, False
            kept.scope, kept.arity = run.members, run.width
            for axis in range(run.width):
                members[run.members + axis] = axes[axis]
            table, own = values[run.values : run.values + size], values[run.values + size :]
            run.factors += 1
            run.members += run.width
            run.values += size + states  # The part's marginal follows its table.
            weights, filled = values[run.values :], 1
            weights[0] = 1.0
            for axis in range(1, run.width if len(beliefs) else 0):
                for state in range(variables[axes[axis]].cardinality - 1, -1, -1):
                    belief, scaled = beliefs[rows[axes[axis]], state], weights[state * filled :]
                    for entry in range(filled):
                        scaled[entry] = weights[entry] * belief
                filled *= variables[axes[axis]].cardinality
            total = top = 0.0
            for state in range(states):
                mass, column = 0.0, table[state::states]
                for entry in range(len(column)):
                    mass += column[entry] * weights[entry] if len(beliefs) else column[entry]
                own[state] = mass
                total += mass
            for state in range(states):
                own[state] = (own[state] / total if total else 0.0) + _FLOOR
                together[state] *= own[state]
                top += together[state]
            for state in range(states):
                together[state] /= top
            overlap *= top
        parts[step, 0], parts[step, 1] = first, run.factors
        variables[summed].state = SUMMED

        for index in range(first, parts[step, 1]):
            kept = factors[index]
            table, message = values[kept.table : kept.table + kept.size], values[run.values :]
            scale = 1.0 if index > first else overlap if overlap > 1e-100 else 1e-100  # Counted once.
            for state in range(states):
                others[state] = scale * together[state] / values[kept.table + kept.size + state]
            for entry in range(kept.size // states):
                row, total = table[entry * states : (entry + 1) * states], 0.0
                for state in range(states):
                    total += row[state] * others[state]
                total = total if total > 1e-290 else 0.0
                message[entry], inverse = total, 1.0 / total if total else 0.0
                for state in range(states):
                    row[state] *= inverse
            run.work += 2 * kept.size
            for axis in range(kept.arity - 1):
                members[run.members + axis] = members[kept.scope + 1 + axis]
            append_factor(run, variables, factors, members, values, kept.arity - 1)
            link_factor(run, variables, factors, members, links, run.factors - 1)
        step += 1
    return len(order), 0
