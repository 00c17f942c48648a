import math

import numpy as np
import pytest
from oracles import enumerate_graph, random_formula, random_literals, random_tables, random_tree, tree_scopes

from bpnn_lit.domains.generators import dqmr, ising_grid
from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.formats import read
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.first_moment import first_moment
from bpnn_lit.solvers.mean_field import mean_field
from bpnn_lit.solvers.sequential_bp import sequential_bp


def assert_exact(result, graph):
    ln_z, marginals = enumerate_graph(graph)
    assert result.converged
    assert result.ln_z == pytest.approx(ln_z, abs=1e-7)
    if marginals is None:
        assert result.marginals is None
    else:
        np.testing.assert_allclose(np.concatenate(result.marginals), np.concatenate(marginals), atol=1e-7)


def test_sequential_bp_is_exact_on_trees():
    rng = np.random.default_rng(0)
    for index in range(40):
        graph = random_tree(rng, zeros=0.1 * (index % 4))
        assert_exact(sequential_bp(graph), graph)
        rows = [random_literals(rng, scope) for scope in tree_scopes(rng, 9, 5)]
        graph = FactorGraph.from_clauses(rows[::2], 10, xors=rows[1::2], weights={1: 0.3, -4: 2.0, 5: 0.1})
        assert_exact(sequential_bp(graph), graph)


def test_sequential_bp_matches_libdai(shared):
    lines = (shared / "data/fg/manifest.csv").read_text().split()[1:]
    assert lines
    for name, _, bp_ln_z in (line.split(",") for line in lines):
        assert sequential_bp(read(shared / "data/fg" / name)).ln_z == pytest.approx(float(bp_ln_z), abs=1e-4)


def test_mean_field_is_exact_on_independent_variables():
    graph = random_tables(np.random.default_rng(0), max_arity=1, zeros=0.1)
    assert_exact(mean_field(graph), graph)


def test_mean_field_reports_the_bound_of_its_own_marginals():
    rng = np.random.default_rng(1)
    for _ in range(10):
        graph = random_tables(rng)
        result = mean_field(graph)
        bound = -sum(q @ np.log(q) for q in result.marginals)
        for factor in range(graph.num_factors):
            mean = graph.ln_table(factor)
            for variable in graph.scope(factor)[::-1]:
                mean = mean @ result.marginals[variable]
            bound += mean
        assert result.converged
        assert result.ln_z == pytest.approx(bound)
        assert enumerate_graph(graph)[0] - 1.5 < result.ln_z <= enumerate_graph(graph)[0]


def test_mean_field_is_a_finite_bound_on_satisfiable_formulas():
    rng = np.random.default_rng(2)
    for index in range(40):
        graph = random_formula(rng, 8, 8 + index // 2, index % 4, weighted=index % 2)
        ln_z, bound = enumerate_graph(graph)[0], mean_field(graph).ln_z
        assert bound <= ln_z + 1e-9
        assert math.isfinite(bound) == math.isfinite(ln_z)
    graph = dqmr(rng)
    assert ganak.count(graph) / 2 < mean_field(graph).ln_z < ganak.count(graph)


def test_mean_field_says_when_it_cannot_avoid_zeros():
    differ = [[0, 1], [1, 0]]
    with pytest.raises(UnsupportedGraphError, match="zeros"):
        mean_field(FactorGraph.from_tables([2] * 3, [([0, 1], differ), ([1, 2], differ), ([0, 2], differ)]))


def test_mean_field_breaks_the_tie_between_hard_constraints():
    graph = FactorGraph.from_tables([3, 3], [([0, 1], np.eye(3))])
    assert mean_field(graph).ln_z == pytest.approx(0)


@pytest.mark.parametrize("solve", [mean_field, sequential_bp])
def test_a_time_out_returns_the_current_answer(solve):
    result = solve(ising_grid(np.random.default_rng(0)), timeout=1e-9)
    assert (result.converged, result.sweeps) == (False, 1)
    assert math.isfinite(result.ln_z)


@pytest.mark.parametrize("solve", [mean_field, sequential_bp])
def test_extreme_graphs(solve):
    assert solve(FactorGraph.from_clauses([], 0)).ln_z == 0
    assert solve(FactorGraph.from_clauses([[]], 1)).ln_z == -math.inf
    assert solve(FactorGraph.from_tables([3], [([], 2.0)])).ln_z == pytest.approx(math.log(6))
    assert solve(FactorGraph.from_clauses([range(1, 501)])).ln_z == pytest.approx(500 * math.log(2), abs=0.7)
    assert math.isfinite(solve(ising_grid(np.random.default_rng(0), 4, 1e4, 1e4, attractive=False)).ln_z)


def test_the_first_moment_is_exact_where_no_two_factors_share_a_variable():
    formula = FactorGraph.from_clauses([[1, -2, 3], [-4]], 9, xors=[[5, 6, -7]], weights={8: 0.3})
    tables = FactorGraph.from_tables(
        [2, 3, 4, 2], [([1, 0], np.arange(6.0).reshape(3, 2)), ([2], [1, 0, 2, 5])]
    )
    for graph in (formula, tables):
        assert first_moment(graph) == pytest.approx(enumerate_graph(graph)[0])
