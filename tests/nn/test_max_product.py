import itertools
import math

import numpy as np
import pytest
from oracles import enumerate_graph, random_literals, random_tree, tree_scopes

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.factor_graph import CLAUSE, TABLE, FactorGraph
from bpnn_lit.nn import belief_propagation, save_model


def by_enumeration(graph):
    """ln of the largest weight, and the normalised max-marginals, end to end."""
    states = np.array(list(itertools.product(*map(range, graph.cardinalities))))
    ln_weights = np.full(len(states), graph.ln_constant)
    for factor in range(graph.num_factors):
        edges = slice(*graph.scope_offsets[factor : factor + 2])
        values = states[:, graph.scope_variables[edges]]
        true = (values != graph.negated[edges]).sum(1)
        if graph.kinds[factor] == TABLE:
            ln_weights += graph.ln_table(factor)[tuple(values.T)]
        else:
            ln_weights[true == 0 if graph.kinds[factor] == CLAUSE else true % 2 == 0] = -math.inf
    best = [
        np.exp([ln_weights[states[:, v] == state].max() for state in range(size)])
        for v, size in enumerate(graph.cardinalities)
    ]
    return ln_weights.max(), np.concatenate([weights / weights.sum() for weights in best])


def tree_formula(rng, weighted):
    """Clauses and XORs, and a variable in neither. Without weights, all solutions tie."""
    rows = [random_literals(rng, scope) for scope in tree_scopes(rng, 9, 5) if len(scope) > 1]
    weights = {sign * v: rng.uniform(0.1, 3) for v in range(1, 10) for sign in (-1, 1)} if weighted else None
    return FactorGraph.from_clauses(rows[::2], 10, xors=rows[1::2], weights=weights)


def test_it_is_exact_on_a_batch_of_trees():
    rng = np.random.default_rng(0)
    trees = [random_tree(rng, max_states=4, zeros=zeros) for zeros in (0.0, 0.15) * 6]
    trees = [tree for tree in trees if enumerate_graph(tree)[0] > -math.inf]
    trees += [tree_formula(rng, weighted) for weighted in (False, True) * 5]
    result = belief_propagation(max_product=True)(trees)
    assert result.converged.all()
    for tree, ln_weight, beliefs in zip(trees, result.ln_z.tolist(), result.marginals(), strict=True):
        largest, max_marginals = by_enumeration(tree)
        assert ln_weight == pytest.approx(largest, abs=1e-3)
        np.testing.assert_allclose(beliefs, max_marginals, atol=1e-4)


def test_a_contradiction_has_no_weight_and_a_graph_with_no_factor_has_weight_one():
    graphs = [FactorGraph.from_clauses([[1], [-1, 2], [-2]]), FactorGraph.from_clauses([], 3)]
    assert belief_propagation(max_product=True)(graphs).ln_z.tolist() == [-math.inf, 0.0]


def test_it_is_not_saved_as_sum_product_nor_summed_over_starts(tmp_path):
    with pytest.raises(ConfigError, match="no model file"):
        save_model(tmp_path / "model", belief_propagation(max_product=True))
    with pytest.raises(ConfigError, match="uniform starts"):
        belief_propagation(starts="polarised", max_product=True)
