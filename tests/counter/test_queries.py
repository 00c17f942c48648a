"""Marginals, the most likely state and samples, against enumeration and Ganak."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import random_formula, random_tables
from table_stages import assert_distributed_by_weight, dense_tables, ising_torus, ln_joint, problem_of

from bpnn_lit import FactorGraph, estimate, most_likely, sample
from bpnn_lit.counter import maximising
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Budget
from bpnn_lit.counter.stages.elimination import Elimination
from bpnn_lit.counter.stages.enumeration import Enumeration
from bpnn_lit.counter.stages.mini_buckets import MiniBuckets
from bpnn_lit.counter.stages.population_annealing import PopulationAnnealing
from bpnn_lit.counter.stages.sequential_monte_carlo import SequentialMonteCarlo
from bpnn_lit.counter.stages.tempering import GibbsAnnealing
from bpnn_lit.domains import generators
from bpnn_lit.errors import ConfigError, GraphError, LimitError
from bpnn_lit.estimation import drawing
from bpnn_lit.estimation.frequencies import frequencies
from bpnn_lit.graph.simplify import simplified
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.elimination import eliminate


@st.composite
def small_graphs(draw):
    """Mixed cardinalities or a formula, with zeros and evidence."""
    rng, zeros = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.sampled_from([0.0, 0.03, 0.3]))
    graph = draw(
        st.sampled_from(
            [
                dense_tables(rng.integers(2**32), zeros=zeros, scale=draw(st.sampled_from([0.5, 30.0]))),
                random_tables(rng, 7, rng.integers(12), max_states=4, zeros=zeros),
                random_formula(rng, 11, rng.integers(40), rng.integers(3), 3, 7, draw(st.booleans())),
            ]
        )
    )
    observed = rng.choice(graph.num_variables, draw(st.integers(0, 2)), replace=False).tolist()
    return graph.condition(
        {variable: int(rng.integers(graph.cardinalities[variable])) for variable in observed}
    )


@pytest.fixture(scope="module", autouse=True)
def unfinished():
    """Simplification leaves to the stages what it would have finished."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simplified, "_TABLE_ENTRIES", 1)
        patch.setattr(simplified, "_FORMULA_ENTRIES", 1)
        yield


for_all_graphs = settings(max_examples=40, deadline=None, derandomize=True, database=None)


def exact_marginals(graph):
    joint = np.exp(ln_joint(graph) - ln_joint(graph).max())
    return (
        np.concatenate([np.einsum(joint, range(joint.ndim), [axis]) for axis in range(joint.ndim)])
        / joint.sum()
    )


def are_solutions(formula, samples):
    true = np.array(samples)[:, formula.scope_variables] != formula.negated
    return np.logical_or.reduceat(true, formula.scope_offsets[:-1], axis=1)[:, formula.kinds != 0].all()


@for_all_graphs
@given(small_graphs())
def test_marginals_are_exact(graph):
    found = estimate(graph, method="sampling", marginals=True)
    if ln_joint(graph).max() == -math.inf:
        assert found.marginals is None and found.ln_z == -math.inf
    else:
        assert (found.kind, found.marginal_error) == ("exact", 0)
        np.testing.assert_allclose(np.concatenate(found.marginals), exact_marginals(graph), atol=1e-9)


@for_all_graphs
@given(small_graphs())
def test_the_most_likely_state_is_the_heaviest(graph):
    found, joint = most_likely(graph), ln_joint(graph)
    assert (found.kind, found.ln_weight) == ("exact", pytest.approx(joint.max()))
    assert (
        joint.max() == -math.inf
        if found.assignment is None
        else joint[*found.assignment] == pytest.approx(joint.max())
    )


@for_all_graphs
@given(small_graphs())
def test_samples_follow_the_weights(graph):
    found = sample(graph, 3000, 1)
    assert found.kind == "exact" and len(found.samples) == (3000 if ln_joint(graph).max() > -math.inf else 0)
    if found.samples:
        assert_distributed_by_weight(graph, found.samples)


@pytest.mark.parametrize("stage", [maximising.BeamSearch, maximising.SimulatedAnnealing, Elimination])
def test_each_search_alone_finds_the_heaviest_state(monkeypatch, stage):
    monkeypatch.setattr(maximising, "STAGES", [stage])
    for seed in range(4):
        graph = dense_tables(seed, (3, 4, 2, 5, 3, 2, 4, 3, 2, 3, 2), zeros=0.03)
        found, ln_best = most_likely(graph, effort=0.01), ln_joint(graph).max()
        assert found.ln_weight == pytest.approx(ln_best) and found.ln_upper >= ln_best - 1e-9
        assert (found.kind == "exact") == (stage is not maximising.SimulatedAnnealing)


@pytest.mark.parametrize("scale", [0.05, 1.0, 20.0])
def test_the_bound_of_split_buckets_on_the_heaviest_state_holds_at_any_scale(scale):
    options = Options(first_bucket=16, largest_bucket=16, first_beam=1)
    for seed in range(4):
        graph = dense_tables(seed, [2] * 14, scale=scale)
        stage = maximising.BeamSearch(problem_of(graph), options, np.random.default_rng(0))
        found, ln_best = stage.run(Budget(1e6, horizon=1e5)), ln_joint(graph).max()
        assert found.ln_lower - 1e-9 <= ln_best < found.ln_upper < ln_best + 30 * scale


