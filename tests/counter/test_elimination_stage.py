import math

import numpy as np
import pytest
from table_stages import (
    assert_distributed_by_weight,
    dense_tables,
    ising_torus,
    ln_joint,
    ln_total,
    problem_of,
    run_stage,
)

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Budget, Status
from bpnn_lit.counter.stages.elimination import Elimination
from bpnn_lit.domains import generators
from bpnn_lit.solvers import ganak

SLICED = {"memory": 8000.0}
CASES = [(0.0, 1.0, {}), (0.04, 1.0, {}), (0.04, 1.0, SLICED), (0.0, 40.0, {}), (0.04, 2000.0, SLICED)]


@pytest.mark.parametrize(("zeros", "scale", "options"), CASES)
def test_ln_z_and_beliefs_match_enumeration(zeros, scale, options):
    for seed in range(3):
        graph = dense_tables(seed, zeros=zeros, scale=scale)
        plain = run_stage(Elimination, problem_of(graph), **options)
        assert (plain.status, plain.ln_z) == (Status.EXACT, pytest.approx(ln_total(graph), rel=1e-12))
        problem = problem_of(graph, wants_beliefs=True)
        found, core = run_stage(Elimination, problem, **options), problem.tables
        joint = np.exp(ln_joint(core) - ln_total(core))
        axes = range(core.num_variables)
        beliefs = [
            np.einsum(joint, axes, core.scope(factor).tolist()).ravel() for factor in range(core.num_factors)
        ]
        np.testing.assert_allclose(np.exp(found.ln_beliefs), np.concatenate(beliefs), atol=1e-9)


@pytest.mark.parametrize(("zeros", "scale", "options"), [(0.04, 0.4, {}), (0.04, 0.4, SLICED)])
def test_draws_follow_the_weights(zeros, scale, options):
    problem = problem_of(dense_tables(0, zeros=zeros, scale=scale), wants_particles=True)
    found = run_stage(Elimination, problem, exact_draws=20_000, **options)
    assert_distributed_by_weight(problem.tables, found.particles.states)


def test_large_tables_of_mixed_cardinalities():
    graph = dense_tables(0, sizes=(21, 2, 300, 3, 5, 7, 2))
    assert run_stage(Elimination, problem_of(graph)).ln_z == pytest.approx(ln_total(graph), rel=1e-12)


def test_formulas_match_ganak_with_or_without_solutions():
    counts = []
    for seed in range(6):
        graph = generators.random_ksat(np.random.default_rng(seed), 30, 4.4)
        counts.append(run_stage(Elimination, problem_of(graph)).ln_z)
        assert counts[-1] == pytest.approx(ganak.count(graph), abs=1e-9)
    assert min(counts) == -math.inf < max(counts)


def test_a_torus_of_width_24_is_solved_in_short_steps_at_about_the_stated_cost():
    graph, ln_z = ising_torus(12, 0.44)
    stage, stated = Elimination(problem_of(graph), Options(), np.random.default_rng(0)), []
    while not stage.is_finished:
        before, found = stage.work, stage.run(Budget(1.0))
        assert stage.work - before < 3e7
        stated.append(stage.work + found.work_to_finish)
    assert found.ln_z == pytest.approx(ln_z, rel=1e-12)
    assert 0.5 < stated[-50] / stage.work < 2 and stage.work < 5e8


def test_a_tree_that_is_out_of_reach_is_given_up():
    stage = Elimination(
        problem_of(ising_torus(24, 0.44)[0]), Options(fair_sweeps=100), np.random.default_rng(0)
    )
    found = stage.run(Budget(1e9, horizon=1e9))
    assert stage.is_finished and (found.status, found.work_to_finish) == (Status.UNKNOWN, math.inf)
