import math

import numpy as np
import pytest
from oracles import enumerate_graph, random_formula, random_tables
from platforms import needs_approxmc

from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.errors import SolverTimeoutError, UnsupportedGraphError
from bpnn_lit.formats import read
from bpnn_lit.formats.manifest import read_manifest
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers import approxmc, f2, ganak
from bpnn_lit.solvers.exact import exact_ln_z

COUNTERS = [ganak.count, pytest.param(approxmc.count, marks=needs_approxmc), f2.lower_bound]


@pytest.mark.parametrize("weighted", [False, True])
def test_ganak_equals_enumeration(weighted):
    rng = np.random.default_rng(0)
    for index in range(40):
        graph = random_formula(rng, 9, index % 9, index % 4, min_width=1, max_width=7, weighted=weighted)
        graph = graph.condition({0: index % 2}) if index % 3 == 0 else graph
        assert ganak.count(graph) == pytest.approx(enumerate_graph(graph)[0], abs=1e-9)


@pytest.mark.parametrize("ln_weights", [(0.0, -3.0), (-5.0, 0.0), (600.0, 601.0), (0.0, -2000.0)])
def test_weighted_counts_neither_overflow_nor_underflow(ln_weights):
    # Each pair of variables must differ, so it contributes 2·w(false)·w(true).
    pairs = 700 if ln_weights[1] > -100 else 3
    literals = [sign * (2 * pair + v) for pair in range(pairs) for sign in (1, -1) for v in (1, 2)]
    graph = FactorGraph.from_literals(
        2 * pairs,
        literals,
        2 * np.arange(2 * pairs + 1),
        weighted_variables=np.arange(2 * pairs),
        ln_weights=np.tile(ln_weights, (2 * pairs, 1)),
    )
    assert ganak.count(graph) == pytest.approx(pairs * (math.log(2) + sum(ln_weights)), rel=1e-10)


def test_a_count_past_the_largest_double_with_one_weight():
    clauses = [[2 * pair + 1, 2 * pair + 2] for pair in range(900)]
    graph = FactorGraph.from_clauses(clauses, weights={1: 0.25, -1: 0.5})
    assert ganak.count(graph) == pytest.approx(899 * math.log(3), rel=1e-10)


@pytest.mark.parametrize("count", COUNTERS)
def test_formulas_with_nothing_to_search(count):
    assert count(FactorGraph.from_clauses([], 5)) == pytest.approx(5 * math.log(2))
    assert count(FactorGraph.from_clauses([[1], []], 2)) == -math.inf
    assert count(FactorGraph.from_clauses([[1], [-1]], 2)) == -math.inf
    assert count(FactorGraph.from_clauses([[1, 2]], xors=[[1, 2], [1, -2]])) == -math.inf
    assert count(FactorGraph.from_clauses([[1, 2]])) == pytest.approx(math.log(3))


@needs_approxmc
def test_approxmc_counts_free_variables():
    graph = FactorGraph.from_clauses([[1, 2, 3], [3, 20]])
    assert approxmc.count(graph) == pytest.approx(math.log(11 * 2**16))


@needs_approxmc
def test_approxmc_is_exact_on_small_counts_whose_inputs_are_free():
    rng = np.random.default_rng(2)
    for index in range(30):
        graph = random_formula(rng, 5, index % 4, 1 + index % 3, min_width=1, max_width=4)
        assert approxmc.count(graph) == pytest.approx(enumerate_graph(graph)[0]), index


@needs_approxmc
def test_approxmc_and_f2_are_near_the_truth():
    rng = np.random.default_rng(1)
    for _ in range(6):
        graph = random_formula(rng, 22, 16, 2, min_width=3, max_width=6)
        ln_z = ganak.count(graph)
        assert approxmc.count(graph) == pytest.approx(ln_z, abs=math.log(1.8))
        assert ln_z - 3 < f2.lower_bound(graph) <= ln_z


@pytest.mark.parametrize("count", COUNTERS)
def test_time_out_and_then_carry_on(count):
    with pytest.raises(SolverTimeoutError, match=r"0\.1 s"):
        count(random_ksat(np.random.default_rng(0), 600, 4.0), timeout=0.1)
    assert count(FactorGraph.from_clauses([[1, 2]]), timeout=30) == pytest.approx(math.log(3))


@pytest.mark.parametrize("count", COUNTERS)
def test_tables_are_refused(count):
    with pytest.raises(UnsupportedGraphError, match="Boolean formulas"):
        count(random_tables(np.random.default_rng(0)))


@pytest.mark.parametrize("count", COUNTERS[1:])
def test_hashing_refuses_weights(count):
    with pytest.raises(UnsupportedGraphError, match="weights"):
        count(FactorGraph.from_clauses([[1, 2]], weights={1: 0.3, -1: 0.7}))


@pytest.mark.parametrize(
    ("manifest", "stride"), [("sat", 40), ("sat/weighted.csv", 5), ("fg", 1), ("uai", 8)]
)
def test_exact_answers_match_the_published_ones(shared, manifest, stride):
    rows = [row for row in read_manifest(shared / "data" / manifest).rows if (row.seconds or 0) < 1][::stride]
    assert len(rows) >= 3
    for row in rows:
        assert exact_ln_z(read(row.path, task=row.task)) == pytest.approx(row.ln_z, abs=1e-6), row.name
