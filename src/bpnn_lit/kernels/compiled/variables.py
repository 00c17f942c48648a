"""Variable-to-factor messages, and damping. `blocks` has a row of `Block` fields per cardinality."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import copy, like, matrix, mix, normalize, normalize_backward
from bpnn_lit.kernels.interface import RESIDUAL_SCALE


@kernel(vectorize=True)
def variable_to_factor(
    blocks: Any, edge_variable: Any, damping: float, exclude_own: bool, messages: Any, previous: Any
) -> tuple[Any, Any]:
    """`edge_variable` counts from the start of its block, and is unsigned to spare numba's wrap-around test."""
    outgoing = np.empty_like(messages)
    ln_beliefs = np.empty(np.sum(blocks[:, 0] * blocks[:, 5]), messages.dtype)
    real = messages.dtype.type
    for block in range(len(blocks)):
        states, first_edge, edges, first_message, _, variables, first_belief = blocks[block]
        variable = edge_variable[first_edge : first_edge + edges]
        incoming, old = (
            matrix(messages, first_message, states, edges),
            matrix(previous, first_message, states, edges),
        )
        new, belief = (
            matrix(outgoing, first_message, states, edges),
            matrix(ln_beliefs, first_belief, states, variables),
        )
        totals, zeros, any_zero = _sum_by_variable(incoming, variable, variables)
        for state in range(states):
            total, count, own, out = totals[state], zeros[state], incoming[state], new[state]
            for v in range(variables):
                belief[state, v] = -np.inf if count[v] else total[v]
            if any_zero or not exclude_own:
                for e in range(edges):
                    skipped = own[e] if exclude_own else real(0)
                    own_zero = skipped == -np.inf
                    others = total[variable[e]] - (0.0 if own_zero else skipped)
                    out[e] = -np.inf if count[variable[e]] > own_zero else others
            else:
                for e in range(edges):
                    out[e] = total[variable[e]] - own[e]
            for e in range(edges):
                out[e] = mix(old[state, e], out[e], real(damping))
        normalize(new)
        normalize(belief)
    return outgoing, ln_beliefs


@kernel(vectorize=True)
def _sum_by_variable(incoming: Any, variable: Any, variables: int) -> tuple[Any, Any, bool]:
    """Per state and variable, the sum of the finite messages (the largest state's being 0) and the zeros."""
    states, edges = incoming.shape
    totals, zeros = np.zeros((states, variables)), np.zeros((states, variables), np.int32)
    num_zeros = 0
    for state in range(states):
        for e in range(edges):
            num_zeros += incoming[state, e] == -np.inf
    if states == 2 and num_zeros == 0:
        # Only the log-odds matter, which halves the scatter: the one loop that cannot be vectorised.
        odds, false, true = totals[1], incoming[0], incoming[1]
        for e in range(edges):
            odds[variable[e]] += np.float64(true[e]) - false[e]
    else:
        for state in range(states):
            total, count, own = totals[state], zeros[state], incoming[state]
            for e in range(edges):
                if own[e] == -np.inf:
                    count[variable[e]] += 1
                else:
                    total[variable[e]] += own[e]
    largest = totals[0].copy()
    for state in range(1, states):
        for v in range(variables):
            largest[v] = totals[state, v] if totals[state, v] > largest[v] else largest[v]
    for state in range(states):
        for v in range(variables):
            totals[state, v] -= largest[v]
    return totals, zeros, num_zeros > 0


