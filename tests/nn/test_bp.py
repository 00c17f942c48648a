"""Plain BP against enumeration."""

import math

import numpy as np
import pytest
import torch
from networks import PATHS, infer, ln_z
from oracles import enumerate_graph, random_formula, random_literals, random_tables, random_tree, tree_scopes

from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn import belief_propagation
from bpnn_lit.nn.differentiable import ln_partition
from bpnn_lit.nn.marginals import clamped_marginals

pytestmark = pytest.mark.parametrize("path", PATHS)


def formula_tree(rng):
    rows = [random_literals(rng, scope) for scope in tree_scopes(rng, 9, 5)]
    is_xor = rng.random(len(rows)) < 0.4
    clauses, xors = ([row for row, xor in zip(rows, is_xor, strict=True) if xor == kind] for kind in (0, 1))
    return FactorGraph.from_clauses(clauses, 10, xors=xors, weights={1: 0.3, -2: 4.0})


def test_exact_on_trees_with_zeros(path):
    rng = np.random.default_rng(0)
    graphs = [random_tree(rng, zeros=zeros) for zeros in [0.0, 0.2, 0.5] * 15]
    graphs += [formula_tree(rng) for _ in range(25)]
    truths = [enumerate_graph(graph) for graph in graphs]
    assert 3 < sum(marginals is None for _, marginals in truths) < 30
    result = infer(belief_propagation(kernels=path), graphs)
    assert result.converged.all()
    np.testing.assert_allclose(result.ln_z, [truth for truth, _ in truths], atol=5e-5)
    for ours, (_, marginals) in zip(result.marginals(), truths, strict=True):
        if marginals is not None:
            np.testing.assert_allclose(ours, np.concatenate(marginals), atol=2e-5)


def test_undamped_bp_is_exact_within_a_chains_length_and_damped_bp_is_not(path):
    rng = np.random.default_rng(1)
    chain = FactorGraph.from_tables(
        [2] * 6, [((i, i + 1), rng.normal(size=(2, 2)) * 3) for i in range(5)], log=True
    )
    truth = enumerate_graph(chain)[0]
    assert ln_z(belief_propagation(6, 0.0, 0.0, converge=False, kernels=path), [chain]) == pytest.approx(
        truth
    )
    assert abs(ln_z(belief_propagation(6, converge=False, kernels=path), [chain]) - truth) > 1e-3


def test_a_wide_clause_and_a_wide_xor(path):
    literals = random_literals(np.random.default_rng(2), range(500))
    all_but_three_false = {abs(literal) - 1: int(literal < 0) for literal in literals[3:]}
    graphs = [
        FactorGraph.from_clauses([literals]),
        FactorGraph.from_clauses([literals]).condition(all_but_three_false),
        FactorGraph.from_clauses([], xors=[literals]),
    ]
    expected = [500 * math.log(2), math.log(7), 499 * math.log(2)]
    np.testing.assert_allclose(ln_z(belief_propagation(kernels=path), graphs), expected, atol=2e-4)


def test_a_clause_whose_literals_are_all_nearly_false_is_not_a_contradiction(path):
    graph = FactorGraph.from_clauses([[1, 2, 3]], weights={1: 1e-300, 2: 1e-300, 3: 1e-300})
    model = belief_propagation(damping=0.0, variable_damping=0.0, kernels=path)
    assert ln_z(model, [graph]) == pytest.approx(math.log(3e-300), rel=1e-5)


def test_graphs_with_nothing_to_pass(path):
    graphs = [
        FactorGraph.from_clauses([], 0),
        FactorGraph.from_clauses([], 3),
        FactorGraph.from_clauses([[]], 2),
        FactorGraph.from_clauses([[1], [-1]]),
        FactorGraph.from_tables([1, 5], [((), 3.0), ((0,), [2.0])]),
        FactorGraph.from_tables([2], [((0,), [0.0, 0.0])]),
    ]
    expected = [0.0, math.log(8), -math.inf, -math.inf, math.log(30), -math.inf]
    model = belief_propagation(kernels=path)
    np.testing.assert_allclose(ln_z(model, graphs), expected, atol=1e-6)
    np.testing.assert_allclose([ln_z(model, [graph])[0] for graph in graphs], expected, atol=1e-6)


