"""Random cells against brute force and closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from formulas import problem_of, run_stage, satisfies, solutions_of

from bpnn_lit import FactorGraph, sample
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Budget, Status
from bpnn_lit.counter.stages.hashing import Cell, Hashing, hashed, pooled
from bpnn_lit.counter.team import averaged
from bpnn_lit.domains import generators
from bpnn_lit.estimation import drawing
from bpnn_lit.graph.clauses import Clauses


def hidden_mode(bits):
    """All shown bits are free if a hidden key is right, and otherwise all but 3 are false."""
    key = range(bits + 2, bits + 22)
    clauses = [[-(bits + 1), v] for v in key] + [[bits + 1, -v] for v in range(4, bits + 1)]
    return FactorGraph.from_clauses(clauses, shown=range(1, bits + 1))


def path(length):
    """No two neighbours are both true, said through a hidden copy of each. Returns it with its ln count."""
    clauses = [row for v in range(1, length) for row in ([-v, v + length], [-(v + length), -(v + 1)])]
    count = np.linalg.matrix_power(np.array([[1.0, 1.0], [1.0, 0.0]]), length + 1)[0, 0]
    return FactorGraph.from_clauses(clauses, shown=range(1, length + 1)), math.log(count)


def test_added_xors_leave_the_solutions_of_odd_parity_and_one_value_for_each_link():
    clauses = Clauses.of(generators.random_ksat(np.random.default_rng(0), 8, 1.5))
    rows = [[0], [3, 4], [2, 7, 9, 10, 15]]
    more = clauses.with_xors(np.concatenate(rows, dtype=np.int32), np.array([1, 2, 5]))
    expected = [
        solution.tolist()
        for solution in solutions_of(clauses)
        if all(sum((solution[each >> 1] > 0) != each & 1 for each in row) % 2 for row in rows)
    ]
    assert solutions_of(more)[:, :8].tolist() == expected and expected


@pytest.mark.parametrize("rows", [[[1, 2, 3], [-2, 4], [5, -6, 1]], [[1], [2], [3], [4, 5, 6, -4]]])
def test_a_cells_count_is_unbiased_and_varies_no_more_than_its_mean(rows):
    clauses, rng = Clauses.of(FactorGraph.from_clauses(rows, 7, shown=range(1, 7))), np.random.default_rng(0)
    mean = len(np.unique(solutions_of(clauses)[:, :6], axis=0)) / 2**3
    counts = [len(np.unique(solutions_of(hashed(clauses, 3, rng))[:, :6], axis=0)) for _ in range(400)]
    assert np.mean(counts) == pytest.approx(mean, abs=4 * math.sqrt(mean / 400))
    assert np.var(counts) < 1.1 * mean


@pytest.mark.parametrize("work", [4e6, 3e7])
def test_its_error_is_honest_after_few_cells_and_after_many(work):
    graph, ln_z = path(30)
    found = [run_stage(Hashing, problem_of(graph), work, seed) for seed in range(40)]
    assert {each.status for each in found} == {Status.SAMPLED}
    scores = np.array([(each.ln_z - ln_z) / each.error for each in found])
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.3 and abs(scores.mean()) < 0.5
    assert all(0 <= each.ln_lower < ln_z for each in found)


@pytest.mark.parametrize("bits", [20, 300])
def test_it_counts_a_mode_that_few_assignments_of_the_hidden_variables_allow(bits):
    found = run_stage(Hashing, problem_of(hidden_mode(bits)), 1e8)
    assert found.ln_z == pytest.approx(bits * math.log(2), abs=3 * found.error) and found.error < 0.1


def test_it_recovers_from_a_leap_far_past_the_count():
    """Of 60 shown variables 22 are false, so cells are empty down to 38 XORs. It leaps from 42 to 33."""
    clauses = [row for v in range(1, 23) for row in ([-v, 61], [-v, -61])]
    graph = FactorGraph.from_clauses(clauses, 61, shown=range(1, 61))
    found = run_stage(Hashing, problem_of(graph), 2e8, first_cell=1.0)
    assert found.ln_z == pytest.approx(38 * math.log(2), abs=3 * found.error) and found.error < 0.2


def test_it_gives_up_where_the_xors_would_be_too_long_and_takes_no_weights():
    graph = FactorGraph.from_clauses([[-v] for v in range(1, 1001)], 2001, shown=range(1, 2001))
    stage = Hashing(problem_of(graph), Options(), np.random.default_rng(0))
    assert stage.run(Budget(1e9)).status is Status.UNKNOWN and stage.is_finished and stage.work < 2e8
    weighted = FactorGraph.from_clauses([[1, 2, 3]], weights={1: 0.3, -1: 0.7}, shown=[1, 2])
    assert Hashing.takes(problem_of(graph), Options()) and not Hashing.takes(problem_of(weighted), Options())
    assert not Hashing.takes(problem_of(replace(graph, shown=None)), Options())


def test_cells_that_contradict_each_other_widen_the_error_and_those_given_up_are_left_out():
    ln_count, error = pooled([Cell(12, 10), Cell(10, 40), Cell(3, 24, is_complete=False)])
    assert ln_count == pytest.approx(math.log(40 * 2**10)) and error == pytest.approx(50**-0.5, rel=0.02)
    assert pooled([Cell(12, 50), Cell(10, 0)])[1] > 5 * error
    assert pooled([Cell(12, 0)]) == pooled([Cell(3, 24, is_complete=False)]) == (-math.inf, math.inf)


def test_a_twin_begins_with_its_leads_cells_and_their_mean_needs_no_second_opinion():
    problem = problem_of(path(30)[0])
    lead, twin = (Hashing(problem, Options(), np.random.default_rng(seed)) for seed in (0, 1))
    lead.run(Budget(1e7))
    twin.follow(lead)
    while twin.estimate.status is Status.UNKNOWN:
        twin.run(Budget(1))
    assert twin.estimate.error < 0.2
    assert averaged([lead.estimate, twin.estimate], [lead.work, twin.work]).sees_every_mode


def test_its_samples_are_solutions_with_the_right_marginals(monkeypatch):
    monkeypatch.setattr(drawing, "STAGES", [Hashing])
    graph, _ = path(30)
    shown = np.array(sample(graph, 1000, effort=0.05).samples)[:, :30]
    assert not (shown[:, 1:] & shown[:, :-1]).any()
    golden = (1 + math.sqrt(5)) / 2
    assert shown[:, [0, -1]].mean() == pytest.approx(golden**-2, abs=0.05)
    assert shown[:, 5:-5].mean() == pytest.approx(1 / (1 + golden**2), abs=0.02)
    particles = run_stage(Hashing, problem_of(graph, wants_particles=True), 1e7).particles
    assert satisfies(Clauses.of(graph), particles.states).all()
