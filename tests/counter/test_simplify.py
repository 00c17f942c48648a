import itertools
import math

import numpy as np
import pytest
from oracles import enumerate_graph, random_formula, random_literals, random_tables, random_tree

from bpnn_lit.domains import generators
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.graph.simplify.contraction import Query, contract
from bpnn_lit.graph.simplify.forest import is_forest
from bpnn_lit.graph.simplify.formula import Formula, reduce_formula
from bpnn_lit.graph.simplify.parity import solve_parities
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.splitting import count_by_cases


def ln_z(graph):
    return enumerate_graph(graph)[0]


def xor_clauses(literals):
    signs = itertools.product((1, -1), repeat=len(literals))
    return [np.multiply(literals, row).tolist() for row in signs if row.count(-1) % 2 == 0]


def random_gates(rng, inputs=4, gates=7):
    """Gates of every kind that has a rule, damaged now and then, under a few constraints and weights."""
    clauses, xors, count = [], [], inputs + gates
    for output in range(inputs + 1, count + 1):
        y = int(output * rng.choice([-1, 1]))
        sources = random_literals(rng, rng.permutation(output - 1))
        kind, width = rng.integers(4), rng.integers(1, 9)
        if kind == 0:
            gate = [[-y, *sources[:width]], *([y, -x] for x in sources[:width])]
        elif kind == 1:
            gate = xor_clauses([y, *sources[: min(width, 3)]])
        elif kind == 2:
            s, a, b = sources[:3]
            gate = [[-s, -a, y], [-s, a, -y], [s, -b, y], [s, b, -y]]
        else:
            gate, xors = [], [*xors, [y, *sources[:width]]]
        clauses += gate[int(rng.random() < 0.1) :] + gate[: int(rng.random() < 0.1)]
    clauses += [
        random_literals(rng, rng.choice(count, rng.integers(1, 3), False)) for _ in range(rng.integers(3))
    ]
    weights = {
        int(rng.choice([-1, 1]) * v): rng.choice([0.0, 0.3, 2.0])
        for v in rng.integers(1, count, rng.integers(3))
    }
    return FactorGraph.from_clauses(clauses, count, xors=xors, weights=weights)


@pytest.mark.parametrize("query", [Query.LN_Z, Query.MARGINALS])
def test_a_gate_s_clauses_share_one_table_and_keep_z(query):
    rng, spared = np.random.default_rng(0), 0
    for _ in range(150):
        graph = random_gates(rng)
        done = contract(graph, lambda work: work.sum_out(work.remaining), query)
        expected, marginals = enumerate_graph(graph)
        assert done.ln_constant == pytest.approx(expected, abs=1e-9)
        if query is Query.MARGINALS and marginals is not None:
            found = np.exp(np.concatenate(done.ln_marginals()))
            np.testing.assert_allclose(found, np.concatenate(marginals), atol=1e-9)
        spared += graph.num_factors - done.loaded
    assert spared > 150 * 7


@pytest.mark.parametrize("query", list(Query))
def test_clauses_that_share_a_table_can_forbid_all_of_it(query):
    graph = FactorGraph.from_clauses([[1, 2, 3], [1, 2], [-1, 2], [1, -2], [-1, -2], [3, 4]])
    assert contract(graph, lambda work: None, query).ln_constant == -math.inf


def test_propagation_probing_and_renaming_keep_z():
    rng, findings = np.random.default_rng(0), 0
    for trial in range(500):
        graph = random_gates(rng) if trial % 3 else random_formula(rng, 9, 12, trial % 4, 2, 3, trial % 2)
        formula = Formula(graph)
        findings += formula.probe(10**9)
        assert ln_z(formula.finish()[0]) == pytest.approx(ln_z(graph), abs=1e-9)
    assert findings > 200


def implied_by(literal, clauses):
    known = {literal}
    while True:
        open_parts = ([x for x in clause if -x not in known] for clause in clauses)
        if not (new := {part[0] for part in open_parts if len(part) == 1} - known):
            return known
        known |= new


def test_probing_reaches_through_wide_clauses_as_far_as_unit_propagation_does():
    """The clauses are Horn's, with no cycle, so that no literal fails and none is fixed."""
    rng, widest = np.random.default_rng(4), 0
    for _ in range(20):
        chain = [[-x, x + 1] for x in range(1, 30) if x % 10]
        starts = rng.integers(1, 25, 12)
        wide = [[-x for x in range(a, a + rng.integers(3, 7))] + [31 + i] for i, a in enumerate(starts)]
        formula = Formula(FactorGraph.from_clauses(chain + wide))
        assert formula.probe(10**9) == 0
        expected = [len(implied_by(x, chain + wide)) for x in range(1, 31)]
        assert formula.reach[:60:2].tolist() == expected
        widest = max(widest, *expected)
    assert widest > 13


def test_a_failure_beyond_the_first_probes_is_found_by_the_longer_ones():
    """Variable 1 leads along a chain of 200 implications to its own negation."""
    clauses = [[-x, x + 1] for x in range(1, 200)] + [[-200, -1]]
    graph = FactorGraph.from_clauses(clauses)
    assert Formula(graph).probe(10**9, farthest=32) == 0
    reduced = reduce_formula(graph, effort=1.0)[0]
    assert reduced.num_variables < 200 and simplify(reduced).ln_z == pytest.approx(math.log(200))