def test_local_search_in_the_sat_solver(monkeypatch):
    monkeypatch.setattr(maximising, "STAGES", [maximising.PhaseSearch])
    rng = np.random.default_rng(0)
    plain = generators.random_ksat(rng, 150, 4.0)
    found = most_likely(plain)
    assert (found.kind, found.ln_weight) == ("exact", 0) and are_solutions(plain, [found.assignment])
    assert most_likely(generators.random_ksat(rng, 90, 6.0)).ln_upper == -math.inf
    weighted = random_formula(rng, 14, 36, 0, 3, 4, weighted=True)
    assert most_likely(weighted, effort=0.01).ln_weight == pytest.approx(ln_joint(weighted).max())


def test_a_search_that_cannot_prove_its_answer_says_so():
    graph = dense_tables(0, [2] * 80)
    found = most_likely(graph, effort=0.02)
    assert found.kind == "estimate" and found.ln_weight < found.ln_upper
    assert estimate(graph.condition(dict(enumerate(found.assignment)))).ln_z == pytest.approx(found.ln_weight)


@pytest.mark.parametrize("stage", [MiniBuckets, GibbsAnnealing])
def test_sampled_marginals_settle_whatever_the_tolerance_and_state_their_error(monkeypatch, stage):
    monkeypatch.setattr(drawing, "STAGES", [stage])
    graph = dense_tables(0, [2] * 19 + [3], scale=0.3)
    found = estimate(graph, marginals=True, tolerance=50.0, effort=0.1)
    errors = np.abs(np.concatenate(found.marginals) - np.concatenate(eliminate(graph, True).marginals))
    assert found.kind == "estimate" and 0 < found.marginal_error < 0.015
    assert found.marginal_error / 4 < errors.max() < 4 * found.marginal_error


@pytest.mark.parametrize("stage", [Enumeration, SequentialMonteCarlo, PopulationAnnealing])
def test_samples_from_the_clause_view_are_solutions_with_the_right_marginals(monkeypatch, stage):
    monkeypatch.setattr(drawing, "STAGES", [stage])
    graph = generators.random_ksat(np.random.default_rng(4), 40, 3.5)
    found, ln_z = sample(graph, 2000, effort=0.05), ganak.count(graph)
    assert (found.kind == "exact") == (stage is Enumeration) and are_solutions(graph, found.samples)
    shares = [math.exp(ganak.count(graph.condition({variable: 1})) - ln_z) for variable in range(0, 40, 8)]
    assert 50 < found.effective_size <= 2000
    np.testing.assert_allclose(
        np.mean(found.samples, 0)[::8], shares, atol=2.5 / math.sqrt(found.effective_size)
    )


def test_marginals_of_a_circuit_come_from_exact_draws_when_its_gates_are_too_wide_to_keep(monkeypatch):
    monkeypatch.setattr("bpnn_lit.estimation.marginals._CLAMPING_WORK", 0)
    pairs = [(a, b) for a in range(1, 61) for b in range(1, a)]
    gates = [row for g, (a, b) in enumerate(pairs, 61) for row in ([-g, a], [-g, b], [g, -a, -b])]
    found = estimate(FactorGraph.from_clauses(gates), marginals=True)
    errors = np.abs(np.array(found.marginals)[:, 1] - ([0.5] * 60 + [0.25] * len(pairs)))
    assert found.kind == "exact" and found.marginal_error < errors.max() < 5 * found.marginal_error < 0.05


def test_projected_samples_weigh_the_shown_variables_alone():
    for seed in range(6):
        whole = random_formula(np.random.default_rng(seed), 10, 12 + 3 * seed, seed % 2, 2, 4)
        rows = [
            ((whole.scope(f) + 1) * (1 - 2 * whole.negated[slice(*whole.scope_offsets[f : f + 2])])).tolist()
            for f in range(whole.num_factors)
        ]
        clauses, xors = rows[: 12 + 3 * seed], rows[12 + 3 * seed :]
        graph = FactorGraph.from_clauses(clauses, 10, xors=xors, weights={1: 3.0, -4: 0.5}, shown=range(1, 6))
        joint, found = ln_joint(replace(graph, shown=None)), sample(graph, 2000)
        assert found.kind == "exact" and (joint[*np.transpose(found.samples)] > -math.inf).all()
        shown = FactorGraph.from_tables([2] * 5, [(range(5), joint.max(axis=(5, 6, 7, 8, 9)))], log=True)
        assert_distributed_by_weight(shown, np.array(found.samples)[:, :5])


def test_a_seed_fixes_the_samples():
    graph = ising_torus(6, 0.2)[0]
    assert sample(graph, 5, 3) == sample(graph, 5, 3, threads=2) != sample(graph, 5, 4)


def test_copies_of_a_particle_do_not_count_as_more_particles():
    states = np.repeat(np.random.default_rng(0).integers(2, size=(16, 200)), 100, axis=0)
    found = frequencies(np.full(200, 2), states, np.ones(1600), np.arange(1600) // 200)
    assert 12 < found.effective < 20 and found.error > 0.1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((0,), ConfigError, "n must"),
        ((2, -1), ConfigError, "seed must"),
        ((10**9,), LimitError, "fit in memory"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        sample(FactorGraph.from_clauses([[1, 2]]), *arguments)
    with pytest.raises(GraphError, match="takes a FactorGraph"):
        most_likely("file.cnf")
