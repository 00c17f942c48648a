"""Graphs large enough for simplification to read ahead."""

import numpy as np
import pytest
from oracles import enumerate_graph, random_literals

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.graph.simplify.prefetching import LEAST_VARIABLES, STEPS_AHEAD, is_scattered


@pytest.mark.parametrize("spare", [0, 1, STEPS_AHEAD - 1])
@pytest.mark.parametrize("marginals", [False, True])
def test_shuffled_copies_of_a_formula_multiply_its_count(spare, marginals):
    rng, size = np.random.default_rng(spare), 8
    clauses = [random_literals(rng, rng.choice(size, 3, replace=False)) for _ in range(14)]
    ln_z = enumerate_graph(FactorGraph.from_clauses(clauses, size))[0]
    copies = 2 * LEAST_VARIABLES // size
    names = 1 + rng.permutation(copies * size + spare)[: copies * size].reshape(copies, size)
    rows = (np.sign(clauses) * names[:, np.abs(clauses) - 1]).reshape(-1, 3)
    graph = FactorGraph.from_clauses(rng.permutation(rows).tolist(), copies * size + spare)
    assert np.isfinite(ln_z)
    assert is_scattered(graph)
    assert simplify(graph, marginals=marginals).ln_z == pytest.approx(
        copies * ln_z + spare * np.log(2), abs=1e-6
    )


@pytest.mark.parametrize("length", [0, 2 * LEAST_VARIABLES])
def test_a_chain_in_order_is_not_scattered(length):
    links = [[v, v + 1] for v in range(1, length)]
    assert not is_scattered(FactorGraph.from_clauses(links, 2 * LEAST_VARIABLES))
