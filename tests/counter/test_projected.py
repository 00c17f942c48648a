"""Projected counts against brute force, by each stage that takes them and by the whole counter."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from formulas import problem_of, run_stage
from oracles import random_literals

from bpnn_lit import FactorGraph, estimate
from bpnn_lit.counter.projection import reduce_projection, without_hidden
from bpnn_lit.counter.stage import Status
from bpnn_lit.counter.stages.cadical import Cadical
from bpnn_lit.counter.stages.enumeration import Enumeration
from bpnn_lit.counter.stages.hashing import Hashing
from bpnn_lit.counter.stages.importance_sampling import ImportanceSampling, SampleSearch
from bpnn_lit.domains import generators
from bpnn_lit.solvers import ganak

VARIABLES = 12  # The last two are in no clause.


def cases(count):
    """Each formula with its projected ln Z."""
    rng, states = np.random.default_rng(0), np.array(list(itertools.product((False, True), repeat=VARIABLES)))
    for trial in range(count):
        rows = [
            random_literals(rng, rng.choice(10, rng.integers(1 + (trial % 7 > 0), 5), False))
            for _ in range(8 + trial % 22)
        ]
        xors, clauses = rows[: trial % 3], rows[trial % 3 :]
        shown = np.flatnonzero(rng.random(VARIABLES) < rng.uniform(0.1, 0.9))
        weights = (
            rng.uniform(0.2, 2, (VARIABLES, 2)) * (rng.random((VARIABLES, 2)) > 0.03)
            if trial % 2
            else np.ones((VARIABLES, 2))
        )
        trues = [(states[:, np.abs(row) - 1] == (np.array(row) > 0)).sum(1) for row in xors + clauses]
        holds = np.all([true % 2 if n < len(xors) else true for n, true in enumerate(trues)], axis=0)
        z = sum(
            weights[shown, list(row)].prod()
            for row in {*map(tuple, states[holds][:, shown].astype(int).tolist())}
        )
        by_literal = {sign * (v + 1): weights[v, int(sign > 0)] for v in shown.tolist() for sign in (1, -1)}
        graph = FactorGraph.from_clauses(clauses, VARIABLES, xors=xors, weights=by_literal, shown=shown + 1)
        yield graph, math.log(z) if z else -math.inf


def test_the_counter_agrees_with_brute_force_with_weights_xors_and_unused_variables():
    graphs, truths = zip(*cases(200), strict=True)
    results = estimate(graphs, tolerance=0)
    assert {found.kind for found in results} == {"exact"} and -math.inf in truths
    assert [found.ln_z for found in results] == pytest.approx(truths, abs=1e-9)


@pytest.mark.parametrize("kind", [Enumeration, Cadical, ImportanceSampling, SampleSearch])
def test_each_stage_agrees_with_brute_force(kind):
    checked = 0
    for graph, ln_z in cases(60):
        if graph.shown is not None and (reduced := reduce_projection(graph).formula).shown is not None:
            found, checked = (
                run_stage(kind, problem_of(reduced), 1e9 if kind.is_exhaustive else 2e7),
                checked + 1,
            )
            assert found.status is Status.EXACT or not kind.is_exhaustive
            assert found.ln_z == pytest.approx(ln_z, abs=1e-9 + 4 * found.error) and found.error < 0.1
    assert checked > 30


def test_hashing_ends_with_one_cell_that_holds_every_solution():
    truths = []
    for graph, ln_z in list(cases(120))[::2]:
        if graph.shown is not None and (reduced := reduce_projection(graph).formula).shown is not None:
            found = run_stage(Hashing, problem_of(reduced), 1e9)
            assert (found.status, found.ln_z) == (Status.EXACT, pytest.approx(ln_z, abs=1e-9))
            truths.append(ln_z)
    assert len(truths) > 30 and -math.inf in truths


def test_eliminating_hidden_variables_keeps_the_count_of_circuits_and_random_formulas():
    rng, shrunk = np.random.default_rng(0), 0
    for trial in range(120):
        width, ratio = [(2, 0.9), (3, 2.5), (3, 4.0)][trial % 3]
        whole = (
            generators.circuit(rng, 10, 50, 2) if trial % 2 else generators.random_ksat(rng, 40, ratio, width)
        )
        graph = reduce_projection(replace(whole, shown=rng.choice(whole.num_variables, 13, False))).formula
        if graph.shown is not None and graph.num_edges:
            smaller, ln_z = without_hidden(graph), run_stage(Enumeration, problem_of(graph), math.inf).ln_z
            assert estimate(smaller, tolerance=0).ln_z == pytest.approx(ln_z, abs=1e-9)
            shrunk += smaller.num_variables < graph.num_variables
    assert shrunk > 60


def test_a_projection_too_large_to_list_gets_an_interval_and_bounds_that_hold_ganaks_count():
    plain = generators.random_ksat(np.random.default_rng(0), 56, 2.0)
    clauses = ((plain.scope_variables + 1) * np.where(plain.negated, -1, 1)).reshape(-1, 3).tolist()
    graph = FactorGraph.from_clauses(clauses, shown=range(1, 35))
    found, ln_z = estimate(graph, tolerance=0.05), ganak.count(graph)
    assert found.kind == "estimate" and found.ln_z == pytest.approx(ln_z, abs=0.1)
    assert found.bounds[0] < ln_z < found.bounds[1] and found.interval[1] - found.interval[0] <= 0.1
