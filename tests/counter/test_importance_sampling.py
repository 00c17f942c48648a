"""The sampler against enumeration and finite differences, and its adaptation against linear algebra."""

import math
from dataclasses import replace

import numpy as np
import pytest
from formulas import problem_of, run_stage, satisfies, small_formulas, solutions_of
from oracles import enumerate_graph

from bpnn_lit import FactorGraph
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Status
from bpnn_lit.counter.stages.importance_sampling import ImportanceSampling, SampleSearch
from bpnn_lit.counter.stages.importance_sampling.adaptation import Adaptation, ridge_regression, standardise
from bpnn_lit.counter.stages.importance_sampling.exploration import RandomWalk
from bpnn_lit.counter.stages.importance_sampling.odds import SHARED
from bpnn_lit.counter.stages.importance_sampling.sampler import Sampler
from bpnn_lit.counter.stages.importance_sampling.weights import Weights
from bpnn_lit.domains import generators
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.nn.proposal import network, network_inputs, plain_proposal
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.satisfiability import is_satisfiable

OPTIONS = Options()


def proposed(graph):
    clauses = Clauses.of(graph)
    return clauses, plain_proposal(clauses, network_inputs(clauses))


def drawn(sampler, proposal, fresh, retraced=None, adapted=None):
    sampler.fill(sampler.steering(proposal, adapted), batch := sampler.batch(fresh, retraced))
    return batch


def test_writing_xors_and_zero_weights_as_clauses_keeps_z():
    xors = FactorGraph.from_clauses([[1, 2]], xors=[[3], [-1, 4], [1, -2, 4, 5, -6, 7]], weights={5: 0.0})
    for graph in [*small_formulas(), xors]:
        clauses = Clauses.of(graph)
        ln_z = np.logaddexp.reduce([-np.inf, *(clauses.ln_weight(row > 0) for row in solutions_of(clauses))])
        assert ln_z == pytest.approx(enumerate_graph(graph)[0], abs=1e-9)


@pytest.mark.parametrize("eagerness", [0.0, 1.0])
def test_draws_find_only_solutions_and_average_to_z_or_prove_it_zero(eagerness):
    outcomes = set()
    for graph in small_formulas():
        clauses, proposal = proposed(graph)
        sampler, ln_z = Sampler(clauses, OPTIONS, 0, eagerness), enumerate_graph(graph)[0]
        batch = sampler.draw(proposal, 3000)
        outcomes.add(sampler.solver.is_refuted)
        assert sampler.solver.is_refuted == (ln_z == -math.inf)
        if ln_z > -math.inf:
            assert {*map(bytes, batch.solutions[batch.ln_ratios > -math.inf])} <= {
                *map(bytes, solutions_of(clauses))
            }
            ratios = np.exp(batch.ln_ratios - ln_z)
            assert abs(ratios.mean() - 1) <= 4 * ratios.std() / math.sqrt(len(ratios)) + 1e-9 < 0.3
    assert outcomes == {False, True}


@pytest.mark.parametrize("kind", [ImportanceSampling, SampleSearch])
def test_a_refutation_agrees_with_cryptominisat_near_the_threshold(kind):
    rng = np.random.default_rng(0)
    graphs = [generators.random_ksat(rng, 80, 4.3) for _ in range(30)]
    refuted = [run_stage(kind, problem_of(graph), 3e7).status is Status.EXACT for graph in graphs]
    assert refuted == [not is_satisfiable(graph) for graph in graphs] and 5 < sum(refuted) < 25


def test_first_draws_are_unbiased_though_they_meet_dead_ends_and_a_search_ahead_meets_none():
    graph = generators.random_ksat(np.random.default_rng(3), 40, 4.1)
    (clauses, proposal), options = proposed(graph), Options(sampling_room=5000)
    for eagerness, failing in ((0.0, (0.05, 0.95)), (1e9, (0.0, 0.0))):
        ratios = np.exp(
            [Sampler(clauses, options, seed, eagerness).draw(proposal, 1).ln_ratios for seed in range(3000)]
        )
        ratios /= math.exp(ganak.count(graph))
        assert failing[0] <= np.mean(ratios == 0) <= failing[1]
        assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios)) < 0.3


