"""Isomorphic factor graphs get the same answers, with random weights."""

import numpy as np
import pytest
from networks import LAYERS, infer, ln_z, random_model
from oracles import random_formula, random_literals, random_tables

from bpnn_lit.graph.factor_graph import FactorGraph


def shuffled_tables(rng, graph, relabel_states=False):
    """An isomorphic graph, and each variable's new number."""
    numbers = rng.permutation(graph.num_variables)
    labels = [rng.permutation(size) if relabel_states else np.arange(size) for size in graph.cardinalities]
    factors = []
    for factor in rng.permutation(graph.num_factors):
        scope = graph.scope(factor)
        table = graph.ln_table(factor)[np.ix_(*(labels[variable] for variable in scope))]
        axes = rng.permutation(len(scope))
        factors.append((numbers[scope[axes]], table.transpose(axes)))
    return FactorGraph.from_tables(graph.cardinalities[np.argsort(numbers)], factors, log=True), numbers


def formula_and_shuffle(seed, flip):
    rng = np.random.default_rng(seed)
    clauses = [random_literals(rng, rng.choice(9, width, replace=False)) for width in [1, 2, 3, 3, 4, 5] * 2]
    names = (rng.permutation(9) + 1) * (rng.choice([-1, 1], 9) if flip else 1)
    renamed = [rng.permutation([np.sign(lit) * names[abs(lit) - 1] for lit in clause]) for clause in clauses]
    return [
        FactorGraph.from_clauses(rows, 9) for rows in (clauses, [renamed[i] for i in rng.permutation(12)])
    ]


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("invariance", ["none", "permutation", "pooled"])
def test_reordering_a_formula_and_flipping_its_variables(name, flip, invariance):
    graphs = formula_and_shuffle(0, flip)
    original, shuffled = ln_z(random_model(graphs, name=name, head="learned", invariance=invariance), graphs)
    if invariance == "pooled" or (invariance == "permutation" and not flip):
        assert original == pytest.approx(shuffled, abs=1e-4)
    else:
        assert abs(original - shuffled) > 1e-3


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("invariance", ["permutation", "pooled"])
@pytest.mark.parametrize("double_counting", ["avoid", "allow"])
def test_every_layer_is_equivariant(name, invariance, double_counting):
    rng = np.random.default_rng(1)
    graph = random_tables(rng, zeros=0.05)
    twin, numbers = shuffled_tables(rng, graph)
    settings = dict(
        name=name, head="learned", invariance=invariance, double_counting=double_counting, layers=3
    )
    result = infer(random_model([graph], **settings), [graph, twin])
    assert result.ln_z[0].item() == pytest.approx(result.ln_z[1].item(), abs=1e-4)
    ours, theirs = (
        np.split(flat, np.cumsum(g.cardinalities))
        for flat, g in zip(result.marginals(), (graph, twin), strict=True)
    )
    for variable, number in enumerate(numbers):
        np.testing.assert_allclose(ours[variable], theirs[number], atol=1e-4)


@pytest.mark.parametrize("name", LAYERS)
def test_pooled_ignores_how_states_are_labelled(name):
    rng = np.random.default_rng(2)
    graph = random_tables(rng, max_states=4)
    graphs = [graph, shuffled_tables(rng, graph, relabel_states=True)[0]]
    original, relabelled = ln_z(random_model(graphs, name=name, head="learned"), graphs)
    assert original == pytest.approx(relabelled, abs=1e-4)


def test_gin_is_invariant_and_tells_graphs_apart():
    rng = np.random.default_rng(3)
    graph, other = (random_tables(rng, max_arity=2, zeros=0.05) for _ in range(2))
    graphs = [graph, shuffled_tables(rng, graph)[0], other]
    model = random_model(graphs, name="gin", layers=2)
    original, shuffled, different = ln_z(model, graphs)
    assert original == pytest.approx(shuffled, rel=1e-4) == pytest.approx(ln_z(model, [graph])[0], rel=1e-4)
    assert abs(original - different) > 0.01


def test_neurosat_is_invariant_and_tells_formulas_apart():
    graphs = [*formula_and_shuffle(4, flip=True), random_formula(np.random.default_rng(4), variables=9)]
    original, shuffled, different = ln_z(random_model(graphs, name="neurosat", scale=1.0), graphs)
    assert original == pytest.approx(shuffled, abs=1e-5)
    assert abs(original - different) > 1e-3
