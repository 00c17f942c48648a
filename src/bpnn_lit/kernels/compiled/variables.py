"""Variable-to-factor messages, and damping. `blocks` has a row of `Block` fields per cardinality."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import (
    copy,
    like,
    matrix,
    mix,
    normal_pair,
    normalize,
    normalize_backward,
    wide_vectors,
)
from bpnn_lit.kernels.interface import RESIDUAL_SCALE

_RUN = 2048  # Edges at a time, so that a large graph passes through the cache once.


@kernel(vectorize=True)
def variable_to_factor(
    blocks: Any, edge_variable: Any, damping: float, exclude_own: bool, messages: Any, previous: Any
) -> tuple[Any, Any]:
    """`edge_variable` counts from the start of its block, and is unsigned to spare a test for wrapping."""
    wide_vectors()
    outgoing = np.empty_like(messages)
    ln_beliefs = np.empty(blocks[-1, 6] + blocks[-1, 0] * blocks[-1, 5] if len(blocks) else 0, messages.dtype)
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
        if states == 2:
            _sum_log_odds(incoming, variable, exclude_own, new, belief)
        else:
            _sum_states(incoming, variable, exclude_own, new, belief)
        for state in range(states if damping else 0):
            for e in range(edges):
                new[state, e] = mix(old[state, e], new[state, e], real(damping))
        normalize(new)
        normalize(belief)
    return outgoing, ln_beliefs


@kernel(vectorize=True, internal=True)
def _sum_states(incoming: Any, variable: Any, exclude_own: bool, others: Any, belief: Any) -> None:
    """Zeros are counted apart, as -inf cannot be subtracted again; float64 survives the subtraction."""
    (states, edges), variables = incoming.shape, belief.shape[1]
    totals, zeros = np.zeros((states, variables)), np.zeros((states, variables), np.int32)
    largest = np.full(variables, -np.inf)
    for state in range(states):
        for e in range(edges):
            if incoming[state, e] == -np.inf:
                zeros[state, variable[e]] += 1
            else:
                totals[state, variable[e]] += incoming[state, e]
        for v in range(variables):
            largest[v] = max(largest[v], totals[state, v])
    for state in range(states):
        for v in range(variables):
            totals[state, v] -= largest[v]
            belief[state, v] = -np.inf if zeros[state, v] else totals[state, v]
        for e in range(edges):
            own = incoming[state, e] if exclude_own else 0.0
            own_zero = own == -np.inf
            rest = totals[state, variable[e]] - (0.0 if own_zero else own)
            others[state, e] = -np.inf if zeros[state, variable[e]] > own_zero else rest


@kernel(vectorize=True, internal=True)
def _sum_log_odds(incoming: Any, variable: Any, exclude_own: bool, others: Any, belief: Any) -> None:
    """The same for two states, with one scatter and one gather: the loops that vectorise least."""
    wide_vectors()
    edges, variables = incoming.shape[1], belief.shape[1]
    false, true, to_false, odds = incoming[0], incoming[1], others[0], others[1]
    zero, any_zero = incoming.dtype.type(0), np.int32(0)
    for e in range(edges):
        certain = (false[e] == -np.inf) | (true[e] == -np.inf)
        odds[e], to_false[e] = zero if certain else true[e] - false[e], zero
        any_zero |= np.int32(certain)
    totals = np.zeros(variables)
    for e in range(edges):
        totals[variable[e]] += odds[e]
    for v in range(variables):
        belief[0, v], belief[1, v] = zero, totals[v]
    for e in range(edges):
        odds[e] = totals[variable[e]] - (odds[e] if exclude_own else zero)
    if not any_zero:
        return
    zeros = np.zeros(variables, np.int64)  # The zeros on false, plus 2³² times those on true.
    for e in range(edges):
        zeros[variable[e]] += _zero_code(false[e], true[e])
    for v in range(variables):
        belief[0, v], belief[1, v] = _apply_zeros(zeros[v], belief[1, v])
    for e in range(edges):
        code = zeros[variable[e]] - (_zero_code(false[e], true[e]) if exclude_own else 0)
        to_false[e], odds[e] = _apply_zeros(code, odds[e])


@kernel(inline=True, internal=True)
def _zero_code(false: Any, true: Any) -> int:
    return int(false == -np.inf) + (int(true == -np.inf) << 32)


@kernel(inline=True, internal=True)
def _apply_zeros(code: int, odds: Any) -> tuple[Any, Any]:
    return like(odds, -np.inf if code & 0xFFFFFFFF else 0.0), like(odds, -np.inf) if code >> 32 else odds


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
    wide_vectors()
    result, constant = np.empty_like(update), damping[0] if len(damping) else damping.dtype.type(0)
    for block in range(len(blocks)):
        states, first_edge, edges, first_message = blocks[block, :4]
        old, new = (
            matrix(previous, first_message, states, edges),
            matrix(update, first_message, states, edges),
        )
        out, kept = matrix(result, first_message, states, edges), damping[first_edge : first_edge + edges]
        if states == 2 and len(damping) == 1:  # Plain BP on Booleans, in one pass.
            for e in range(edges):
                a, b = mix(old[0, e], new[0, e], constant), mix(old[1, e], new[1, e], constant)
                out[0, e], out[1, e] = normal_pair(a, b)
            continue
        for state in range(states):
            for e in range(edges):
                out[state, e] = mix(old[state, e], new[state, e], constant if len(damping) == 1 else kept[e])
        normalize(out)
    return result


@kernel(vectorize=True)
def damp_backward(
    blocks: Any, previous: Any, update: Any, damping: Any, result: Any, gradient: Any
) -> tuple[Any, Any, Any]:
    previous_gradient, update_gradient = np.empty_like(update), np.empty_like(update)
    per_edge = np.empty(blocks[-1, 1] + blocks[-1, 2] if len(blocks) else 0, update.dtype)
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


@kernel(vectorize=True, inline=True, internal=True)
def _change(old: Any, new: Any) -> Any:
    scale = (old if old > new else new) * like(old, -1 / RESIDUAL_SCALE)
    change = abs(old - new) / (scale if scale > 1 else like(old, 1.0))
    return change if (old > -np.inf) & (change > 0) else like(old, 0.0)


@kernel(vectorize=True)
def residuals(blocks: Any, edge_graph: Any, graphs: int, previous: Any, update: Any) -> Any:
    wide_vectors()
    largest, worst = np.zeros(graphs, update.dtype), np.empty(_RUN, update.dtype)
    for block in range(len(blocks)):
        states, first_edge, edges, first_message = blocks[block, :4]
        for start in range(0, edges, _RUN):
            count, first = min(_RUN, edges - start), first_message + start
            new = np.empty((states, count), update.dtype)
            for state in range(states):
                copy(new[state], update[first + state * edges :])
            normalize(new)
            for state in range(states):
                old = previous[first + state * edges :]
                for e in range(count):
                    change = _change(old[e], new[state, e])
                    worst[e] = worst[e] if (state > 0) & (worst[e] > change) else change
            graph = edge_graph[first_edge + start :]
            for e in range(count):
                if worst[e] > largest[graph[e]]:
                    largest[graph[e]] = worst[e]
    return largest
