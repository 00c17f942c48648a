"""Greedy elimination orders, against the definition of each step."""

import itertools
import math

import numpy as np
import pytest

from bpnn_lit.graph.factor_graph import offsets_of
from bpnn_lit.graph.simplify.greedy import eliminate_greedily, new_queue
from bpnn_lit.graph.simplify.ordering import NO_ORDER, SWEEP, best_order


def structure(rng, variables):
    scopes = [rng.choice(variables, rng.integers(2, 4), replace=False) for _ in range(variables)]
    offsets = offsets_of(np.array([len(scope) for scope in scopes]))
    return rng.integers(2, 5, variables).astype(np.int32), offsets, np.concatenate(scopes).astype(np.int32)


def neighbours_along(order, offsets, scopes):
    """Before each step, every remaining variable's neighbours."""
    around = {int(variable): set() for variable in order}
    for start, end in itertools.pairwise(offsets):
        for this, that in itertools.permutations(scopes[start:end].tolist(), 2):
            around[this].add(that)
    for variable in order.tolist():
        yield variable, around
        for other in (clique := around.pop(variable)):
            around[other] = (around[other] | clique) - {other, variable}


@pytest.mark.parametrize("seed", range(6))
def test_each_step_has_the_least_fill_in_although_most_scores_are_only_bounds(seed):
    rng, count = np.random.default_rng(seed), 70
    states, offsets, scopes = structure(rng, count)
    bits, noise, order = (
        np.log2(states),
        rng.uniform(1, 1 + seed % 2, count),
        np.arange(count, dtype=np.int32),
    )
    graph = bits, offsets, scopes, np.zeros((count, 2), np.uint64)
    assert eliminate_greedily(graph, new_queue(order), noise, False, 2.0**200, np.zeros(count)) < math.inf

    def score(variable, around):
        pairs = itertools.combinations(around[variable], 2)
        fill = sum(bits[this] + bits[that] for this, that in pairs if that not in around[this])
        return (fill + bits[[variable, *around[variable]]].sum() / 64) * noise[variable]

    for variable, around in neighbours_along(order, offsets, scopes):
        assert score(variable, around) <= min(score(other, around) for other in around) + 1e-9


@pytest.mark.parametrize("attempt", [0, SWEEP, 2])
def test_an_order_costs_what_it_says_and_is_refused_below_its_widest_step(attempt):
    states, offsets, scopes = structure(np.random.default_rng(attempt), 70)
    order = best_order(states, offsets, scopes, budget=2.0**200, tries=[attempt])
    products = [
        states[[variable, *around[variable]]].prod(dtype=float)
        for variable, around in neighbours_along(order.variables, offsets, scopes)
    ]
    assert sorted(order.variables) == list(range(70)) and order.entries == pytest.approx(sum(products))
    assert best_order(states, offsets, scopes, budget=100.0, tries=[attempt]) is NO_ORDER
