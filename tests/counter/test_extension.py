"""Clauses recognised in tables, and assignments carried back through simplification."""

import math

import numpy as np
import pytest
from oracles import random_formula, random_tables
from table_stages import assert_distributed_by_weight, ln_joint, ln_total

import bpnn_lit
from bpnn_lit.graph.factor_graph import CLAUSE, XOR, FactorGraph
from bpnn_lit.graph.simplify import Query, formula, simplify, simplify_for
from bpnn_lit.graph.simplify.parity import solve_parities
from bpnn_lit.graph.simplify.recognition import as_formula

GATES = [[-4, 1], [-4, 2], [4, -1, -2], [5, -4], [5, 3], [-5, 4, -3], [6, 7], [-6, -7], [7, 8, 1], [-8, 2, 3]]


def exact_draws(graph, count, rng):
    shares = np.exp(ln_joint(graph) - ln_total(graph))
    drawn = rng.choice(shares.size, count, p=shares.ravel())
    return (
        np.array(np.unravel_index(drawn, shares.shape) if shares.ndim else [], np.int32).reshape(-1, count).T
    )


def small_graphs(rng):
    yield FactorGraph.from_clauses(GATES, 10, xors=[[9, -5, 2]], weights={10: 3.0, 1: 0.5, -7: 2.0})
    for trial in range(12):
        yield random_formula(rng, 9, rng.integers(3, 14), rng.integers(3), 1 + trial % 2, 8, trial % 3 == 0)
        yield random_tables(rng, 7, rng.integers(4, 22), zeros=0.1)


def test_extended_draws_follow_the_weights(monkeypatch):
    monkeypatch.setattr(formula, "_ROWS_WORTH_PROBING", 0)
    rng = np.random.default_rng(0)
    for graph in small_graphs(rng):
        for query in (Query.SAMPLES, Query.MARGINALS) if ln_total(graph) > -math.inf else ():
            simplified = simplify_for(query, graph, 1e-5)
            assert_distributed_by_weight(
                graph, simplified.extend(exact_draws(simplified.core, 5000, rng), rng)
            )


def test_the_cores_heaviest_assignment_extends_to_the_graphs():
    for graph in small_graphs(np.random.default_rng(1)):
        if (joint := ln_joint(graph)).max() > -math.inf:
            simplified = simplify_for(Query.MOST_LIKELY, graph, 1e-5)
            core = ln_joint(simplified.core)
            (best,) = simplified.extend(
                np.array([np.unravel_index(core.argmax(), core.shape)], np.int32), None
            )
            assert joint[tuple(best)] == pytest.approx(joint.max())


def test_draws_are_carried_back_through_gaussian_elimination():
    xors = [[1, 4, 5], [-2, 5, 6, 7], [3, 4, 6, 8], [1, 2, 7, 8], [4, 7, -9, 10]]
    graph, extensions = FactorGraph.from_clauses([[1, 2, 3]], xors=xors, weights={2: 2.0}), []
    smaller, rng = solve_parities(graph, extensions), np.random.default_rng(0)
    assert smaller.num_variables == 3
    assert_distributed_by_weight(graph, extensions[0](exact_draws(smaller, 5000, rng), rng))


def test_tables_that_only_allow_or_forbid_become_a_formula_with_the_same_weights():
    rng = np.random.default_rng(2)
    for _ in range(40):
        scopes = [rng.choice(7, rng.integers(2, 6), replace=False) for _ in range(5)]
        tables = [
            (s, rng.uniform(1, 3) * (rng.random([2] * len(s)) > rng.choice([0.05, 0.4]))) for s in scopes
        ]
        parity = (np.indices([2] * 3).sum(axis=0) + rng.integers(2)) % 2
        graph = FactorGraph.from_tables([2] * 7, [([3], [0.2, 5.0]), *tables, ([0, 5, 2], parity), ([], 2.0)])
        assert as_formula(graph).is_formula and XOR in as_formula(graph).kinds
        np.testing.assert_allclose(ln_joint(as_formula(graph)), ln_joint(graph))


def test_a_gate_becomes_its_usual_clauses_and_a_weighted_table_stays():
    conjunction = np.array([[[1, 0], [1, 0]], [[1, 0], [0, 1]]])
    found = as_formula(FactorGraph.from_tables([2] * 3, [([0, 1, 2], conjunction)]))
    assert (found.kinds == CLAUSE).all() and sorted(np.diff(found.scope_offsets)) == [2, 2, 3]
    weighted = FactorGraph.from_tables([2] * 3, [([0, 1, 2], conjunction), ([0, 1], [[1, 2], [0, 1]])])
    assert as_formula(weighted) is weighted


def test_a_formula_is_reduced_alike_in_either_format(shared):
    (dimacs,) = (shared / "data").glob("sat-more/**/log-2.cnf*")
    tables = shared / "data/uai-hard/log-2.cnf.uai.gz"
    first, second = (
        simplify(bpnn_lit.read(path, task="mc" if path == dimacs else None)) for path in (dimacs, tables)
    )
    assert second.reduced.is_formula and first.reduced.num_variables == second.reduced.num_variables
