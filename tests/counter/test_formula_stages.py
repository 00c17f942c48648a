"""Each stage on formulas against Ganak, closed forms and brute force."""

import math
import tracemalloc

import numpy as np
import pytest
from formulas import (
    latin_squares,
    problem_of,
    run_stage,
    satisfies,
    small_formulas,
    solutions_of,
)
from oracles import enumerate_graph

from bpnn_lit import FactorGraph, estimate
from bpnn_lit.counter.distinct import DistinctSolutions
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.particles import Reservoir, optimal_resampling
from bpnn_lit.counter.rows import EXACTLY_ONE, constraints_of
from bpnn_lit.counter.stage import Budget, Particles, Status, finished
from bpnn_lit.counter.stages.bethe import Bethe
from bpnn_lit.counter.stages.cadical import Cadical
from bpnn_lit.counter.stages.enumeration import Enumeration
from bpnn_lit.counter.stages.importance_sampling import ImportanceSampling, SampleSearch
from bpnn_lit.counter.stages.local_search import LocalSearch
from bpnn_lit.counter.stages.population_annealing import PopulationAnnealing
from bpnn_lit.counter.stages.sequential_monte_carlo import SequentialMonteCarlo
from bpnn_lit.domains import generators
from bpnn_lit.domains.counter_sources import with_weights
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.solvers import ganak

SAMPLERS = [ImportanceSampling, SampleSearch, SequentialMonteCarlo, PopulationAnnealing]


def weighted_ksat(seed, variables, ratio, spread):
    rng = np.random.default_rng(seed)
    return with_weights(generators.random_ksat(rng, variables, ratio), rng.normal(0, spread, (variables, 2)))


@pytest.mark.parametrize("kind", [Enumeration, Cadical, SequentialMonteCarlo])
def test_the_stages_that_can_finish_agree_with_brute_force(kind):
    checked = 0
    for graph in small_formulas(80):
        if (problem := problem_of(graph)).reduced.num_variables:
            found, checked = run_stage(kind, problem, 1e10), checked + 1
            assert (found.status, found.ln_z) == (
                Status.EXACT,
                pytest.approx(enumerate_graph(graph)[0], abs=1e-9),
            )
    assert checked > 40


def test_enumeration_loses_nothing_to_restarts_pauses_and_forgetting():
    rng, counts = np.random.default_rng(0), []
    for _ in range(12):
        graph = generators.random_ksat(rng, 60, 4.1)
        found = run_stage(Enumeration, problem_of(graph), math.inf, search_room=2000, step_work=2e5)
        counts.append(ganak.count(graph))
        assert (found.status, found.ln_z) == (Status.EXACT, pytest.approx(counts[-1], abs=1e-9))
    assert min(counts) == -math.inf and max(counts) > 8


@pytest.mark.parametrize("kind", SAMPLERS)
@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_a_sampler_is_within_its_error_of_ganak_and_above_its_bound(kind, spread):
    graph = weighted_ksat(0, 60, 3.0, spread)
    found, ln_z = run_stage(kind, problem_of(graph), 8e8 if kind is SampleSearch else 3e8), ganak.count(graph)
    error = math.hypot(found.error, Options.least_error)  # As in an interval.
    assert found.status is Status.SAMPLED and abs(found.ln_z - ln_z) < 4 * error < 0.6
    assert ln_z - 3 < found.ln_lower < ln_z


@pytest.mark.parametrize("kind", [SequentialMonteCarlo, PopulationAnnealing])
def test_even_the_smallest_runs_are_unbiased(kind):
    graph = weighted_ksat(1, 30, 3.6, 0.7)
    stage = kind(
        problem_of(graph), Options(fewest_particles=4, fewest_temperatures=10), np.random.default_rng(0)
    )
    stage.run(Budget(1))

    ratios = np.exp([finished(stage.run_once(1.0)).ln_z for _ in range(1200)]) / math.exp(ganak.count(graph))
    assert (
        np.std(ratios) > 0.2 and abs(np.mean(ratios) - 1) < 4 * np.std(ratios) / math.sqrt(len(ratios)) < 0.25
    )


@pytest.mark.parametrize("kind", [*SAMPLERS, Enumeration, Cadical])
def test_particles_are_solutions_and_give_the_true_marginals(kind):
    problem = problem_of(weighted_ksat(2, 16, 2.6, 0.7), wants_particles=True)
    clauses, particles = problem.clauses, run_stage(kind, problem, 1e9 if kind is Cadical else 2e8).particles
    solutions = solutions_of(clauses) > 0
    weights = np.exp([clauses.ln_weight(row) for row in solutions])
    shares = np.exp(particles.ln_weights - np.logaddexp.reduce(particles.ln_weights))
    assert satisfies(clauses, particles.states).all()
    np.testing.assert_allclose(shares @ particles.states, weights @ solutions / weights.sum(), atol=0.05)


