"""The Bethe formula: each edge's part, and their sum with the variables' entropies.

The arithmetic is not reordered. A loop has a vector form and a scalar one, chosen by how close its arrays lie
in memory, and if those rounded differently a run would not repeat.
"""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import (
    exp,
    like,
    log1p,
    logaddexp,
    matrix,
    normalize,
    wide_vectors,
)
from bpnn_lit.kernels.interface import SLACK


@kernel(internal=True)
def _joint_belief(incoming: Any, update: Any) -> tuple[Any, Any, Any]:
    """The factor's belief about the edge's variable, its normaliser ln z_a, and the mean update."""
    wide_vectors()
    states, edges = incoming.shape
    belief = np.empty_like(incoming)
    if states == 2:
        ln_z, expected = np.empty(edges, incoming.dtype), np.empty(edges, incoming.dtype)
        zero, one = incoming.dtype.type(0), incoming.dtype.type(1)
        for e in range(edges):
            a, b = incoming[0, e] + update[0, e], incoming[1, e] + update[1, e]
            larger = a if a > b else b
            ratio, share = (exp(-abs(a - b)), one) if larger != -np.inf else (zero, zero)
            ln_z[e], share = larger + log1p(ratio), share / (one + ratio)
            belief[0, e], belief[1, e] = (share, share * ratio) if a > b else (share * ratio, share)
        for e in range(edges):
            a, b = belief[0, e] * update[0, e], belief[1, e] * update[1, e]
            expected[e] = (a if update[0, e] != -np.inf else zero) + (b if update[1, e] != -np.inf else zero)
        return belief, ln_z, expected
    ln_z, expected = np.full(edges, -np.inf, incoming.dtype), np.zeros(edges, incoming.dtype)
    for state in range(states):
        for e in range(edges):
            belief[state, e] = incoming[state, e] + update[state, e]
            ln_z[e] = logaddexp(ln_z[e], belief[state, e])
    normalize(belief)
    for state in range(states):
        for e in range(edges):
            p = exp(belief[state, e])
            belief[state, e] = p
            expected[e] += p * update[state, e] if update[state, e] != -np.inf else like(p, 0.0)
    return belief, ln_z, expected


@kernel
def bethe_terms(blocks: Any, edge_share: Any, messages: Any, update: Any) -> Any:
    terms = np.empty_like(edge_share)
    for block in range(len(blocks)):
        states, first_edge, edges, first = blocks[block, :4]
        _, ln_z, expected = _joint_belief(
            matrix(messages, first, states, edges), matrix(update, first, states, edges)
        )
        out, share = terms[first_edge:], edge_share[first_edge:]
        for e in range(edges):
            out[e] = ln_z[e] if ln_z[e] == -np.inf else share[e] * ln_z[e] + (expected[e] - ln_z[e])
    return terms


@kernel
def bethe_terms_backward(
    blocks: Any, edge_share: Any, messages: Any, update: Any, terms: Any, gradient: Any
) -> tuple[Any, Any]:
    messages_gradient, update_gradient = np.empty_like(messages), np.empty_like(messages)
    for block in range(len(blocks)):
        states, first_edge, edges, first = blocks[block, :4]
        outgoing = matrix(update, first, states, edges)
        belief, _, expected = _joint_belief(matrix(messages, first, states, edges), outgoing)
        g, share = gradient[first_edge:], edge_share[first_edge:]
        for state in range(states):
            to_messages, to_update = (
                messages_gradient[first + state * edges :],
                update_gradient[first + state * edges :],
            )
            for e in range(edges):
                weight = g[e] * belief[state, e]
                slope = share[e] - like(weight, 1.0) + (outgoing[state, e] - expected[e])
                to_messages[e] = weight * slope if belief[state, e] != 0 else like(weight, 0.0)
            for e in range(edges):
                to_update[e] = to_messages[e] + g[e] * belief[state, e]
    return messages_gradient, update_gradient


@kernel(internal=True)
def _factor_sums(edge_factor: Any, factors: int, edge_terms: Any) -> Any:
    sums = np.zeros(factors)
    for e in range(len(edge_factor)):
        sums[edge_factor[e]] += edge_terms[e]
    return sums


@kernel
def bethe_sum(blocks: Any, owners: Any, spans: Any, graphs: int, edge_terms: Any, ln_beliefs: Any) -> Any:
    """`owners` has each edge's factor, each factor's graph and each variable's graph."""
    edge_factor, factor_graph, variable_graph = owners
    totals, sums = np.zeros(graphs), _factor_sums(edge_factor, len(spans), edge_terms)
    for factor in range(len(spans)):
        term, least = sums[factor], -SLACK - spans[factor]
        totals[factor_graph[factor]] += SLACK if term > SLACK else least if -np.inf < term < least else term
    for block in range(len(blocks)):
        states, _, _, _, first_variable, variables, first_belief = blocks[block]
        for v in range(variables):
            entropy, possible = 0.0, False
            for state in range(states):
                ln_p = ln_beliefs[first_belief + state * variables + v]
                if ln_p != -np.inf:
                    entropy, possible = entropy - exp(ln_p) * ln_p, True
            totals[variable_graph[first_variable + v]] += entropy if possible else -np.inf
    return totals


@kernel
def bethe_sum_backward(
    blocks: Any,
    owners: Any,
    spans: Any,
    graphs: int,
    edge_terms: Any,
    ln_beliefs: Any,
    totals: Any,
    gradient: Any,
) -> tuple[Any, Any]:
    edge_factor, factor_graph, variable_graph = owners
    to_terms, to_beliefs = np.empty_like(edge_terms), np.empty_like(ln_beliefs)
    flows = _factor_sums(edge_factor, len(spans), edge_terms)
    for factor in range(len(spans)):
        flows[factor] = (
            gradient[factor_graph[factor]] if -SLACK - spans[factor] <= flows[factor] <= SLACK else 0.0
        )
    for e in range(len(edge_factor)):
        to_terms[e] = flows[edge_factor[e]]
    for block in range(len(blocks)):
        states, _, _, _, first_variable, variables, first_belief = blocks[block]
        for state in range(states):
            for v in range(variables):
                at, g = first_belief + state * variables + v, gradient[variable_graph[first_variable + v]]
                ln_p = ln_beliefs[at]
                to_beliefs[at] = 0.0 if ln_p == -np.inf else -g * exp(ln_p) * (1 + ln_p)
    return to_terms, to_beliefs
