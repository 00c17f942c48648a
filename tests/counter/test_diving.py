"""Dives against enumeration, and the proposal network against its own definition in torch."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from oracles import enumerate_graph, random_formula

from bpnn_lit import FactorGraph, estimate
from bpnn_lit.domains import generators
from bpnn_lit.errors import FormatError
from bpnn_lit.estimation.models import shipped
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.diving import Clauses, ProposalNetwork, diver, network, plain_proposal
from bpnn_lit.solvers.diving.beliefs import Inputs, network_inputs
from bpnn_lit.solvers.diving.counting import count_by_diving
from bpnn_lit.solvers.diving.diver import Diver
from bpnn_lit.solvers.diving.series import Series
from bpnn_lit.solvers.diving.tuning import Tuning, _regress
from bpnn_lit.solvers.satisfiability import is_satisfiable
from bpnn_lit.training.proposal import TorchOps, fit_proposal, initial_weights, ln_probability


def random_network(seed=0):
    rng = np.random.default_rng(seed)
    shapes = network.weight_shapes(6, 2)
    return ProposalNetwork(
        {name: rng.normal(0, 0.06, shape).astype(np.float32) for name, shape in shapes.items()}
    )


def proposed(graph, propose):
    clauses = Clauses.of(graph)
    return clauses, propose(clauses, network_inputs(clauses))


def solutions_of(clauses):
    """Rows of 1 and -1, by trying every assignment."""
    rows = np.array(list(itertools.product((1, -1), repeat=clauses.num_variables)), np.int8)
    holds = rows[:, clauses.literals >> 1] * (1 - 2 * (clauses.literals & 1)) > 0
    return rows[np.logical_or.reduceat(holds, clauses.starts[:-1], axis=1).all(1)]


def ln_weights_of(clauses, solutions):
    return (
        np.where(solutions > 0, clauses.ln_weights[::2], clauses.ln_weights[1::2]).sum(1)
        + clauses.ln_constant
    )


def small_formulas():
    rng = np.random.default_rng(0)
    for trial in range(40):
        graph = random_formula(rng, 9, 6 + trial % 20, trial % 3, 1 + (trial % 5 > 0), 4, weighted=trial % 2)
        if np.isfinite(graph.ln_tables).all() and np.diff(graph.scope_offsets).all():
            yield graph


def test_writing_xors_as_clauses_keeps_z():
    graphs = [
        *small_formulas(),
        FactorGraph.from_clauses([[1, 2]], xors=[[3], [-1, 4], [1, -2, 4, 5, -6, 7]]),
    ]
    assert len(graphs) > 20
    for graph in graphs:
        clauses = Clauses.of(graph)
        ln_z = np.logaddexp.reduce(ln_weights_of(clauses, solutions_of(clauses)), initial=-np.inf)
        assert ln_z == pytest.approx(enumerate_graph(graph)[0], abs=1e-9)


@pytest.mark.parametrize("propose", [plain_proposal, random_network().propose])
def test_dives_find_only_solutions_and_average_to_z_or_prove_it_zero(propose):
    outcomes = set()
    for graph in small_formulas():
        clauses, proposal = proposed(graph, propose)
        solver, ln_z = Diver(clauses), enumerate_graph(graph)[0]
        dives = solver.dive(proposal, 3000)
        outcomes.add(solver.refuted)
        assert solver.refuted == (ln_z == -math.inf)
        if not solver.refuted:
            found = dives.solutions[dives.ln_ratios > -math.inf]
            assert {*map(bytes, found)} <= {*map(bytes, solutions_of(clauses))}
            ratios = np.exp(dives.ln_ratios - ln_z)
            assert abs(ratios.mean() - 1) <= 4 * ratios.std() / math.sqrt(len(ratios)) + 1e-9 < 0.3
    assert outcomes == {False, True}


def test_a_refutation_agrees_with_cryptominisat_near_the_threshold():
    rng = np.random.default_rng(0)
    graphs = [generators.random_ksat(rng, 80, 4.3) for _ in range(30)]
    refuted = [
        count_by_diving(simplify(graph, 0).reduced, plain_proposal, 0.1).error == 0 for graph in graphs
    ]
    assert refuted == [not is_satisfiable(graph) for graph in graphs] and 5 < sum(refuted) < 25


@pytest.mark.parametrize(("ln_spread", "seed"), [(1.0, 0), *itertools.product((30.0, 800.0), range(8))])
def test_weights_near_and_far_apart_give_a_close_count_or_say_that_it_is_in_doubt(ln_spread, seed):
    rng = np.random.default_rng(seed)
    plain = generators.random_ksat(rng, 60, 2.8)
    graph = FactorGraph.from_literals(
        60,
        (plain.scope_variables + 1) * np.where(plain.negated, -1, 1),
        plain.scope_offsets,
        weighted_variables=np.arange(60),
        ln_weights=rng.normal(0, ln_spread, (60, 2)),
    )
    found, ln_z = estimate(graph, effort=0.05), estimate(graph, method="exact").ln_z
    assert found.kind == "estimate"
    if ln_spread == 30 and found.interval:
        assert found.interval[0] < ln_z < found.interval[1]
    else:
        assert found.ln_z == pytest.approx(ln_z, abs=0.5) or (
            ln_spread > 1 and found.interval is None and found.notes
        )


def test_first_dives_are_unbiased_though_they_meet_dead_ends():
    graph = generators.random_ksat(np.random.default_rng(3), 40, 4.1)
    clauses, proposal = proposed(graph, random_network().propose)
    ratios = np.exp([Diver(clauses, seed).dive(proposal, 2).ln_ratios for seed in range(3000)]).mean(1)
    ratios /= math.exp(ganak.count(graph))
    assert 0.05 < np.mean(ratios == 0) < 0.95
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios)) < 0.3


@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_the_probabilities_of_all_solutions_add_up_to_one_once_dead_ends_are_learnt(spread):
    graph = generators.random_ksat(np.random.default_rng(1), 14, 3.0)
    clauses, proposal = proposed(graph, plain_proposal)
    solver, solutions = Diver(clauses), solutions_of(clauses)
    tuning = np.random.default_rng(0).normal(0, spread, 3 * 14 + 1).astype(np.float32)
    solver.dive(proposal, 5000, tuning)
    traced = solver.dive(proposal, solutions, tuning)
    assert len(solutions) > 20 and np.array_equal(traced.solutions, solutions)
    assert np.exp(-traced.ln_ratios).sum() == pytest.approx(1, abs=1e-9)


def test_the_slopes_of_ln_q_match_finite_differences(monkeypatch):
    graph = generators.random_ksat(np.random.default_rng(1), 14, 3.0)
    monkeypatch.setattr(network, "TRUST_IN_BP", 0.1)  # The slopes leave out the limit on long odds.
    clauses, proposal = proposed(graph, plain_proposal)
    solver, solutions = Diver(clauses), solutions_of(clauses)
    solver.dive(proposal, 5000)
    slopes = solver.dive(proposal, solutions).slopes
    for place, step in enumerate(np.eye(slopes.shape[1], dtype=np.float32) / 100):
        up, down = (solver.dive(proposal, solutions, sign * step).ln_ratios for sign in (1, -1))
        np.testing.assert_allclose((down - up) * 50, slopes[:, place], atol=0.01)
    assert np.count_nonzero(np.abs(slopes).max(0) > 0.1) > 25


def test_a_tuning_step_converges_to_the_weighted_ridge_regression():
    rng = np.random.default_rng(0)
    slopes, targets = rng.normal(1, rng.uniform(0, 2, 90), (20, 90)), rng.normal(size=20)
    shares = rng.dirichlet(np.ones(20))
    scale = (np.square(slopes).mean(0) + 0.05) ** -0.5
    rows = (slopes - shares @ slopes) * scale
    weighted, penalty = rows.T * 20 * shares, 1 + shares @ np.square(rows).sum(1)
    expected = scale * np.linalg.solve(weighted @ rows + penalty * np.eye(90), weighted @ targets)
    step = _regress(slopes.astype(np.float32), targets, shares, np.zeros(90, np.float32), 0.0, 50)
    np.testing.assert_allclose(step, expected, atol=1e-6)


def test_tuning_finds_that_a_choice_is_worth_the_variables_that_it_leaves_free():
    """Each hub, when false, forces its leaves."""
    leaves = np.arange(41, 41 + 40 * 6).reshape(40, 6)
    graph = FactorGraph.from_clauses([[hub + 1, -leaf] for hub in range(40) for leaf in leaves[hub].tolist()])
    clauses, proposal = proposed(graph, plain_proposal)
    ln_z, tuning, solver, gaps = 40 * math.log(2**6 + 1), Tuning(clauses.num_variables), Diver(clauses), []
    for _ in range(60):
        dives = solver.dive(proposal, 48, tuning.values)
        gaps.append(ln_z - dives.ln_ratios.mean())
        tuning.learn(dives.ln_ratios, dives.slopes)
    assert gaps[0] > 10 and gaps[-1] < 1
    assert count_by_diving(graph, plain_proposal).ln_z == pytest.approx(ln_z, abs=0.2)


def test_the_count_holds_when_the_learnt_clauses_overflow_again_and_again(monkeypatch):
    monkeypatch.setattr(diver, "_LEARNT_ROOM", 600)
    loads = []
    monkeypatch.setattr(Diver, "_load", lambda self, load=Diver._load: loads.append(load(self)))
    graph = generators.random_ksat(np.random.default_rng(2), 70, 3.7)
    count = count_by_diving(simplify(graph, 0).reduced, plain_proposal)
    assert len(loads) > 10 and count.ln_z == pytest.approx(ganak.count(graph), abs=0.3)


def test_a_proposal_that_keeps_to_one_corner_is_caught_by_the_plain_one():
    """Left to itself it would set nearly every variable to true, and count few of the solutions."""

    def stubborn(clauses, inputs):
        proposal, edges = plain_proposal(clauses, inputs), len(clauses.literals)
        proposal.effects[edges : edges + 2 * clauses.num_variables : 2, 0] = 100
        return proposal

    graph = generators.random_ksat(np.random.default_rng(0), 50, 1.5)
    formula, ln_z = simplify(graph, 0).reduced, ganak.count(graph)
    clauses, proposal = proposed(formula, stubborn)
    assert Series(Diver(clauses), proposal).extend(1e6, 0.04, math.inf).ln_z < ln_z - 5
    assert count_by_diving(formula, stubborn, 0.1).ln_z == pytest.approx(ln_z, abs=0.3)


def test_counting_repeats_and_keeps_to_its_deadline():
    formula = simplify(generators.random_ksat(np.random.default_rng(2), 70, 3.0), 0).reduced
    assert count_by_diving(formula, plain_proposal, 0.1) == count_by_diving(formula, plain_proposal, 0.1)
    assert count_by_diving(formula, plain_proposal, deadline=0.0).dives == 0


def test_training_sees_the_network_and_the_probabilities_that_dives_use():
    trained = random_network()
    clauses, proposal = proposed(generators.circuit(np.random.default_rng(0), 10, 60, 2), trained.propose)
    inputs, weights = network_inputs(clauses), {k: torch.from_numpy(w) for k, w in trained.weights.items()}
    effects, _ = network.forward(TorchOps, weights, clauses, Inputs(*map(torch.from_numpy, inputs)))
    effects += torch.from_numpy(plain_proposal(clauses, inputs).effects)
    np.testing.assert_allclose(effects, proposal.effects, atol=1e-5)

    solver = Diver(clauses)
    drawn = solver.dive(proposal, 20)
    traced = solver.dive(proposal, drawn.solutions[drawn.ln_ratios > -math.inf], taped=True)
    assert traced.is_whole and len(traced.ln_ratios) > 10
    assert float(ln_probability(effects, weights["judge"], [traced])) == pytest.approx(
        -traced.ln_ratios.sum(), abs=1e-3
    )


def test_the_mean_over_edges_has_the_right_gradient():
    sources, targets = np.array([[0, 1, 1, 2, 2], [0, 0, 1, 1, 1]], np.int32)
    values = torch.ones(3, 1, requires_grad=True)
    (TorchOps.mean(values, sources, targets, 3)[:, 0] @ torch.tensor([2.0, 9.0, 100.0])).backward()
    assert values.grad[:, 0].tolist() == pytest.approx([1, 4, 6])


def test_flipping_variables_swaps_their_literals_effects_and_keeps_their_priorities():
    rng = np.random.default_rng(0)
    clauses, proposal = proposed(generators.random_ksat(rng, 30, 3.0), random_network().propose)
    flips = np.repeat(rng.integers(2, size=30), 2).astype(np.int32)
    flipped = Clauses(clauses.starts, clauses.literals ^ flips[clauses.literals], clauses.ln_weights, 0.0)
    other, edges = random_network().propose(flipped, network_inputs(flipped)), len(clauses.literals)
    rows = np.concatenate([np.arange(edges), edges + (np.arange(120) ^ np.tile(flips, 2))])
    np.testing.assert_allclose(other.effects[rows], proposal.effects, atol=1e-5)
    np.testing.assert_allclose(other.priorities, proposal.priorities, atol=1e-4)


def test_an_untrained_network_gives_the_plain_proposal():
    graph = generators.random_ksat(np.random.default_rng(0), 30, 3.0)
    untrained = ProposalNetwork(initial_weights(6, 2, np.random.default_rng(0)))
    (_, ours), (_, plain) = proposed(graph, untrained.propose), proposed(graph, plain_proposal)
    assert np.array_equal(ours.effects, plain.effects) and np.array_equal(ours.priorities, plain.priorities)


def divergence(formula, ln_z, propose):
    """KL(q ‖ p) over the dives that succeed."""
    clauses, proposal = proposed(formula, propose)
    ln_ratios = Diver(clauses).dive(proposal, 600).ln_ratios[200:]
    return ln_z - ln_ratios[ln_ratios > -math.inf].mean()


def test_training_and_the_shipped_network_bring_dives_nearer_to_uniform_on_new_formulas():
    rng = np.random.default_rng(5)
    graphs = [generators.random_ksat(rng, 40, 2.5) for _ in range(14)]
    formulas = [simplify(graph, 0).reduced for graph in graphs]
    trained = fit_proposal([Clauses.of(formula) for formula in formulas[:10]], [1] * 10, 300, 8, 2)
    truths = [ganak.count(graph) for graph in graphs[10:]]
    plain, ours, shipping = (
        np.mean(
            [divergence(formula, ln_z, propose) for formula, ln_z in zip(formulas[10:], truths, strict=True)]
        )
        for propose in (plain_proposal, trained.propose, shipped("cnf").proposal.propose)
    )
    assert max(ours, shipping) < 0.6 * plain


def test_a_stored_network_comes_back_and_a_damaged_one_is_refused():
    trained = random_network()
    stored = trained.stored()
    for name, weights in ProposalNetwork.from_extras({"proposal": stored}).weights.items():
        np.testing.assert_allclose(weights, trained.weights[name], atol=1e-4)
    assert ProposalNetwork.from_extras({}) is None
    for damage in (
        {"judge": [[0.0]]},
        {"ranking": None},
        {"to_clauses": [[[]]]},
        {"ranking": [1e9] * len(stored["ranking"])},
        {"format_version": 2},
    ):
        with pytest.raises(FormatError, match="the model's"):
            ProposalNetwork.from_extras({"proposal": stored | damage})


def test_a_network_stored_in_format_1_steers_as_it_did():
    stored = json.loads((Path(__file__).parents[1] / "fixtures/proposal-1.json").read_text())
    graph = FactorGraph.from_clauses(stored["clauses"], weights={1: 0.3})
    clauses, proposal = proposed(graph, ProposalNetwork.from_extras(stored["extras"]).propose)
    assert proposal.priorities.tolist() == pytest.approx(stored["priorities"], abs=1e-4)
    traced = Diver(clauses).dive(proposal, solutions_of(clauses)[:3])
    assert traced.ln_ratios.tolist() == pytest.approx(stored["ln_ratios"], abs=1e-4)
