"""What is read off each edge: its Bethe term, and the features that the learned parts see."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import (
    copy,
    exp,
    like,
    logaddexp,
    matrix,
    normalize,
    normalize_backward,
    wide_vectors,
)
from bpnn_lit.kernels.interface import OVERLAPS


@kernel(vectorize=True)
def _joint_belief(incoming: Any, update: Any) -> tuple[Any, Any, Any]:
    """The factor's belief about the edge's variable, its normaliser ln z_a, and the mean update."""
    wide_vectors()
    states, edges = incoming.shape
    belief = np.empty_like(incoming)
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


@kernel(vectorize=True)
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


@kernel(vectorize=True)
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


@kernel(vectorize=True)
def _probabilities(
    block: Any, edge_variable: Any, messages: Any, update: Any, ln_beliefs: Any
) -> tuple[Any, Any]:
    """[3, states, edges] for the message, the update and the belief; and the normalised update."""
    wide_vectors()
    states, first_edge, edges, first, _, variables, first_belief = block
    sources, fresh = np.empty((3, states, edges), messages.dtype), np.empty(states * edges, messages.dtype)
    copy(fresh, update[first:])
    incoming, ln_update = matrix(messages, first, states, edges), matrix(fresh, 0, states, edges)
    normalize(ln_update)
    variable, belief = edge_variable[first_edge:], np.empty(variables, messages.dtype)
    for state in range(states):
        ln_belief = ln_beliefs[first_belief + state * variables :]
        for v in range(variables):
            belief[v] = exp(ln_belief[v])
        for e in range(edges):
            sources[0, state, e] = exp(incoming[state, e])
        for e in range(edges):
            sources[1, state, e] = exp(ln_update[state, e])
        for e in range(edges):
            sources[2, state, e] = belief[variable[e]]
    return sources, ln_update


@kernel(vectorize=True)
def _add_product(out: Any, scale: Any, a: Any, b: Any) -> None:
    wide_vectors()
    for i in range(len(b)):
        out[i] += scale * a[i] * b[i]


@kernel(vectorize=True)
def edge_features(
    blocks: Any, edge_variable: Any, rows: int, messages: Any, update: Any, ln_beliefs: Any
) -> Any:
    features = np.empty((rows, len(edge_variable)), messages.dtype)
    real = messages.dtype.type
    for block in range(len(blocks)):
        states, first_edge, edges = blocks[block, :3]
        sources, _ = _probabilities(blocks[block], edge_variable, messages, update, ln_beliefs)
        scale, offset = real(states / max(states - 1, 1)), real(-1 / max(states - 1, 1))
        for row, (i, j) in enumerate(OVERLAPS):
            out = features[row, first_edge:]
            for e in range(edges):
                out[e] = offset
            for state in range(states):
                _add_product(out, scale, sources[i, state], sources[j, state])
        for source in range(rows - len(OVERLAPS)):
            out = features[len(OVERLAPS) + source, first_edge:]
            for e in range(edges):
                out[e] = scale * sources[source, 0, e] + offset
    return features


@kernel(vectorize=True)
def edge_features_backward(
    blocks: Any,
    edge_variable: Any,
    rows: int,
    messages: Any,
    update: Any,
    ln_beliefs: Any,
    features: Any,
    gradient: Any,
) -> tuple[Any, Any, Any]:
    to_messages, to_update, to_beliefs = (
        np.empty_like(messages),
        np.empty_like(messages),
        np.zeros_like(ln_beliefs),
    )
    for block in range(len(blocks)):
        states, first_edge, edges, first, _, variables, first_belief = blocks[block]
        sources, ln_update = _probabilities(blocks[block], edge_variable, messages, update, ln_beliefs)
        scale = messages.dtype.type(states / max(states - 1, 1))
        flows, product = np.zeros_like(sources), np.empty(edges, messages.dtype)
        for row, (i, j) in enumerate(OVERLAPS):
            g = gradient[row, first_edge:]
            for state in range(states):
                # These are gradients in the logarithms, so both sides of an overlap get the same.
                for e in range(edges):
                    product[e] = sources[i, state, e] * sources[j, state, e]
                _add_product(flows[i, state], scale, g, product)
                _add_product(flows[j, state], scale, g, product)
        for source in range(rows - len(OVERLAPS)):
            _add_product(
                flows[source, 0], scale, gradient[len(OVERLAPS) + source, first_edge:], sources[source, 0]
            )
        before, variable = normalize_backward(ln_update, flows[1]), edge_variable[first_edge:]
        for state in range(states):
            span = slice(first + state * edges, first + (state + 1) * edges)
            copy(to_messages[span], flows[0, state])
            copy(to_update[span], before[state])
            to_belief = to_beliefs[first_belief + state * variables :]
            for e in range(edges):
                to_belief[variable[e]] += flows[2, state, e]
    return to_messages, to_update, to_beliefs