@kernel(vectorize=True)
def variable_to_factor_backward(
    blocks: Any,
    edge_variable: Any,
    damping: float,
    exclude_own: bool,
    messages: Any,
    previous: Any,
    outgoing: Any,
    ln_beliefs: Any,
    outgoing_gradient: Any,
    belief_gradient: Any,
) -> tuple[Any, Any]:
    messages_gradient, previous_gradient = np.empty_like(messages), np.empty_like(messages)
    real = messages.dtype.type
    kept, step, own_step = real(damping), real(1 - damping), real((1 - damping) * exclude_own)
    for block in range(len(blocks)):
        states, first_edge, edges, first_message, _, variables, first_belief = blocks[block]
        variable = edge_variable[first_edge : first_edge + edges]
        mixed = normalize_backward(
            matrix(outgoing, first_message, states, edges),
            matrix(outgoing_gradient, first_message, states, edges),
        )
        totals = normalize_backward(
            matrix(ln_beliefs, first_belief, states, variables),
            matrix(belief_gradient, first_belief, states, variables),
        )
        for state in range(states):
            row = slice(first_message + state * edges, first_message + (state + 1) * edges)
            total, g, own = totals[state], mixed[state], messages[row]
            to_messages, to_previous = messages_gradient[row], previous_gradient[row]
            for e in range(edges):
                total[variable[e]] += step * g[e]
            for e in range(edges):
                to_messages[e] = total[variable[e]]
            for e in range(edges):
                to_messages[e] = to_messages[e] - own_step * g[e] if own[e] > -np.inf else real(0)
                to_previous[e] = kept * g[e]
    return messages_gradient, previous_gradient


@kernel(vectorize=True)
def damp(blocks: Any, previous: Any, update: Any, damping: Any) -> Any:
    result = np.empty_like(update)
    for block in range(len(blocks)):
        states, first_edge, edges, first_message = blocks[block, :4]
        old, new = (
            matrix(previous, first_message, states, edges),
            matrix(update, first_message, states, edges),
        )
        out, kept = matrix(result, first_message, states, edges), damping[first_edge : first_edge + edges]
        for state in range(states):
            if len(damping) == 1:
                for e in range(edges):
                    out[state, e] = mix(old[state, e], new[state, e], damping[0])
            else:
                for e in range(edges):
                    out[state, e] = mix(old[state, e], new[state, e], kept[e])
        normalize(out)
    return result


@kernel(vectorize=True)
def damp_backward(
    blocks: Any, previous: Any, update: Any, damping: Any, result: Any, gradient: Any
) -> tuple[Any, Any, Any]:
    previous_gradient, update_gradient = np.empty_like(update), np.empty_like(update)
    per_edge = np.empty(np.sum(blocks[:, 2]), update.dtype)
    for e in range(len(per_edge)):
        per_edge[e] = damping[0] if len(damping) == 1 else damping[e]
    damping_gradient = np.zeros_like(per_edge)
    for block in range(len(blocks)):
        states, first_edge, edges, first_message = blocks[block, :4]
        mixed = normalize_backward(
            matrix(result, first_message, states, edges), matrix(gradient, first_message, states, edges)
        )
        kept, to_kept = per_edge[first_edge:], damping_gradient[first_edge:]
        for state in range(states):
            row = slice(first_message + state * edges, first_message + (state + 1) * edges)
            old, new, g = previous[row], update[row], mixed[state]
            to_previous, to_update = previous_gradient[row], update_gradient[row]
            for e in range(edges):
                to_previous[e] = kept[e] * g[e]
                to_update[e] = g[e] - kept[e] * g[e]
            for e in range(edges):
                to_kept[e] += g[e] * (old[e] - new[e]) if old[e] + new[e] > -np.inf else like(g[e], 0.0)
    return previous_gradient, update_gradient, damping_gradient


@kernel(vectorize=True)
def residuals(blocks: Any, edge_graph: Any, graphs: int, previous: Any, update: Any) -> Any:
    largest = np.zeros(graphs, update.dtype)
    real = update.dtype.type
    for block in range(len(blocks)):
        states, first_edge, edges, first_message = blocks[block, :4]
        fresh = np.empty(states * edges, update.dtype)
        copy(fresh, update[first_message:])
        old, new = matrix(previous, first_message, states, edges), matrix(fresh, 0, states, edges)
        normalize(new)
        worst, graph = np.zeros(edges, update.dtype), edge_graph[first_edge:]
        for state in range(states):
            for e in range(edges):
                a, b = old[state, e], new[state, e]
                scale = (a if a > b else b) * real(-1 / RESIDUAL_SCALE)
                change = abs(a - b) / (scale if scale > 1 else real(1))
                worst[e] = change if (a > -np.inf) & (change > worst[e]) else worst[e]
        for e in range(edges):
            if worst[e] > largest[graph[e]]:
                largest[graph[e]] = worst[e]
    return largest
