"""Mini-buckets, population annealing and conditioning, against enumeration, Ganak and closed forms."""

import math

import numba
import numpy as np
import pytest
from scipy.special import logsumexp
from table_stages import (
    assert_distributed_by_weight,
    dense_tables,
    ising_torus,
    ln_joint,
    ln_total,
    problem_of,
    run_stage,
)

from bpnn_lit import estimate
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Budget, Estimate, Status, finished
from bpnn_lit.counter.stages.conditioning import Conditioning
from bpnn_lit.counter.stages.mini_buckets import MiniBuckets, beam
from bpnn_lit.counter.stages.mini_buckets.elimination import BYTES_PER_ENTRY, eliminate
from bpnn_lit.counter.stages.mini_buckets.exponents import Exponents
from bpnn_lit.counter.stages.mini_buckets.norms import ln_norms
from bpnn_lit.counter.stages.mini_buckets.partition import partition
from bpnn_lit.counter.stages.mini_buckets.products import Tables
from bpnn_lit.counter.stages.tempering import GibbsAnnealing
from bpnn_lit.domains import generators
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Query, simplify, simplify_for
from bpnn_lit.solvers import ganak

SMALL_BUCKETS = {"first_bucket": 12, "largest_bucket": 12}


def runs_of(stage, problem, count, size=1.0, **options):
    running = stage(problem, Options(**options), np.random.default_rng(0))
    return [finished(running.run_once(size)) for _ in range(count)]


@pytest.mark.parametrize(("zeros", "scale"), [(0.0, 1.0), (0.05, 1.0), (0.05, 15.0)])
def test_a_beam_with_room_for_everything_is_exact_and_below_the_bound(zeros, scale):
    for seed in range(4):
        graph = dense_tables(seed, zeros=zeros, scale=scale)
        stage = MiniBuckets(
            problem_of(graph), Options(first_beam=8000, **SMALL_BUCKETS), np.random.default_rng(0)
        )
        run = finished(stage.run_once(1.0))
        assert run.is_exact and run.ln_z == pytest.approx(ln_total(graph), rel=1e-12)
        assert stage.estimate.ln_upper > run.ln_z + 0.1


def test_mini_buckets_agree_on_all_that_they_share():
    """Each table is one function of the shared variables times one of its own, so the bound is exact."""
    rng, sizes = np.random.default_rng(0), [2, 3, 4, 4]
    tables = [((0, 1, own), rng.normal(0, 2, (2, 3, 1)) + rng.normal(0, 2, 4)) for own in (2, 3)]
    graph = FactorGraph.from_tables(sizes, tables, log=True)
    found = finished(partition(graph, np.arange(4, dtype=np.int32), 48))
    bound = finished(
        eliminate(graph, found, Tables.of(found, graph.ln_tables), Exponents.of(found, None), 1e9)
    )
    assert not bound.is_exact and bound.ln_total == pytest.approx(ln_total(graph), abs=1e-9)


def test_a_variable_in_very_many_mini_buckets():
    rng = np.random.default_rng(0)
    scopes = [[0, *rng.choice(np.arange(1, 13), 3, replace=False)] for _ in range(300)]
    scopes = [np.add(scope, rng.integers(13)) % 13 for scope in scopes]
    graph = FactorGraph.from_tables([2] * 13, [(s, rng.normal(0, 0.2, [2] * 4)) for s in scopes], log=True)
    (run,) = runs_of(MiniBuckets, problem_of(graph), 1, first_beam=9000, **SMALL_BUCKETS)
    assert run.is_exact and run.ln_z == pytest.approx(ln_total(graph))


def test_larger_buckets_end_in_the_exact_answer():
    graph, ln_z = ising_torus(6, 0.5)
    found = run_stage(MiniBuckets, problem_of(graph), 1e9, first_beam=2, most_extensions=4)
    assert (found.status, found.ln_z) == (Status.EXACT, pytest.approx(ln_z, rel=1e-12))


def test_beams_on_one_partition_are_never_sure_of_a_light_mode():
    def is_ever_far_off(problem, ln_z, **options):
        stage = MiniBuckets(problem, Options(largest_bucket=128, **options), np.random.default_rng(0))
        estimates = [stage.run(Budget(1e6)) for _ in range(15)]
        return any(ln_z > each.ln_z + 3 * each.error + 1 for each in estimates)

    rng = np.random.default_rng(0)
    glasses = [generators.ising_grid(rng, 19, 0.5, 6.0, False) for _ in range(20)]
    cases = [(problem_of(glass), estimate(glass, method="exact").ln_z) for glass in glasses]
    assert any(is_ever_far_off(*case, doubt_per_gap=0) for case in cases)
    assert not any(is_ever_far_off(*case) for case in cases)


