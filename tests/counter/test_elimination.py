import math

import numpy as np
import pytest
from oracles import enumerate_graph, random_formula, random_tables

from bpnn_lit.errors import LimitError, SolverTimeoutError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers.elimination import eliminate


def assert_solved(graph):
    ln_z, marginals = enumerate_graph(graph)
    assert eliminate(graph).ln_z == pytest.approx(ln_z, abs=1e-9, rel=1e-12)
    found = eliminate(graph, marginals=True)
    assert found.ln_z == pytest.approx(ln_z, abs=1e-9, rel=1e-12)
    if marginals is None:
        assert found.marginals is None
    else:
        np.testing.assert_allclose(np.concatenate(found.marginals), np.concatenate(marginals), atol=1e-9)


def grid(rows, columns, table):
    right = [(r * columns + c, r * columns + c + 1) for r in range(rows) for c in range(columns - 1)]
    down = [(v, v + columns) for v in range((rows - 1) * columns)]
    return FactorGraph.from_tables([2] * (rows * columns), [(e, table) for e in right + down], log=True)


@pytest.mark.parametrize("zeros", [0.0, 0.2, 0.5])
def test_tables_match_enumeration(zeros):
    rng = np.random.default_rng(0)
    for _ in range(60):
        assert_solved(random_tables(rng, 7, rng.integers(1, 12), max_arity=4, zeros=zeros))


def test_formulas_match_enumeration():
    rng = np.random.default_rng(1)
    for trial in range(150):
        widest = rng.choice([2, 4, 11])
        assert_solved(random_formula(rng, 11, rng.integers(20), rng.integers(3), 1, widest, trial % 2))


@pytest.mark.parametrize("scale", [100.0, 690.0, 1e4])
def test_potentials_far_apart(scale):
    rng = np.random.default_rng(2)
    for _ in range(20):
        scopes = [rng.choice(6, 2, replace=False) for _ in range(12)]
        tables = [(scope, rng.uniform(-scale, scale, (2, 2))) for scope in scopes]
        assert_solved(FactorGraph.from_tables([2] * 6, tables, log=True))


def test_variables_with_one_state_or_very_many():
    rng = np.random.default_rng(3)
    sizes = np.array([1, 600, 2, 1, 3])
    scopes = [[0, 1, 2], [2, 3, 4], [4, 1], [3], []]
    assert_solved(FactorGraph.from_tables(sizes, [(s, rng.random(tuple(sizes[s]))) for s in scopes]))


def test_a_tiny_marginal_keeps_its_logarithm():
    agree = [[0.0, -5000.0], [-5000.0, 0.0]]
    tables = [((0,), [0.0, -2000.0]), ((0, 1), agree), ((1, 2), agree), ((2, 0), agree)]
    found = eliminate(FactorGraph.from_tables([2] * 3, tables, log=True), marginals=True)
    np.testing.assert_allclose(found.ln_marginals, [[0.0, -2000.0]] * 3, atol=1e-9)


def test_a_grid_matches_its_transfer_matrix():
    rows, columns, coupling = 14, 8, 0.4
    spins = 1 - 2 * (np.arange(2**columns)[:, None] >> np.arange(columns) & 1)
    within = np.exp(coupling * (spins[:, 1:] * spins[:, :-1]).sum(axis=1))
    z = within @ np.linalg.matrix_power(np.exp(coupling * spins @ spins.T) * within, rows - 1)
    graph = grid(rows, columns, [[coupling, -coupling], [-coupling, coupling]])
    assert eliminate(graph).ln_z == pytest.approx(math.log(z.sum()), rel=1e-12)


def test_a_14_by_14_grid_is_ordered_as_a_sweep():
    assert math.isfinite(eliminate(grid(14, 14, [[0.3, 0.0], [0.0, 0.3]]), max_entries=2**22).ln_z)


def test_too_wide_a_graph_is_refused():
    with pytest.raises(LimitError, match="too wide"):
        eliminate(grid(40, 40, [[0.3, 0.0], [0.0, 0.3]]))


def test_an_order_is_refused_for_its_memory_even_when_its_work_is_allowed():
    with pytest.raises(LimitError, match="at a time"):
        eliminate(grid(28, 28, [[0.3, 0.0], [0.0, 0.3]]), max_entries=2**60)


def test_elimination_stops_at_its_timeout():
    with pytest.raises(SolverTimeoutError):
        eliminate(grid(21, 21, [[0.3, 0.0], [0.0, 0.3]]), timeout=0.01)


def test_large_forests_need_no_budget():
    leaves = 20_000
    star = FactorGraph.from_clauses([[1, leaf] for leaf in range(2, leaves + 2)])
    assert eliminate(star, max_entries=1).ln_z == pytest.approx(leaves * math.log(2))
    wide = FactorGraph.from_clauses([range(1, 3001)], weights=dict.fromkeys(range(1, 3001), 1e-200))
    assert eliminate(wide, max_entries=1).ln_z == pytest.approx(math.log(3000) + math.log(1e-200))
