"""Counting the components that a draw leaves, against enumeration, Ganak and closed forms."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from formulas import problem_of, run_stage, small_formulas
from oracles import enumerate_graph

from bpnn_lit import FactorGraph
from bpnn_lit.counter.components.bitsets import CAPACITY
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Budget, Status
from bpnn_lit.counter.stages.component_caching import ComponentCaching
from bpnn_lit.counter.stages.importance_sampling import ImportanceSampling
from bpnn_lit.counter.stages.importance_sampling.sampler import Sampler
from bpnn_lit.domains import generators
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.nn.proposal import network_inputs, plain_proposal
from bpnn_lit.solvers import ganak


def draws(graph, count, largest, allowance=1e5, **options):
    clauses = Clauses.of(graph)
    options = Options(fewest_choices=0, first_component=largest, component_allowance=allowance, **options)
    sampler = Sampler(clauses, options, 0)
    sampler.balance_counting(sampler.batch(1))
    return sampler.draw(plain_proposal(clauses, network_inputs(clauses)), count)


def test_the_stage_agrees_with_enumeration_whatever_simplification_has_left():
    outcomes = set()
    for graph in small_formulas():
        problem = SimpleNamespace(clauses=Clauses.of(graph))
        found, ln_z = run_stage(ComponentCaching, problem, 1e8), enumerate_graph(graph)[0]
        assert (found.status, found.ln_z) == (Status.EXACT, pytest.approx(ln_z, abs=1e-9))
        outcomes.add(ln_z > -math.inf)
    assert outcomes == {False, True}


def test_the_stage_can_be_paused_anywhere_and_forecasts_the_rest_of_its_work():
    graph = generators.random_ksat(np.random.default_rng(0), 120, 3.9)
    stage = ComponentCaching(
        problem_of(graph), Options(fair_caching=0, caching_margin=1), np.random.default_rng(0)
    )
    totals = []
    while stage.run(Budget(1e5)).status is not Status.EXACT:
        totals.append(stage.work + stage.estimate.work_to_finish)
    assert stage.estimate.ln_z == pytest.approx(ganak.count(graph), abs=1e-9)
    assert len(totals) > 10 and stage.work / 3 < np.median(totals) < 3 * stage.work


@pytest.mark.parametrize("scores", [(1, 1, 0), (8, 2.5, 0.2), (2, 16, 5)])
def test_any_branching_counts_clauses_of_every_length(scores):
    """Lengths about a power of two make the borrow run through every digit."""
    rng = np.random.default_rng(0)
    options = dict(zip(("shortened_score", "pair_score", "product_score"), scores, strict=True))
    for longest in (4, 8, 9, 16, 33):
        clauses = [
            ((1 + rng.choice(34, width, replace=False)) * rng.choice([-1, 1], width)).tolist()
            for width in [longest, longest - 1, *rng.choice([2, 3, 3, 3, 4, 5], 70)]
        ]
        graph = FactorGraph.from_clauses(clauses, weights={v: rng.uniform(0.1, 2) for v in range(1, 20)})
        found = run_stage(ComponentCaching, SimpleNamespace(clauses=Clauses.of(graph)), 1e9, **options)
        assert found.ln_z == pytest.approx(ganak.count(graph), abs=1e-6) and found.ln_z > -math.inf


def test_a_clause_as_long_as_there_is_room_for_loses_one_assignment():
    ring = [[v, -(v % (CAPACITY - 1) + 1)] for v in range(1, CAPACITY)]  # All variables are equal.
    graph = FactorGraph.from_clauses([*ring, list(range(1, CAPACITY))], weights={1: 3.0, -1: 5.0})
    found = run_stage(ComponentCaching, SimpleNamespace(clauses=Clauses.of(graph)), 1e9)
    assert found.ln_z == pytest.approx(math.log(3))


def test_the_stage_leaves_alone_what_does_not_fit_and_what_needs_assignments():
    rng = np.random.default_rng(0)
    small, large = (generators.random_ksat(rng, size, 4.0) for size in (200, 210))
    assert ComponentCaching.takes(problem_of(small), Options())
    assert not ComponentCaching.takes(problem_of(large), Options())
    assert not ComponentCaching.takes(problem_of(small, wants_particles=True), Options())


def test_a_formula_that_is_small_enough_is_counted_outright():
    for graph in small_formulas():
        ln_z = enumerate_graph(graph)[0]
        np.testing.assert_allclose(draws(graph, 2, CAPACITY).ln_ratios, ln_z, atol=1e-9)


@pytest.mark.parametrize(("cache_bits", "sizes"), [(2, (20, 30, 40)), (16, (90, 320))])
def test_counts_agree_with_ganak_in_every_word_of_a_set_and_whatever_the_cache_forgets(cache_bits, sizes):
    """A band of clauses, which falls apart quickly."""
    rng = np.random.default_rng(0)
    for variables in sizes:
        clauses = [
            ((first + 1 + rng.choice(4, width, replace=False)) * rng.choice([-1, 1], width)).tolist()
            for first in range(variables - 3)
            for width in (3, 4, 2)[: 2 + (first % 8 == 0)]
        ]
        graph = FactorGraph.from_clauses(clauses, weights={v: rng.uniform(0.1, 2) for v in range(1, 30)})
        ln_z = ganak.count(graph)
        assert ln_z > -math.inf
        assert draws(graph, 1, CAPACITY, cache_bits=cache_bits).ln_ratios[0] == pytest.approx(ln_z, abs=1e-6)


@pytest.mark.parametrize(("largest", "allowance"), [(10, math.inf), (60, math.inf), (CAPACITY, 0.2)])
def test_draws_that_are_partly_counted_average_to_z_and_weigh_no_more(largest, allowance):
    graph = generators.random_ksat(np.random.default_rng(3), 30, 3.0)
    batch, ln_z = draws(graph, 20_000, largest, allowance), ganak.count(graph)
    ratios, found = np.exp(batch.ln_ratios - ln_z), batch.solutions[batch.ln_ratios > -math.inf]
    assert 0.05 < np.mean(found == 0) < 0.95 and batch.ln_weights.max() < ln_z
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios)) < 0.06


def test_counting_makes_a_stage_precise_where_a_formula_falls_into_many_small_parts():
    """A path of five has 13 independent sets. One clause, which seldom fails, joins the first variables."""
    paths = np.arange(1, 1 + 600 * 5).reshape(600, 5).tolist()
    pairs = [[-path[place], -path[place + 1]] for path in paths for place in range(4)]
    problem = problem_of(FactorGraph.from_clauses([*pairs, [-path[0] for path in paths]]))
    counted = run_stage(ImportanceSampling, problem, 5e8)
    drawn = run_stage(ImportanceSampling, problem, 5e8, first_component=0.5, counting_share=0.0)
    assert counted.ln_z == pytest.approx(600 * math.log(13), abs=0.1)
    assert counted.error < 0.1 < drawn.error