def test_a_frustrated_graph_is_reported_as_not_converged(path):
    repel = [[-3.0, 3.0], [3.0, -3.0]]
    factors = [((i, j), repel) for i in range(4) for j in range(i)] + [((0,), [0.0, 1.0])]
    graphs = [FactorGraph.from_tables([2] * 4, factors, log=True), random_tree(np.random.default_rng(0))]
    result = infer(belief_propagation(40, 0.0, 0.0, kernels=path), graphs)
    assert result.converged.tolist() == [False, True]
    assert result.sweeps[0] == 40 > result.sweeps[1]
    assert result.ln_z.isfinite().all()


def test_converged_answers_do_not_depend_on_the_batch(path):
    rng = np.random.default_rng(3)
    graphs = [random_tables(rng), random_formula(rng, xors=1), random_tables(rng, max_states=4, zeros=0.1)]
    model = belief_propagation(kernels=path, starts="polarised")
    np.testing.assert_allclose(ln_z(model, graphs), [ln_z(model, [graph])[0] for graph in graphs], atol=1e-5)


def test_polarised_starts_add_distinct_modes_and_count_a_shared_one_once(path):
    def magnet(coupling):
        table = [[coupling, -coupling], [-coupling, coupling]]
        factors = [((i, j), table) for i in range(5) for j in range(i)] + [((0,), [0.0, 0.2])]
        return FactorGraph.from_tables([2] * 5, factors, log=True)

    strong, weak = magnet(3.0), magnet(0.05)
    truth, marginals = enumerate_graph(strong)
    polarised = infer(belief_propagation(starts="polarised", kernels=path), [strong, weak])
    plain = ln_z(belief_propagation(kernels=path), [strong, weak])
    np.testing.assert_allclose(polarised.ln_z, [truth, plain[1]], atol=1e-3)
    np.testing.assert_allclose(polarised.marginals()[0], np.concatenate(marginals), atol=1e-3)
    assert plain[0] < truth - 0.5


def test_clamped_marginals_on_a_tree(path):
    graph = random_tree(np.random.default_rng(4), zeros=0.15)
    ours = clamped_marginals(belief_propagation(kernels=path), graph)
    np.testing.assert_allclose(np.concatenate(ours), np.concatenate(enumerate_graph(graph)[1]), atol=1e-4)


def test_the_gradient_of_ln_z_is_the_factor_marginals(path):
    graph = random_tree(np.random.default_rng(4), zeros=0.15)
    scopes = [graph.scope(factor) for factor in range(graph.num_factors)]
    tables = [torch.tensor(graph.ln_table(factor), requires_grad=True) for factor in range(len(scopes))]
    model = belief_propagation(kernels=path)
    estimate = ln_partition(graph.cardinalities, zip(scopes, tables, strict=True), model)
    estimate.backward()
    truth = enumerate_graph(graph)[0]
    marginals = [
        math.exp(enumerate_graph(graph.condition(dict(zip(scope, states, strict=True))))[0] - truth)
        for scope, table in zip(scopes, tables, strict=True)
        for states in np.ndindex(table.shape)
    ]
    assert 0.0 in marginals
    assert estimate.item() == pytest.approx(truth, abs=1e-4)
    np.testing.assert_allclose(torch.cat([table.grad.flatten() for table in tables]), marginals, atol=1e-4)
    np.testing.assert_allclose(infer(model, [graph]).table_beliefs()[0], marginals, atol=1e-4)


def test_diverging_messages_leave_the_estimate_within_its_range(path):
    """Undamped BP on dense formulas swings to ever larger log-odds, which conflict."""
    rng = np.random.default_rng(5)
    graphs = [
        random_formula(rng, variables=12, clauses=40, xors=4, min_width=3, max_width=3) for _ in range(8)
    ]
    estimates = ln_z(belief_propagation(100, 0.0, 0.0, converge=False, kernels=path), graphs)
    assert (estimates <= 12 * math.log(2) + 0.5).all() and (estimates >= -45).all()
