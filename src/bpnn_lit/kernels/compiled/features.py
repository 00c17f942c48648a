"""The features of each edge that the learned parts see."""

from typing import Any

import numpy as np

from bpnn_lit.jit import kernel
from bpnn_lit.kernels.compiled.arithmetic import (
    copy,
    exp,
    matrix,
    normalize,
    normalize_backward,
    wide_vectors,
)
from bpnn_lit.kernels.interface import OVERLAPS


@kernel(vectorize=True, internal=True)
def _probabilities(block: Any, edge_variable: Any, given: Any) -> tuple[Any, Any]:
    """[3, states, edges] for the message, the update and the belief; and the normalised update."""
    wide_vectors()
    messages, update, ln_beliefs = given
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


@kernel(vectorize=True, internal=True)
def _spins(block: Any, edge_variable: Any, given: Any) -> Any:
    """[3, edges] P(0) − P(1) of the same three. For two states, an overlap is a product of two of these."""
    wide_vectors()
    messages, update, ln_beliefs = given
    _, first_edge, edges, first, _, variables, first_belief = block
    spins, belief = np.empty((3, edges), messages.dtype), np.empty(variables, messages.dtype)
    one, variable = messages.dtype.type(1), edge_variable[first_edge:]
    ln_belief, incoming = ln_beliefs[first_belief:], messages[first:]
    false, true = update[first:], update[first + edges :]
    for v in range(variables):
        belief[v] = (one + one) * exp(ln_belief[v]) - one
    for e in range(edges):
        spins[0, e] = (one + one) * exp(incoming[e]) - one
    for e in range(edges):
        ratio = exp(-abs(false[e] - true[e])) if max(false[e], true[e]) > -np.inf else one
        size = (one - ratio) / (one + ratio)
        spins[1, e] = size if false[e] > true[e] else -size
    for e in range(edges):
        spins[2, e] = belief[variable[e]]
    return spins


@kernel(vectorize=True)
def _boolean_backward(block: Any, edge_variable: Any, given: Any, gradient: Any, results: Any) -> None:
    wide_vectors()
    to_messages, to_update, to_beliefs = results
    spins = _spins(block, edge_variable, given)
    _, first_edge, edges, first, _, variables, first_belief = block
    flows, half = np.empty_like(spins), spins.dtype.type(0.5)
    labelled = spins.dtype.type(len(gradient) > len(OVERLAPS))
    for source in range(3):  # The gradients in the log-odds. In OVERLAPS, i and j meet at row i + j + 2.
        left, right = (source + 1) % 3, (source + 2) % 3
        own, a, b, out = spins[source], spins[left], spins[right], flows[source]
        square, alone = gradient[source, first_edge:], gradient[len(gradient) - 3 + source, first_edge:]
        with_a, with_b = gradient[source + left + 2, first_edge:], gradient[source + right + 2, first_edge:]
        for e in range(edges):
            flow = (own[e] + own[e]) * square[e] + a[e] * with_a[e] + b[e] * with_b[e] + labelled * alone[e]
            out[e] = flow * (half - half * own[e] * own[e])
    for source, flat in enumerate((to_messages, to_update)):
        out = matrix(flat, first, 2, edges)
        for e in range(edges):
            out[0, e], out[1, e] = flows[source, e], -flows[source, e]
    out, variable = matrix(to_beliefs, first_belief, 2, variables), edge_variable[first_edge:]
    for e in range(edges):
        out[0, variable[e]] += flows[2, e]
    for v in range(variables):
        out[1, v] = -out[0, v]


@kernel(vectorize=True, allocates=False, internal=True)
def _add_product(out: Any, scale: Any, a: Any, b: Any) -> None:
    wide_vectors()
    for i in range(len(b)):
        out[i] += scale * a[i] * b[i]


def edge_features(blocks: Any, edge_variable: Any, rows: int, *given: Any) -> Any:
    """`given` are the messages, the update and the beliefs. A kernel that no block needs is not compiled."""
    features = np.empty((rows, len(edge_variable)), given[0].dtype)
    for block in blocks:
        (_boolean_features if block[0] == 2 else _general_features)(block, edge_variable, given, features)
    return features


def edge_features_backward(blocks: Any, edge_variable: Any, rows: int, *arrays: Any) -> tuple[Any, Any, Any]:
    """`arrays` are those three, the features and their gradient."""
    given, gradient = arrays[:3], arrays[4]
    results = np.empty_like(given[0]), np.empty_like(given[1]), np.zeros_like(given[2])
    for block in blocks:
        (_boolean_backward if block[0] == 2 else _general_backward)(
            block, edge_variable, given, gradient, results
        )
    return results


@kernel(vectorize=True)
def _boolean_features(block: Any, edge_variable: Any, given: Any, features: Any) -> None:
    first_edge, edges = block[1], block[2]
    spins = _spins(block, edge_variable, given)
    for row, (i, j) in enumerate(OVERLAPS):
        out = features[row, first_edge:]
        for e in range(edges):
            out[e] = spins[i, e] * spins[j, e]
    for source in range(len(features) - len(OVERLAPS)):
        copy(features[len(OVERLAPS) + source, first_edge : first_edge + edges], spins[source])


@kernel(vectorize=True)
def _general_features(block: Any, edge_variable: Any, given: Any, features: Any) -> None:
    states, first_edge, edges, real = block[0], block[1], block[2], features.dtype.type
    sources, _ = _probabilities(block, edge_variable, given)
    scale, offset = real(states / max(states - 1, 1)), real(-1 / max(states - 1, 1))
    for row, (i, j) in enumerate(OVERLAPS):
        out = features[row, first_edge:]
        for e in range(edges):
            out[e] = offset
        for state in range(states):
            _add_product(out, scale, sources[i, state], sources[j, state])
    for source in range(len(features) - len(OVERLAPS)):
        out = features[len(OVERLAPS) + source, first_edge:]
        for e in range(edges):
            out[e] = scale * sources[source, 0, e] + offset


@kernel(vectorize=True)
def _general_backward(block: Any, edge_variable: Any, given: Any, gradient: Any, results: Any) -> None:
    states, first_edge, edges, first, _, variables, first_belief = block
    to_messages, to_update, to_beliefs = results
    sources, ln_update = _probabilities(block, edge_variable, given)
    scale = sources.dtype.type(states / max(states - 1, 1))
    flows, product = np.zeros_like(sources), np.empty(edges, sources.dtype)
    for row, (i, j) in enumerate(OVERLAPS):
        g = gradient[row, first_edge:]
        for state in range(states):
            # These are gradients in the logarithms, so both sides of an overlap get the same.
            for e in range(edges):
                product[e] = sources[i, state, e] * sources[j, state, e]
            _add_product(flows[i, state], scale, g, product)
            _add_product(flows[j, state], scale, g, product)
    for source in range(len(gradient) - len(OVERLAPS)):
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