def test_the_two_cases_of_a_variable_add_up():
    rng = np.random.default_rng(1)
    for _ in range(60):
        graph, variable = random_gates(rng), int(rng.integers(11))
        for sign in (0, 1):
            expected = ln_z(graph.condition({variable: 1 - sign}))
            assert ln_z(Formula(graph, 2 * variable + sign).finish()[0]) == pytest.approx(expected, abs=1e-9)


def test_a_circuit_with_free_outputs_vanishes_without_tables():
    inputs = list(range(1, 41))
    wide_or = [[-41, *inputs], *([41, -x] for x in inputs)]
    graph = FactorGraph.from_clauses(wide_or + xor_clauses([42, 41, 1]), xors=[[43, 42, *inputs]])
    rest = Formula(graph).finish()[0]
    assert (rest.num_variables, rest.ln_constant) == (0, 40 * math.log(2))


def table_beliefs(graph):
    """Each table entry's share of Z, by enumeration."""
    states = np.array(list(itertools.product(*map(range, graph.cardinalities))))
    tables = [(graph.ln_table(f), tuple(states[:, graph.scope(f)].T)) for f in range(graph.num_factors)]
    shares = np.exp(graph.ln_constant + sum(table[at] for table, at in tables) - ln_z(graph))
    return np.concatenate(
        [np.bincount(np.ravel_multi_index(at, t.shape), shares, t.size) for t, at in tables]
    )


def test_a_partial_contraction_keeps_z_and_gives_back_every_marginal():
    rng, partial = np.random.default_rng(2), 0
    for trial in range(90):
        graph = (
            random_tables(rng, 7, 11, zeros=0.15) if trial % 2 else random_formula(rng, 9, 11, 1, 2, 3, True)
        )
        expected, marginals = enumerate_graph(graph)
        for query in (Query.LN_Z, Query.MARGINALS):
            done = contract(graph, lambda work: (work.sum_out_cheap(16), work.absorb()), query)
            core = done.core()
            assert ln_z(core) == pytest.approx(expected, abs=1e-9)
        if marginals is not None and core.num_variables:
            partial += core.num_variables < graph.num_variables
            found = done.ln_marginals(np.concatenate(enumerate_graph(core)[1]), table_beliefs(core))
            np.testing.assert_allclose(np.exp(np.concatenate(found)), np.concatenate(marginals), atol=1e-9)
    assert partial > 25


def test_gaussian_elimination_keeps_z():
    rng, changed = np.random.default_rng(3), 0
    for trial in range(150):
        rows = [
            random_literals(rng, rng.choice(9, rng.integers(2, 5), False)) for _ in range(rng.integers(3, 9))
        ]
        clauses = [random_literals(rng, rng.choice(9, 2, False)) for _ in range(trial % 3)]
        clauses += [clause for row in rows[::2] for clause in xor_clauses(row)][int(trial % 7 == 0) :]
        graph = FactorGraph.from_clauses(clauses, 9, xors=rows[1::2], weights={1: 0.3} if trial % 2 else None)
        if (smaller := solve_parities(graph)) is not None:
            changed += 1
            assert ln_z(smaller) == pytest.approx(ln_z(graph), abs=1e-9)
    assert changed > 100


def test_a_parity_system_too_wide_for_tables_is_solved():
    rng = np.random.default_rng(4)
    # A triangular system has full rank, and adding each row to the next keeps that while hiding it.
    rows = [{row + 1, *(rng.choice(399 - row, 4, False) + row + 2).tolist()} for row in range(300)]
    xors = [sorted(a ^ b) for a, b in itertools.pairwise(rows)] + [sorted(rows[0] ^ rows[150] ^ rows[299])]
    graph = FactorGraph.from_clauses([], 400, xors=xors)
    assert simplify(graph, effort=0).ln_z is None
    assert simplify(graph).ln_z == pytest.approx(100 * math.log(2))


def test_counting_by_cases_agrees_with_ganak():
    rng = np.random.default_rng(5)
    for graph in (generators.random_ksat(rng, 48, 3.2), generators.circuit(rng, 18, 400, 8, 5, 0.2)):
        root = simplify(graph, effort=0.01)
        assert root.ln_z is None and count_by_cases(root, budget=0) is None
        assert count_by_cases(root, budget=1e10) == pytest.approx(ganak.count(graph), abs=1e-9)


def test_forests_are_told_from_graphs_with_a_cycle():
    rng = np.random.default_rng(6)
    assert all(is_forest(random_tree(rng)) for _ in range(20))
    assert is_forest(FactorGraph.from_clauses([[1, 2, 3], [3, 4], [5, 6]], 9))
    assert not is_forest(FactorGraph.from_clauses([[1, 2, 3], [3, 4], [4, 1]], 9))
    assert not is_forest(FactorGraph.from_clauses([[1, 2], [-1, 2]], 9))


def test_a_long_chain_of_implications_and_millions_of_free_variables():
    chain = FactorGraph.from_clauses([[-v, v + 1] for v in range(1, 30_000)])
    assert simplify(chain).ln_z == pytest.approx(math.log(30_001))
    assert simplify(FactorGraph.from_clauses([], 2_000_000)).ln_z == 2_000_000 * math.log(2)