def test_the_memory_limit_counts_both_partitions():
    def bytes_built(memory):
        stage = MiniBuckets(problem_of(ising_torus(14, 0.5)[0]), Options(), np.random.default_rng(0))
        finished(stage.run_once(1.0))
        stage.options = Options(memory=memory)
        finished(stage._build(2048))
        return BYTES_PER_ENTRY * len(stage._guide.conditionals)

    whole = bytes_built(1e9)
    assert bytes_built(2 * whole) == whole and bytes_built(1.98 * whole) < whole / 4


def test_the_first_mini_buckets_keep_to_the_memory_limit_too():
    def stage_within(memory, **options):
        stage = MiniBuckets(problem, Options(memory=memory, **options), np.random.default_rng(0))
        while stage.is_slow_to_start and not stage.is_finished:
            stage.run(Budget(1.0))
        return stage

    problem = problem_of(ising_torus(14, 0.5)[0])
    least = BYTES_PER_ENTRY * len(stage_within(1e9)._guide.conditionals)
    assert stage_within(least).estimate.status is Status.SAMPLED
    refused = stage_within(least - 1)
    assert refused.is_finished and refused._guide is None and refused.estimate == Estimate()
    shrunk = stage_within(8 * least, first_bucket=2**14)
    assert least < BYTES_PER_ENTRY * len(shrunk._guide.conditionals) <= 8 * least


@pytest.mark.parametrize("ratio", [1.1, 1.5, 3.0])
def test_the_beams_get_only_the_memory_that_the_mini_buckets_leave(ratio, monkeypatch):
    problem, used, run_beam = problem_of(ising_torus(14, 0.5)[0]), [], beam.run_beam

    def noting(guide, layout, search, rng):
        members = search.width * beam.bytes_per_member(guide.partition, layout, False)
        used.append((BYTES_PER_ENTRY * len(guide.conditionals), members))
        return run_beam(guide, layout, search, rng)

    monkeypatch.setattr(beam, "run_beam", noting)
    finished(MiniBuckets(problem, Options(), np.random.default_rng(0)).run_once(1.0))
    memory = ratio * used[0][0]
    finished(MiniBuckets(problem, Options(memory=memory), np.random.default_rng(0)).run_once(1e6))
    assert 0.8 * memory < sum(used[1]) <= memory


@pytest.mark.parametrize(
    ("stage", "options"),
    [(MiniBuckets, {"first_beam": 3, **SMALL_BUCKETS}), (GibbsAnnealing, {"first_temperatures": 4})],
)
def test_short_runs_are_unbiased_and_their_particles_follow_the_weights(stage, options):
    problem = problem_of(dense_tables(1, zeros=0.03, scale=0.5), wants_particles=True)
    core, runs = problem.tables, runs_of(stage, problem, 2500, **options)
    ratios = np.exp(np.array([run.ln_z for run in runs]) - ln_total(core))
    assert 0.1 < ratios.std() < 1.5 and abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(runs))
    shares, seen = np.exp(ln_joint(core) - ln_total(core)), np.zeros(core.cardinalities)
    for ratio, (_, states, ln_weights) in [
        (r, run.particles) for r, run in zip(ratios, runs, strict=True) if r
    ]:
        np.add.at(
            seen, tuple(states.T), ratio * np.exp(ln_weights - np.logaddexp.reduce(ln_weights)) / ratios.sum()
        )
    assert not seen[shares == 0].any()
    for axis in range(1, core.num_variables):
        np.testing.assert_allclose(
            *(np.einsum(of, range(of.ndim), [0, axis]) for of in (seen, shares)), atol=0.035
        )


def test_paths_through_a_whole_beam_are_exact_samples():
    problem = problem_of(dense_tables(0, zeros=0.04, scale=0.4), wants_particles=True)
    found = run_stage(MiniBuckets, problem, first_beam=8000, exact_draws=20_000, **SMALL_BUCKETS)
    assert_distributed_by_weight(problem.tables, found.particles.states)


@pytest.mark.parametrize("stage", [MiniBuckets, GibbsAnnealing])
def test_a_torus_too_large_for_a_greedy_order(stage):
    graph, ln_z = ising_torus(80, 0.25)
    problem = Problem(simplify(graph))
    found = run_stage(stage, problem, 6e8)
    assert problem.simplified.order.entries == math.inf and found.ln_lower < ln_z < found.ln_upper
    assert abs(found.ln_z - ln_z) < min(4 * found.error, 1.0)


def test_a_long_strip_is_eliminated_exactly_by_a_sweep():
    rows, columns, coupling = 1200, 7, 0.4
    sites, table = np.arange(rows * columns).reshape(rows, columns), coupling * np.array([[1, -1], [-1, 1]])
    edges = [edge for of in (sites, sites.T) for edge in zip(of[1:].flat, of[:-1].flat, strict=True)]
    graph = FactorGraph.from_tables([2] * sites.size, [(edge, table) for edge in edges], log=True)
    spins = 1 - 2 * (np.arange(2**columns)[:, None] >> np.arange(columns) & 1)
    within, across = (
        np.exp(coupling * (spins[:, 1:] * spins[:, :-1]).sum(axis=1)),
        np.exp(coupling * spins @ spins.T),
    )
    message, ln_z = within, 0.0
    for _ in range(rows - 1):
        message, ln_z = within * (across @ message) / message.sum(), ln_z + math.log(message.sum())
    found = run_stage(MiniBuckets, problem_of(graph), 2e9)
    assert (found.status, found.ln_z) == (Status.EXACT, pytest.approx(ln_z + math.log(message.sum())))


