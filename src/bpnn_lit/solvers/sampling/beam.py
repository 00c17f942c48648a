"""An unbiased estimate of Σ_x Π_t q_t(x_t | earlier variables), by a beam that is thinned at random.

Every assignment in the beam is extended in every possible way. Extensions that agree on the variables still
needed are merged. If too many are left, heavy ones stay and light ones are kept in proportion to their
weight (Fearnhead and Clifford's resampling). A beam that is never thinned gives the exact sum.
"""

import math
from typing import Any

import numpy as np

from bpnn_lit.graph.simplify.compiled import helper, in_place
from bpnn_lit.graph.simplify.records import record

MOST_STATES = 256  # A state is held in a byte.
CANDIDATE = record(weight=np.float64, key=np.int64, parent=np.int32, state=np.int32)


@in_place
def assign_slots(factors: Any, members: Any, order: Any, parts: Any, slots: Any, last: Any, free: Any) -> int:
    """Give each variable a column for as long as it is needed. Returns the number of columns.

    `last` gains the step, counted as in `order` and so downwards, at which a variable is last read.
    """
    for step in range(len(order) - 1, -1, -1):
        for index in range(parts[step, 0], parts[step, 1]):
            for member in members[factors[index].scope : factors[index].scope + factors[index].arity]:
                last[member], slots[member] = step, -1
    columns = spare = 0
    for step in range(len(order) - 1, -1, -1):
        spare -= 1
        slots[order[step]] = free[spare] if spare >= 0 else columns
        if spare < 0:
            spare, columns = 0, columns + 1
        for index in range(parts[step, 0], parts[step, 1]):
            for member in members[factors[index].scope : factors[index].scope + factors[index].arity]:
                if last[member] == step:
                    last[member], free[spare] = -1 - step, slots[member]
                    spare += 1
    for variable in order:
        last[variable] = -1 - last[variable]
    return columns


@helper
def _threshold(candidates: Any, size: int) -> float:
    """The t at which Σ min(weight / t, 1) is `size`, or just under, for weights that sum to 1."""
    threshold = 1.0 / size
    for _ in range(8):
        heavy, light = 0, 0.0
        for index in range(len(candidates)):
            weight = candidates[index].weight
            heavy += weight >= threshold
            light += weight if weight < threshold else 0.0
        lower = light / (size - heavy) if heavy < size else threshold
        if lower > 0.95 * threshold or lower <= 0.0:
            break
        threshold = lower
    return threshold


@in_place
def run_beam(guide: Any, keys: Any, draws: Any, beams: Any, scratch: Any) -> tuple[float, float, int]:
    """Returns ln of the estimate, a first-order figure for its relative variance, and the work done.

    The variance is 0 only if the beam was never thinned.

    Args:
        keys: [variables] random integers that assignments are hashed with.
        draws: [steps] uniform on [0, 1).
        beams: two buffers of assignments, [2, columns, size + 1]; their weights and keys, [2, size + 1].
    """
    variables, factors, members, values, order, parts, slots, last = guide
    assignments, weights, hashes = beams
    candidates, table, growth, places, parents, live = scratch
    size, now, count, live_count = weights.shape[1] - 1, 0, 1, 0
    weights[0, 0], hashes[0, 0] = 1.0, 0
    ln_total, variance, work, threshold = 0.0, 0.0, 0, 0.0
    for step in range(len(order) - 1, -1, -1):
        variable, current, key_of = order[step], assignments[now], hashes[now]
        states = variables[variable].cardinality + 0
        for entry in range(count * states):
            growth[entry] = 1.0
        for index in range(parts[step, 0], parts[step, 1]):
            factor, stride = factors[index], np.uint32(states)
            for member in range(count):
                places[member] = 0
            for other in members[factor.scope + 1 : factor.scope + factor.arity]:
                column = current[slots[other]]
                for member in range(count):
                    places[member] += column[member] * stride
                stride = np.uint32(stride * variables[other].cardinality)
            for state in range(states):
                entries, grown = values[factor.table + state :], growth[state * count :]
                for member in range(count):
                    grown[member] *= entries[places[member]]
            work += count * states

        staying = 0
        for other in live[:live_count]:
            if last[other] == step:
                column, key = current[slots[other]], keys[other]
                for member in range(count):
                    key_of[member] -= column[member] * key
            else:
                live[staying] = other
                staying += 1
        key = keys[variable] if last[variable] < step else 0
        merging, mask = staying < live_count or key == 0, 1
        while merging and mask < 2 * count * states:
            mask = 2 * mask + 1
        for entry in range(mask + 1):
            table[entry] = -1
        made, total, spread, spread_mean, spread_mass = 0, 0.0, 0.0, 0.0, 0.0
        for member in range(count):
            gain, weight = 0.0, weights[now, member]
            for state in range(states):
                share = growth[state * count + member]
                if share > 0.0:
                    gain += share
                    hashed = key_of[member] + state * key
                    place = (hashed >> 24) & mask
                    while merging and table[place] >= 0 and candidates[table[place]].key != hashed:
                        place = (place + 1) & mask
                    if merging and table[place] >= 0:
                        candidates[table[place]].weight += weight * share
                    else:
                        candidate, table[place] = candidates[made], made
                        candidate.weight, candidate.key = weight * share, hashed
                        candidate.parent, candidate.state = member, state
                        made += 1
            total += weight * gain
            uncertain = weight * (weight if weight < threshold else threshold)
            spread += uncertain * gain * gain
            spread_mean += uncertain * gain
            spread_mass += uncertain
        work += 8 * made + 100
        if not 1e-290 < total < math.inf:
            return -math.inf, math.inf if threshold else 0.0, work
        ln_total += math.log(total)
        variance += abs(spread / total / total - 2 * spread_mean / total + spread_mass)
        for index in range(made):
            candidates[index].weight *= 1.0 / total

        cut = _threshold(candidates[:made], size) if made > size else 0.0
        threshold, credit, count = cut if cut else threshold, draws[step] * cut, 0
        variance += 1e-12 if cut else 0.0
        for index in range(made):
            candidate = candidates[index]
            light = candidate.weight < cut
            credit += candidate.weight if light else 0.0
            drawn = light and credit >= cut
            credit -= cut if drawn else 0.0
            weights[1 - now, count], hashes[1 - now, count] = (
                cut if light else candidate.weight,
                candidate.key,
            )
            parents[count], assignments[1 - now, slots[variable], count] = candidate.parent, candidate.state
            count += (drawn or not light) and count < size
        for other in live[:staying]:
            source, target = current[slots[other]], assignments[1 - now, slots[other]]
            for member in range(count):
                target[member] = source[parents[member]]
        work += count * staying // 4
        live[staying], live_count, now = variable, staying + (last[variable] < step), 1 - now
    return ln_total, variance, work