@pytest.mark.parametrize("kind", [*SAMPLERS, Enumeration])
def test_a_stage_that_is_paused_ends_where_one_that_is_not_does(kind):
    problem, options = problem_of(weighted_ksat(0, 60, 3.0, 1.0)), Options(step_work=1e5)
    whole, paused = (kind(problem, options, np.random.default_rng(0)) for _ in range(2))
    for _ in range(40):
        paused.run(Budget(1e6))
    whole.run(Budget(paused.work))
    assert whole.work == paused.work and whole.estimate.ln_lower == paused.estimate.ln_lower > -math.inf


def test_local_search_meets_all_the_solutions_where_there_are_few_and_never_more():
    complete = 0
    for seed in range(12):
        graph = weighted_ksat(seed, 40, 4.2, 0.5)
        found, ln_z = run_stage(LocalSearch, problem_of(graph), 1e8), ganak.count(graph)
        assert found.ln_lower <= ln_z + 1e-9 and (found.ln_lower > -math.inf) == (ln_z > -math.inf)
        complete += found.status is Status.HEURISTIC and found.ln_z == pytest.approx(ln_z, abs=1e-9)
    assert complete >= 5


def test_each_distinct_solution_counts_once_by_its_weight():
    clauses = Clauses.of(graph := weighted_ksat(0, 13, 2.0, 1.0))
    assert clauses.num_variables == 13  # The last byte of a packed solution is not full.
    solutions, seen = solutions_of(clauses).clip(0), DistinctSolutions(clauses)
    for some in (solutions[:0], solutions[::2], np.vstack([solutions, solutions])):
        seen.add(some)
    assert (len(seen), seen.ln_weight) == (len(solutions), pytest.approx(ganak.count(graph)))


def test_local_search_keeps_no_copies_of_long_solutions_and_is_charged_for_their_length():
    run_stage(LocalSearch, problem_of(weighted_ksat(0, 40, 4.2, 0.5)), 1e7)  # Its kernel is then loaded.
    problem = problem_of(generators.random_ksat(np.random.default_rng(0), 10_000, 2.0))
    variables = problem.clauses.num_variables
    tracemalloc.start()
    try:
        listed = math.exp(run_stage(LocalSearch, problem, 2e8).ln_lower - problem.clauses.ln_constant)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1000 < listed < 2e8 / variables and peak < listed * variables / 4


def test_bp_on_the_clauses_matches_the_networks_bp_and_is_exact_on_a_chain():
    graph = weighted_ksat(0, 200, 2.0, 1.0)
    found = run_stage(Bethe, problem := problem_of(graph), 1e9)
    assert found.ln_z == pytest.approx(estimate(problem.reduced, method="bp", simplify="none").ln_z, abs=1e-3)
    chain = run_stage(Bethe, problem_of(FactorGraph.from_clauses([[v, v + 1] for v in range(1, 30)])), 1e9)
    assert (chain.ln_z, chain.error) == (pytest.approx(math.log(2_178_309), abs=1e-4), 0)  # Fibonacci's 32nd.


def test_latin_squares_become_exactly_one_rows_and_are_counted():
    rows = constraints_of(Clauses.of(latin_squares(6))).rows.reshape(-1, 7)
    assert len(rows) == 3 * 36 and (rows[:, 0] == 6 << 2 | EXACTLY_ONE).all()
    found = run_stage(SequentialMonteCarlo, problem_of(latin_squares(4)), 1e10)
    assert (found.status, found.ln_z) == (Status.EXACT, pytest.approx(math.log(576)))


def test_annealing_counts_more_clauses_on_one_literal_than_a_byte_holds():
    """A hub that is false forces its 300 leaves, each of which it would otherwise leave nearly forced too."""
    weights = {-leaf: 0.004 for leaf in range(2, 302)}
    graph = FactorGraph.from_clauses([[1, leaf] for leaf in range(2, 302)], weights=weights)
    found = run_stage(PopulationAnnealing, problem_of(graph), 1e8)
    assert found.ln_z == pytest.approx(math.log(1 + 1.004**300), abs=0.05)


def test_optimal_resampling_keeps_the_heavy_and_is_unbiased_for_the_light():
    rng, weights = np.random.default_rng(0), np.array([50.0, 0.0, 3, 2, 1, 1, 0.5, 0.5])
    totals = np.zeros(8)
    for _ in range(4000):
        with np.errstate(divide="ignore"):
            kept, ln_chances = optimal_resampling(np.log(weights), 3, rng)
        assert len(set(kept)) == 3 and (kept[0], ln_chances[0]) == (0, 0)
        totals[kept] += weights[kept] / np.exp(ln_chances)
    np.testing.assert_allclose(totals / 4000, weights, atol=0.12)


def test_a_full_reservoir_keeps_the_total_weight():
    rng = np.random.default_rng(0)
    reservoir, ln_weights = Reservoir(Options(particle_memory=1000), rng), rng.normal(size=(30, 40))
    for batch in ln_weights:
        reservoir.add(Particles("clauses", np.zeros((40, 2), np.int8), batch))
    kept = reservoir.particles().ln_weights
    assert len(kept) < 250 and np.exp(kept).sum() == pytest.approx(np.exp(ln_weights).sum())
