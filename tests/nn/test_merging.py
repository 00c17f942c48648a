"""`merge_clauses`: short constraints on the same variables as one table."""

import gc
import itertools
import weakref

import numpy as np
import pytest
from networks import infer, ln_z, random_model
from oracles import enumerate_graph, random_formula, random_literals

from bpnn_lit import FactorGraph
from bpnn_lit.errors import ConfigError, UnsupportedGraphError
from bpnn_lit.graph.merging import merge_constraints
from bpnn_lit.nn import build, load_model, save_model

# 3 = 1 and 2; 5 = 3 xor 4; and 5 holds.
GATES = [[-3, 1], [-3, 2], [3, -1, -2], [-5, 3, 4], [-5, -3, -4], [5, -3, 4], [5, 3, -4], [5]]
# 4 = 2 if 1 else 3, with the two redundant clauses that help propagation; 7 = the majority of 4, 5 and 6.
MULTIPLEXER = [[-1, -2, 4], [-1, 2, -4], [1, -3, 4], [1, 3, -4], [-2, -3, 4], [2, 3, -4]]
CARRY = [[-4, -5, 7], [-4, -6, 7], [-5, -6, 7], [4, 5, -7], [4, 6, -7], [5, 6, -7]]
either_way = pytest.mark.parametrize("merging", [True, "gates"])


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


def scopes_of(graph):
    return {frozenset(graph.scope(factor)) for factor in range(graph.num_factors)}


@pytest.mark.parametrize("seed", range(20))
def test_gates_are_the_fours_that_hold_three_triples(seed):
    rng = np.random.default_rng(seed)
    clauses = [random_literals(rng, rng.choice(8, width, replace=False)) for width in [3] * 20 + [2, 4]]
    graph = FactorGraph.from_clauses(clauses, 8)
    given, merged = scopes_of(graph), merge_constraints(graph, gates=True)
    fours = map(frozenset, itertools.combinations(range(8), 4))
    expected = {four for four in fours if four in given or sum(four - {v} in given for v in four) >= 3}
    assert len(expected) > 1 and {scope for scope in scopes_of(merged) if len(scope) == 4} == expected
    assert merged.num_factors == len(scopes_of(merged))
    assert enumerate_graph(merged)[0] == pytest.approx(enumerate_graph(graph)[0])


def test_bp_is_exact_on_a_multiplexer_and_a_carry_only_as_gates():
    graph = FactorGraph.from_clauses([*MULTIPLEXER, *CARRY, [7]])
    gates, merged = (build("bp", converge=True, merge_clauses=each).eval() for each in ("gates", True))
    assert ln_z(gates, [graph]) == pytest.approx(np.log(16), abs=1e-4)
    assert abs(ln_z(merged, [graph]) - np.log(16)) > 0.05


def test_a_gate_is_found_beside_a_pair_that_many_triples_share():
    graph = FactorGraph.from_clauses([*MULTIPLEXER, *([2, 4, other] for other in range(5, 3000))])
    assert [scope for scope in scopes_of(merge_constraints(graph, True)) if len(scope) > 3] == [{0, 1, 2, 3}]


@either_way
def test_reordering_and_flipping_change_no_answer(merging):
    rng = np.random.default_rng(0)
    clauses = [random_literals(rng, rng.choice(6, width, replace=False)) for width in [2, 2, 3, 3, 4] * 2]
    clauses += MULTIPLEXER * (merging == "gates")
    names = (rng.permutation(6) + 1) * rng.choice([-1, 1], 6)
    renamed = [rng.permutation([np.sign(lit) * names[abs(lit) - 1] for lit in row]) for row in clauses[::-1]]
    graphs = [FactorGraph.from_clauses(rows, 6) for rows in (clauses, renamed)]
    assert merge_constraints(graphs[0]).num_factors < graphs[0].num_factors
    model = random_model(graphs, name="bpnn_mixed", head="learned", merge_clauses=merging)
    first, second = ln_z(model, graphs)
    assert np.isfinite(first) and first == pytest.approx(second, abs=1e-4)


@pytest.mark.parametrize(
    ("clauses", "merging", "less"), [(GATES, True, False), (MULTIPLEXER + CARRY, "gates", True)]
)
def test_a_saved_model_merges_too(tmp_path, clauses, merging, less):
    graphs = [FactorGraph.from_clauses(clauses)]
    merged, plain = (random_model(graphs, head="learned", merge_clauses=each) for each in (merging, less))
    save_model(tmp_path / "model.safetensors", merged)
    assert ln_z(load_model(tmp_path).model, graphs) == ln_z(merged, graphs) != ln_z(plain, graphs)


@pytest.mark.parametrize("value", ["yes", 1, None])
def test_another_value_is_refused(value):
    with pytest.raises(ConfigError, match="merge_clauses must be true, false or gates"):
        build("bp", merge_clauses=value)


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
