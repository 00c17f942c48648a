"""SAT sweeping and the merging of equal literals, against enumeration and closed forms."""

import itertools
import math

import numpy as np
import pytest
from formulas import satisfies, small_formulas, solutions_of
from oracles import enumerate_graph

from bpnn_lit import FactorGraph, estimate, most_likely, sample
from bpnn_lit.counter import equivalences
from bpnn_lit.counter.cdcl.solver import new_solver
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.preprocessing import merged, preprocessed
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.simplify import simplify

BITS = 12


def equals_of(graph, horizon=1e10, is_late=lambda: False, **options):
    clauses = Clauses.of(graph)
    return equivalences.equal_literals(clauses, graph.num_variables, Options(**options), horizon, is_late)


def formulas():
    return (graph for graph in small_formulas(200) if np.diff(graph.scope_offsets).all())


def test_the_classes_are_those_of_enumeration():
    constants = pairs = refuted = 0
    for graph in formulas():
        count, equals = graph.num_variables, equals_of(graph, sweeping_work=1e6)
        true = solutions_of(Clauses.of(graph))[:, :count] > 0
        if not len(true):
            refuted += 1
            assert (equals == len(equals) - 1).all()
            continue
        columns = np.stack([true, ~true], 2).reshape(len(true), -1)
        same = (columns[:, :, None] == columns[:, None]).all(0)
        assert (same == (equals[: 2 * count, None] == equals[: 2 * count])).all()
        assert (columns.all(0) == (equals[: 2 * count] == len(equals) - 2)).all()
        constants += columns.all(0).sum()
        pairs += (same.sum(1) > 1)[columns.any(0) & ~columns.all(0)].sum()
    assert constants > 100 and pairs > 50 and refuted > 5


def test_merging_keeps_z_and_every_marginal():
    for graph in formulas():
        (ln_z, marginals), (ln_merged, after) = map(enumerate_graph, (graph, merged(graph, equals_of(graph))))
        assert ln_merged == pytest.approx(ln_z, abs=1e-9)
        assert marginals is None or np.allclose(marginals, after)


def test_clauses_that_merging_makes_alike_or_subsumed_go():
    graph = FactorGraph.from_clauses([[1, -2], [-1, 2], [1, 3, 4], [2, 3, 4], [2, 3, 4, 5], [1, 5, -3]])
    left = Clauses.of(merged(graph, equals_of(graph))).as_dimacs()
    assert sorted(map(len, left)) == [2, 2, 3, 3]


def compared_multipliers():
    """Two copies of a multiplier, which only a solver can tell to be the same."""
    clauses, fresh = [], itertools.count(2 * BITS + 1)

    def gate(function, *inputs):
        output = next(fresh)
        for values in itertools.product((0, 1), repeat=len(inputs)):
            unless = [-x if value else x for x, value in zip(inputs, values, strict=True)]
            clauses.append([*unless, output if function(values) else -output])
        return output

    def add(a, b):
        sums, carry = [], []
        for x, y in zip(a, b, strict=True):
            sums.append(gate(lambda values: sum(values) % 2, x, y, *carry))
            carry = [gate(lambda values: sum(values) > 1, x, y, *carry)]
        return sums

    def multiply(a, b):
        total = [gate(all, x, b[0]) for x in a]
        for shift in range(1, BITS):
            total[shift:] = add(total[shift:], [gate(all, x, b[shift]) for x in a[:-shift]])
        return total

    a, b = list(range(1, BITS + 1)), list(range(BITS + 1, 2 * BITS + 1))
    pairs = zip(multiply(a, b), multiply(a, b), strict=True)
    # Some bit of the two products differs, which none can, or else a's last bit is true.
    return [[a[-1], *(gate(lambda values: sum(values) % 2, *pair) for pair in pairs)], *clauses]


def test_a_circuit_that_is_compared_with_its_copy_falls_away():
    graph = FactorGraph.from_clauses(compared_multipliers())
    assert simplify(graph).core_variables > 100
    left = preprocessed(simplify(graph), 1.0, Options(), 1e10, lambda: False)
    assert left.ln_z == pytest.approx((2 * BITS - 1) * math.log(2))


def test_every_query_gains_and_leads_back_to_the_files_own_variables():
    graph = FactorGraph.from_clauses(compared_multipliers(), weights={1: 3.0, -2: 3.0})
    drawn, best = sample(graph, 400), most_likely(graph)
    rows = np.array([*drawn.samples, best.assignment])
    assert drawn.kind == "exact" and satisfies(Clauses.of(graph), rows).all()
    weights = np.exp(Clauses.of(graph).ln_weights[:4]).reshape(2, 2)
    chances = weights[:, 0] / weights.sum(1)
    assert rows[:, :2].mean(0) == pytest.approx(chances, abs=0.08) and list(rows[-1, :2]) == list(
        chances > 0.5
    )
    assert estimate(graph).kind == "exact"


@pytest.mark.parametrize(
    ("horizon", "is_late", "most"), [(1e11, False, 3e7), (1e8, False, 1e7), (1e11, True, 1e5)]
)
def test_a_sweep_that_finds_nothing_takes_little(monkeypatch, horizon, is_late, most):
    solvers = []
    monkeypatch.setattr(equivalences, "new_solver", lambda *a: solvers.append(new_solver(*a)) or solvers[0])
    equals = equals_of(random_ksat(np.random.default_rng(0), 400, 4.2), horizon, lambda: is_late)
    assert (equals == np.arange(len(equals))).all() and solvers[0].ticks < most