@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_the_probabilities_of_all_solutions_add_up_to_one_once_dead_ends_are_learnt(spread):
    clauses, proposal = proposed(generators.random_ksat(np.random.default_rng(1), 14, 3.0))
    sampler, solutions = Sampler(clauses, OPTIONS, 0), solutions_of(clauses)
    adapted = np.random.default_rng(0).normal(0, spread, sampler.parameters).astype(np.float32)
    drawn(sampler, proposal, 5000, adapted=adapted)
    traced = drawn(sampler, proposal, 0, solutions, adapted)
    assert len(solutions) > 20 and np.array_equal(traced.solutions, solutions)
    assert np.exp(-traced.ln_ratios).sum() == pytest.approx(1, abs=1e-9)


def test_the_slopes_of_ln_q_match_finite_differences(monkeypatch):
    monkeypatch.setattr(network, "TRUST_IN_BP", 0.1)  # The slopes leave out the limit on long odds.
    clauses, proposal = proposed(generators.random_ksat(np.random.default_rng(1), 14, 3.0))
    sampler, solutions = Sampler(clauses, OPTIONS, 0), solutions_of(clauses)
    sampler.draw(proposal, 5000)
    slopes = drawn(sampler, proposal, 0, solutions).slopes
    for place, step in enumerate(np.eye(slopes.shape[1], dtype=np.float32) / 100):
        up, down = (drawn(sampler, proposal, 0, solutions, sign * step).ln_ratios for sign in (1, -1))
        np.testing.assert_allclose((down - up) * 50, slopes[:, place], atol=0.01)
    assert np.count_nonzero(np.abs(slopes).max(0) > 0.1) > 25


def test_the_slopes_of_the_last_layer_match_finite_differences():
    clauses, proposal = proposed(generators.random_ksat(rng := np.random.default_rng(1), 14, 3.0))
    effects, comparator = (rng.normal(0, 0.1, part.shape).astype(np.float32) for part in proposal[1:])
    proposal = proposal._replace(effects=effects, comparator=comparator)
    sampler, solutions = Sampler(clauses, OPTIONS, 0), solutions_of(clauses)
    sampler.draw(proposal, 5000)
    for step in np.eye(sampler.parameters, dtype=np.float32)[-SHARED:] / 100:
        up, down = (drawn(sampler, proposal, 0, solutions, sign * step) for sign in (1, -1))
        slopes = 50 * (up.slopes + down.slopes) @ step
        np.testing.assert_allclose(50 * (down.ln_ratios - up.ln_ratios), slopes, atol=0.01)


def test_adaptation_soon_undoes_a_proposal_that_is_sure_of_the_wrong_things():
    clauses, proposal = proposed(generators.random_ksat(rng := np.random.default_rng(0), 600, 0.5))
    proposal.effects[:, 0] += rng.normal(0, 0.7, len(proposal.effects))
    spreads = []
    for options in (OPTIONS, Options(scale_emphasis=0.0, layer_emphasis=0.0)):
        sampler = Sampler(clauses, options, 0)
        adaptation = Adaptation(sampler.parameters, options)
        for _ in range(15):
            batch = drawn(sampler, proposal, 32, adapted=adaptation.values)
            adaptation.learn(batch.ln_ratios, batch.slopes)
        spreads.append(drawn(sampler, proposal, 500, adapted=adaptation.values).ln_ratios.std())
    assert spreads[0] < 0.7 * spreads[1]


def test_a_step_of_adaptation_converges_to_the_weighted_ridge_regression():
    rng = np.random.default_rng(0)
    slopes, targets = rng.normal(1, rng.uniform(0, 2, 90), (20, 90)), rng.normal(size=20)
    shares, inputs = rng.dirichlet(np.ones(20)), slopes.astype(np.float32)
    scale, emphasis = (np.square(slopes).mean(0) + 0.05) ** -0.5, np.array([0.04, 0.25])
    scale[-2:] *= np.sqrt(1 + emphasis * np.square(slopes * scale).sum(1).mean())
    rows = (slopes - shares @ slopes) * scale
    weighted, penalty = rows.T * 20 * shares, 1 + shares @ np.square(rows).sum(1)
    expected = scale * np.linalg.solve(weighted @ rows + penalty * np.eye(90), weighted @ targets)
    scales = standardise(inputs, shares, np.zeros(90, np.float32), 0.0, 0.05, emphasis)
    np.testing.assert_allclose(scales * ridge_regression(inputs, targets, shares, 50), expected, atol=1e-6)


