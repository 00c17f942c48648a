"""`merge_clauses`: short constraints on the same variables as one table."""

import gc
import weakref

import numpy as np
import pytest
from networks import infer, ln_z, random_model
from oracles import enumerate_graph, random_formula, random_literals

from bpnn_lit import FactorGraph
from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.graph.merging import merge_constraints
from bpnn_lit.nn import build, load_model, save_model

# 3 = 1 and 2; 5 = 3 xor 4; and 5 holds.
GATES = [[-3, 1], [-3, 2], [3, -1, -2], [-5, 3, 4], [-5, -3, -4], [5, -3, 4], [5, 3, -4], [5]]


@pytest.mark.parametrize("seed", range(30))
def test_z_stays_and_no_merged_scope_lies_in_another(seed):
    rng = np.random.default_rng(seed)
    graph = random_formula(rng, 7, 14, xors=seed % 3, max_width=7, weighted=seed % 2)
    merged = merge_constraints(graph)
    assert enumerate_graph(merged)[0] == pytest.approx(enumerate_graph(graph)[0])
    np.testing.assert_array_equal(merged.ln_tables[: len(graph.ln_tables)], graph.ln_tables)
    scopes = [set(merged.scope(factor)) for factor in range(merged.num_factors)]
    short = [scope for scope in scopes if 1 < len(scope) <= 5]
    assert short and all(sum(scope <= other for other in short) == 1 for scope in short)


def test_bp_is_exact_on_a_tree_of_gates_only_once_they_are_merged():
    graph = FactorGraph.from_clauses(GATES)
    merged, plain = (build("bp", converge=True, merge_clauses=each).eval() for each in (True, False))
    assert ln_z(merged, [graph]) == pytest.approx(np.log(4), abs=1e-4)
    assert abs(ln_z(plain, [graph]) - np.log(4)) > 0.05
    assert infer(merged, [graph]).marginals()[0][1::2] == pytest.approx([0.5, 0.5, 0.25, 0.75, 1], abs=1e-4)


def test_reordering_and_flipping_change_no_answer():
    rng = np.random.default_rng(0)
    clauses = [random_literals(rng, rng.choice(6, width, replace=False)) for width in [2, 2, 3, 3, 4] * 2]
    names = (rng.permutation(6) + 1) * rng.choice([-1, 1], 6)
    renamed = [rng.permutation([np.sign(lit) * names[abs(lit) - 1] for lit in row]) for row in clauses[::-1]]
    graphs = [FactorGraph.from_clauses(rows, 6) for rows in (clauses, renamed)]
    assert merge_constraints(graphs[0]).num_factors < graphs[0].num_factors
    first, second = ln_z(random_model(graphs, name="bpnn_mixed", head="learned", merge_clauses=True), graphs)
    assert np.isfinite(first) and first == pytest.approx(second, abs=1e-4)


def test_a_saved_model_merges_too(tmp_path):
    graphs = [FactorGraph.from_clauses(GATES)]
    merged, plain = (random_model(graphs, head="learned", merge_clauses=each) for each in (True, False))
    save_model(tmp_path / "model.safetensors", merged)
    assert ln_z(load_model(tmp_path).model, graphs) == ln_z(merged, graphs) != ln_z(plain, graphs)


def test_neurosat_refuses_it():
    with pytest.raises(UnsupportedGraphError, match="merge_clauses"):
        build("neurosat", data=[FactorGraph.from_clauses(GATES)], merge_clauses=True)


@pytest.mark.parametrize("clauses", [GATES, [[1]]])
def test_no_graph_is_kept_alive(clauses):
    graph = FactorGraph.from_clauses(clauses)
    references = weakref.ref(graph), weakref.ref(merge_constraints(graph))
    del graph
    gc.collect()
    assert [reference() for reference in references] == [None, None]