def test_conditioning_matches_ganak_and_draws_solutions_evenly():
    graph, rng = generators.random_ksat(np.random.default_rng(4), 60, 4.1), np.random.default_rng(0)
    problem = Problem(simplify_for(Query.SAMPLES, graph), wants_particles=True)
    found = run_stage(Conditioning, problem, exact_draws=20_000)
    assert (found.status, found.ln_z) == (Status.EXACT, pytest.approx(ganak.count(graph)))
    states = problem.simplified.extend(found.particles.states, rng, from_core=False)
    assert np.logical_or.reduceat(
        states[:, graph.scope_variables] != graph.negated, graph.scope_offsets[:-1], 1
    ).all()
    for variable in range(0, 60, 10):
        share = math.exp(ganak.count(graph.condition({variable: 1})) - found.ln_z)
        assert states[:, variable].mean() == pytest.approx(share, abs=0.015)


def test_conditioning_gives_up_a_search_that_is_out_of_reach():
    problem = Problem(simplify(generators.random_ksat(np.random.default_rng(0), 130, 2.5)))
    stage = Conditioning(problem, Options(), np.random.default_rng(0))
    assert stage.run(Budget(1e9, horizon=1e9)).status is Status.UNKNOWN and stage.is_finished


def test_conditioning_forecasts_a_long_search_for_a_wide_formula_and_a_short_one_for_a_narrow_one():
    forecasts = []
    for variables in (60, 130):
        problem = Problem(simplify(generators.random_ksat(np.random.default_rng(0), variables, 2.5)))
        stage = Conditioning(problem, Options(), np.random.default_rng(0))
        forecasts.append(stage.run(Budget(1.0)).work_to_finish)
    assert 0 < forecasts[0] < Options.sprint < forecasts[1] < math.inf


def test_a_beam_that_only_underflow_thins_does_not_claim_to_be_precise():
    for seed in range(4):
        graph = dense_tables(seed, scale=1e5)
        stage = MiniBuckets(problem_of(graph), Options(**SMALL_BUCKETS), np.random.default_rng(0))
        found = stage.run(Budget(1e8))
        assert (
            stage.is_finished
            and found.status is Status.SAMPLED
            and found.error > abs(found.ln_z - ln_total(graph))
        )


@numba.njit
def norms_from_python(terms, power, norms, scratch):
    ln_norms(terms, power, norms, scratch)


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("power", [0.05, 1.0, 20.0, math.inf])
def test_norms_of_rows_agree_with_scipy(scale, power):
    rng = np.random.default_rng(0)
    for rows, states in [(1, 1), (3, 2), (1000, 2), (100, 37)]:
        terms = np.where(rng.random((rows, states)) < 0.2, -np.inf, rng.normal(0, scale, (rows, states)))
        norms = np.empty(rows)
        norms_from_python(terms.ravel(), power, norms, np.empty(2 * rows))
        expected = terms.max(1) if power == math.inf else logsumexp(power * terms, 1) / power
        np.testing.assert_allclose(norms, expected, rtol=1e-15, atol=2e-15 / min(power, 1))


def test_a_beam_that_follows_two_partitions_is_still_exact():
    graph, ln_z = ising_torus(6, 0.5)
    options = Options(first_bucket=256, first_beam=10_000)
    stage = MiniBuckets(problem_of(graph), options, np.random.default_rng(0))
    run = finished(stage.run_once(1.0))
    assert run.is_exact and run.ln_z == pytest.approx(ln_z, rel=1e-12)
    assert stage.estimate.ln_upper > ln_z + 0.01


def test_smaller_mini_buckets_beside_the_guide_make_large_errors_rarer():
    """With a ratio of 1 the two partitions are the same, which is as if there were one."""
    squares = {1: [], 4: []}
    for seed in range(40):
        graph = generators.ising_grid(np.random.default_rng(seed), 18, 0.5, 6.0, attractive=False)
        problem, ln_z = Problem(simplify(graph, 1e-6)), simplify(graph, 100).ln_z
        for ratio, own in squares.items():
            runs = runs_of(MiniBuckets, problem, 6, first_bucket=1024, largest_bucket=1024, bound_ratio=ratio)
            own += [(run.ln_z - ln_z) ** 2 for run in runs]
    assert np.mean(squares[4]) < 0.8 * np.mean(squares[1])