def test_adaptation_finds_that_a_choice_is_worth_the_variables_that_it_leaves_free():
    """Each hub, when false, forces its leaves."""
    leaves = np.arange(41, 41 + 40 * 6).reshape(40, 6)
    graph = FactorGraph.from_clauses([[hub + 1, -leaf] for hub in range(40) for leaf in leaves[hub].tolist()])
    clauses, proposal = proposed(graph)
    sampler, gaps = Sampler(clauses, OPTIONS, 0), []
    adaptation = Adaptation(sampler.parameters, OPTIONS)
    for _ in range(60):
        batch = drawn(sampler, proposal, 48, adapted=adaptation.values)
        gaps.append(40 * math.log(2**6 + 1) - batch.ln_ratios.mean())
        adaptation.learn(batch.ln_ratios, batch.slopes)
    assert gaps[0] > 10 and gaps[-1] < 1


@pytest.mark.parametrize("kind", [ImportanceSampling, SampleSearch])
def test_the_count_holds_when_learnt_clauses_are_forgotten_again_and_again(kind):
    graph = generators.random_ksat(np.random.default_rng(2), 70, 3.7)
    clauses, proposal = proposed(graph)
    sampler = Sampler(clauses, Options(sampling_room=600), 0)
    sampler.draw(proposal, 2000)
    assert sampler.solver.states["conflicts"][0] > len(sampler.solver.arena)
    found = [run_stage(kind, problem_of(graph), 2e8, seed, sampling_room=600).ln_z for seed in range(5)]
    assert np.abs(np.subtract(found, ganak.count(graph))).mean() < 0.2


def test_undecided_draws_widen_the_error_without_lowering_the_estimate_or_raising_the_bound():
    ln_ratios, found = np.random.default_rng(0).normal(-0.125, 0.5, 4000), []
    for unknown in (math.nan, -math.inf):
        weights = Weights(OPTIONS)
        weights.add(np.where(np.arange(4000) % 3, ln_ratios, unknown))
        found.append(weights.summary())
    undecided, failed = found
    assert undecided.ln_z == pytest.approx(0, abs=0.05) and undecided.error > math.log(1.5) - 0.01
    assert failed.ln_z == pytest.approx(math.log(2 / 3), abs=0.05) and undecided.ln_lower == failed.ln_lower


@pytest.mark.parametrize(("spread", "least", "most"), [(1.0, 0.33, 0.34), (20.0, 0.999, 1.001)])
def test_a_projection_adapts_slowly_only_while_its_weights_are_close(spread, least, most):
    rng, steps = np.random.default_rng(0), []
    ln_ratios, slopes = rng.normal(0, spread, 32), rng.normal(size=(32, 40)).astype(np.float32)
    for is_projected in (True, False):
        (adaptation := Adaptation(40, OPTIONS, is_projected)).learn(ln_ratios, slopes.copy())
        steps.append(np.linalg.norm(adaptation.values))
    assert least < steps[0] / steps[1] < most


@pytest.mark.parametrize("spread", [0.5, 2.0, 4.0])
def test_the_error_of_log_normal_weights_covers_their_known_mean(spread):
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        weights = Weights(OPTIONS)
        weights.add(rng.normal(-(spread**2) / 2, spread, 2000))
        found = weights.summary()
        covered.append(abs(found.ln_z) < 2 * found.error < 3 * spread)
        assert found.ln_lower < 0
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize(("solutions", "is_doubted"), [(1, True), (8, True), (1000, False)])
def test_equal_weights_are_doubted_if_they_come_from_a_few_solutions(solutions, is_doubted):
    weights = Weights(OPTIONS)
    for _ in range(20):
        weights.add(np.full(100, math.log(solutions)), chances=100 / solutions)
    assert (weights.summary().error > 0.5) == is_doubted == (weights.summary().error > 0.01)


