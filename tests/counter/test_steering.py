"""A specialist's BPNN: what it hands to the samplers, and how it is stored."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from formulas import problem_of, run_stage
from table_stages import dense_tables, ln_joint

from bpnn_lit import FactorGraph
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Budget, Status, finished
from bpnn_lit.counter.stages.bethe import Bethe
from bpnn_lit.counter.stages.importance_sampling.sampler import Sampler
from bpnn_lit.counter.stages.mini_buckets.likelihood import loss_of
from bpnn_lit.counter.stages.mini_buckets.partition import partition
from bpnn_lit.counter.stages.sequential_monte_carlo import SequentialMonteCarlo
from bpnn_lit.domains import generators
from bpnn_lit.errors import FormatError
from bpnn_lit.estimation.models import open_model, shipped
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.nn import Messages, build
from bpnn_lit.nn.layer import LEARNED_PARTS
from bpnn_lit.nn.proposal import network_inputs
from bpnn_lit.nn.proposal.steered import steered_fields, steered_inputs
from bpnn_lit.nn.proposal.trainable import TrainableProposal
from bpnn_lit.nn.steering import restored_bpnn, shifted_tables, stored_bpnn
from bpnn_lit.solvers.elimination import eliminate

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMULA = FactorGraph.from_clauses(
    [[1, -2, 3], [-1, 4], [2, -4, 5], [-3, -5, 6], [1, 5, -6]], xors=[[2, 3, 6, 7]], weights={1: 0.3, -7: 4.0}
)


def noisy(name, graphs=None, **settings):
    torch.manual_seed(0)
    model = build(name, graphs, **({"head": "bethe"} | settings))
    for weight in model.parameters():
        weight.data += 0.3 * torch.randn_like(weight)
    return model


@pytest.mark.parametrize("name", LEARNED_PARTS)
def test_cost_shifts_change_the_tables_and_no_assignments_weight(name):
    graph = dense_tables(0, zeros=0.1)
    shifted = replace(graph, ln_tables=shifted_tables(noisy(name), 0.7, graph).detach().numpy())
    finite = graph.ln_tables > -np.inf
    assert np.abs(shifted.ln_tables[finite] - graph.ln_tables[finite]).max() > 0.1
    np.testing.assert_allclose(ln_joint(shifted), ln_joint(graph), atol=1e-11)


def test_on_a_tree_plain_layers_give_the_true_odds_and_plain_bps_inputs():
    tree = FactorGraph.from_clauses([[1, -2, 3], [-3, 4], [-1, -5, 6]], weights={2: 0.2, -4: 3.0})
    clauses = Clauses.of(tree)
    steered = steered_inputs(build("bp", layers=40), clauses, plain := network_inputs(clauses))
    odds = [math.log(true / false) for false, true in eliminate(tree, marginals=True).marginals]
    np.testing.assert_allclose(steered.ln_odds, odds, atol=1e-4)
    for ours, theirs in zip(steered, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-3)
    priors = clauses.ln_weights[::2] - clauses.ln_weights[1::2]
    np.testing.assert_allclose(priors + steered_fields(build("bp", layers=40), clauses), odds, atol=1e-4)


def test_a_bpnn_changes_the_proposal_as_training_sees_it_and_the_draws_stay_unbiased():
    clauses, plain = Clauses.of(FORMULA), shipped("cnf").proposal
    network, inputs = replace(plain, bpnn=noisy("bpnn_mixed")), network_inputs(clauses)
    proposal = network.propose(clauses, inputs)
    assert np.abs(proposal.effects - plain.propose(clauses, inputs).effects).max() > 0.1
    np.testing.assert_allclose(
        TrainableProposal(network)(clauses, inputs)[0].detach(), proposal.effects, atol=1e-3
    )
    ratios = np.exp(Sampler(clauses, Options(), 0).draw(proposal, 20_000).ln_ratios - eliminate(FORMULA).ln_z)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios)) < 0.1


class Leaning(torch.nn.Module):
    """A sweep of BP that pushes every variable towards true, or with a negative `push` towards false."""

    def __init__(self, push):
        super().__init__()
        self.push = push

    def forward(self, graph, messages):
        leaning = (messages.to_factor + torch.tensor([0.0, self.push])).log_softmax(1)
        to_variable = graph.factor_to_variable(leaning)
        return Messages(graph.variable_to_factor(to_variable), to_variable)


def leaning(push):
    layer = {"_target_": f"{__name__}.Leaning", "push": push}
    return replace(shipped("cnf").proposal, bpnn=build("leaning", layer=layer, layers=6, head="bethe"))


def two_modes():
    """Two true variables make all true, and two false ones all false. True weighs e^0.2 times as much."""
    triples = [(a, b, c) for a, b in itertools.combinations(range(1, 9), 2) for c in {*range(1, 9)} - {a, b}]
    clauses = [[sign * a, sign * b, -sign * c] for a, b, c in triples for sign in (1, -1)]
    return FactorGraph.from_clauses(clauses, weights={v: math.exp(0.2) for v in range(1, 9)})


@pytest.mark.parametrize("kind", [Bethe, SequentialMonteCarlo])
def test_a_layer_chooses_the_mode_that_a_stages_bp_finds_if_the_count_can_afford_it(kind):
    def first_guess(proposal, horizon):
        stage = kind(problem_of(two_modes(), proposal=proposal), Options(), np.random.default_rng(0))
        return stage.run(Budget(math.inf if kind is Bethe else 1.0, horizon)).ln_z, stage.work

    plain, unsteered_work = first_guess(None, 1e10)
    (heavy, work), (light, _) = (first_guess(leaning(push), 1e10) for push in (3.0, -3.0))
    assert heavy == pytest.approx(plain, abs=0.01) and heavy - light == pytest.approx(8 * 0.2, abs=0.1)
    assert work > unsteered_work
    assert first_guess(leaning(-3.0), 1e7) == (plain, unsteered_work)


def test_a_misleading_start_leaves_the_particles_exact():
    found = run_stage(SequentialMonteCarlo, problem_of(two_modes(), proposal=leaning(-3.0)), 1e10)
    assert (found.status, found.ln_z) == (Status.EXACT, pytest.approx(np.logaddexp(0, 8 * 0.2)))


def test_a_graph_that_the_bpnn_has_no_weights_for_is_not_steered():
    pairs = FactorGraph.from_clauses([[1, 2], [-1, 2]])
    narrow, clauses, graph = (
        noisy("bpnn_belief", [pairs], invariance="none"),
        Clauses.of(FORMULA),
        dense_tables(0),
    )
    assert steered_inputs(narrow, clauses, inputs := network_inputs(clauses)) is inputs
    assert not steered_fields(narrow, clauses).any()
    assert np.array_equal(shifted_tables(narrow, 1.0, graph), graph.ln_tables)


@pytest.mark.parametrize(
    "damage",
    [
        {"architecture": None},
        {"architecture": {"name": "bpnn_message"}},
        {"architecture": {"depth": 3}},
        {"weights": {}},
        {"weights": {"layers.0": "text"}},
        stored_bpnn(build("gin")),
    ],
)
def test_a_damaged_bpnn_is_refused(damage):
    with pytest.raises(FormatError, match="the model's steering BPNN"):
        restored_bpnn(stored_bpnn(noisy("bpnn_d")) | damage)


def computed_by(model):
    clauses = Clauses.of(FORMULA)
    graph = generators.ising_grid(np.random.default_rng(0), 6)
    found = finished(partition(graph, np.arange(36, dtype=np.int32), 8))
    loss = loss_of(graph, found, model.guide.ln_tables(graph), model.guide, np.eye(36, dtype=np.int32))
    return [loss.nats, *model.proposal.propose(clauses, network_inputs(clauses)).priorities.tolist()]


def test_a_guide_in_format_1_and_a_proposal_in_format_2_compute_what_they_did():
    expected = json.loads((FIXTURES / "steered.json").read_text())
    assert computed_by(open_model(FIXTURES / "steered.safetensors")) == pytest.approx(expected, abs=1e-3)