@pytest.mark.parametrize(("early", "late", "is_doubted"), [(200, 1, True), (1, 1, False), (50, 50, False)])
def test_draws_are_doubted_if_a_few_solutions_turned_dead_ends_into_successes(early, late, is_doubted):
    """One draw in `early` succeeds at first, and then one in `late`."""
    weights = Weights(OPTIONS)
    for batch in range(80):
        period = early if batch < 20 else late
        weights.add(np.where(np.arange(100 * batch, 100 * batch + 100) % period, -math.inf, math.log(period)))
    assert (weights.summary().error > 0.5) == is_doubted == (weights.summary().error > 0.15)


@pytest.mark.parametrize(("late_mean", "is_doubted"), [(3.0, True), (1.0, False)])
def test_the_error_reaches_a_mode_that_only_the_latest_draws_know_of(late_mean, is_doubted):
    rng, weights = np.random.default_rng(0), Weights(OPTIONS)
    weights.add(rng.normal(-0.125, 0.5, 8000))
    weights.add(rng.normal(-0.125, 0.5, 2000) + math.log(late_mean))
    found = weights.summary()
    assert abs(found.ln_z - math.log(late_mean)) < 2 * found.error
    assert (found.error > 0.02) == is_doubted


def test_the_error_grows_with_what_was_gained_since_the_first_solutions():
    def error(ln_first):
        weights = Weights(OPTIONS)
        for ln_ratio, draws in ((-math.inf, 10), (ln_first, 10), (3.0, 200)):
            weights.add(np.full(draws, ln_ratio))
        return weights.summary().error

    doubt = OPTIONS.doubt_per_gain * (43 - OPTIONS.safe_gain)
    assert error(-40.0) == pytest.approx(math.hypot(error(3.0), doubt))


def test_a_sampler_that_keeps_drawing_one_solution_says_so():
    chain = [[-v, v + 1] for v in range(1, 30)] + [[-30, 1]]
    graph = FactorGraph.from_clauses(chain, weights={1: 1e9, -1: 1.0})
    assert run_stage(ImportanceSampling, problem_of(graph), 3e7).error > 0.5


def test_terms_for_pairs_have_the_slopes_of_finite_differences():
    graph = replace(
        generators.random_ksat(np.random.default_rng(0), 20, 2.0), shown=np.arange(10, dtype=np.int32)
    )
    clauses, proposal = proposed(graph)
    sampler, rng = Sampler(clauses, OPTIONS, 0), np.random.default_rng(0)
    drawn(sampler, proposal, 2000)  # So that there is nothing left to learn, which would change the choices.
    solutions = (first := drawn(sampler, proposal, 20)).solutions[first.ln_ratios > -math.inf]
    proposal = proposal._replace(effects=proposal.effects / 100)  # The slopes ignore the limit on the odds.
    step = np.zeros(sampler.parameters, np.float32)
    step[60:160] = 0.01 * rng.normal(size=100)
    before, after = (drawn(sampler, proposal, 0, solutions, each) for each in (-step, step))
    change = before.ln_ratios - after.ln_ratios
    assert np.abs(change).max() > 0.01
    assert change == pytest.approx((before.slopes + after.slopes) @ step, abs=1e-3)


def test_the_random_walk_finds_solutions_in_modes_that_are_far_apart():
    blocks = [[-v, v % 8 + 1] for v in range(1, 9)] + [[9, 10, 11]]  # The first eight are all equal.
    clauses = Clauses.of(FactorGraph.from_clauses(blocks, shown=range(1, 11)))
    steps = RandomWalk(clauses, OPTIONS, 0).solutions(200, 1e8)
    with pytest.raises(StopIteration) as end:
        while True:
            next(steps)
    found = end.value.value
    assert len(found) == 200 and satisfies(clauses, found).all()
    assert len(np.unique(found[:, :10], axis=0)) == 8 and 0.3 < np.mean(found[:, 0] > 0) < 0.7


def test_a_projection_stays_unbiased_with_exploration():
    graph = replace(
        generators.random_ksat(np.random.default_rng(1), 60, 3.5), shown=np.arange(24, dtype=np.int32)
    )
    found = run_stage(ImportanceSampling, problem_of(graph), 3e8, exploring_start=0.0)
    assert abs(found.ln_z - ganak.count(graph)) < 4 * found.error < 0.3
