"""The proposal network against its own definition in torch, and against what earlier releases stored."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from formulas import solutions_of
from pytorch_lightning import Trainer

from bpnn_lit import FactorGraph
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stages.importance_sampling.sampler import Sampler
from bpnn_lit.domains import generators
from bpnn_lit.domains.family_data import FamilyData, with_solutions
from bpnn_lit.errors import FormatError
from bpnn_lit.estimation.models import shipped
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.nn.proposal import ProposalNetwork, network, network_inputs, plain_proposal
from bpnn_lit.nn.proposal.compiled import CompiledOps
from bpnn_lit.nn.proposal.inputs import Inputs
from bpnn_lit.nn.proposal.trainable import TorchOps, initial_weights
from bpnn_lit.solvers import ganak
from bpnn_lit.training import ProposalLikelihood
from bpnn_lit.training.proposal_chains import ln_probability


def random_network(seed=0):
    rng = np.random.default_rng(seed)
    shapes = network.weight_shapes(6, 2)
    return ProposalNetwork(
        {name: rng.normal(0, 0.06, shape).astype(np.float32) for name, shape in shapes.items()}
    )


def proposed(graph, propose):
    clauses = Clauses.of(graph)
    return clauses, propose(clauses, network_inputs(clauses))


def test_training_sees_the_network_and_the_probabilities_that_draws_use():
    trained = random_network()
    clauses, proposal = proposed(generators.circuit(np.random.default_rng(0), 10, 60, 2), trained.propose)
    inputs, weights = network_inputs(clauses), {k: torch.from_numpy(w) for k, w in trained.weights.items()}
    effects, _ = network.forward(TorchOps, weights, clauses, Inputs(*map(torch.from_numpy, inputs)))
    effects += torch.from_numpy(plain_proposal(clauses, inputs).effects)
    np.testing.assert_allclose(effects, proposal.effects, atol=1e-5)

    sampler = Sampler(clauses, Options(), 0)
    drawn = sampler.draw(proposal, 20)
    traced = sampler.trace(proposal, drawn.solutions[drawn.ln_ratios > -math.inf])
    assert traced.is_whole and len(traced.ln_ratios) > 10
    assert float(ln_probability(effects, weights["comparator"], [traced])) == pytest.approx(
        -traced.ln_ratios.sum(), abs=1e-3
    )


@pytest.mark.parametrize(("rows", "size", "width"), [(1, 3, 8), (6, 49, 24), (9, 5, 32), (7, 20, 70)])
def test_a_dense_layer_of_any_shape_is_a_matrix_product(rows, size, width):
    rng = np.random.default_rng(0)
    inputs, weights = (
        rng.normal(size=shape).astype(np.float32) for shape in ((rows, size), (size + 1, width))
    )
    np.testing.assert_allclose(
        CompiledOps.dense(inputs, weights), inputs @ weights[:-1] + weights[-1], atol=1e-4
    )


@pytest.mark.parametrize("width", [6, 12, 24])
def test_a_formula_of_several_blocks_of_rows_gets_the_same_effects_as_in_training(width):
    rng = np.random.default_rng(0)
    shapes = network.weight_shapes(width, 2)
    weights = {name: rng.normal(0, 0.1, shape).astype(np.float32) for name, shape in shapes.items()}
    clauses = Clauses.of(generators.random_ksat(rng, 700, 3.0))
    inputs, tensors = network_inputs(clauses), {k: torch.from_numpy(w) for k, w in weights.items()}
    ours = network.forward(CompiledOps, weights, clauses, inputs)
    theirs = network.forward(TorchOps, tensors, clauses, Inputs(*map(torch.from_numpy, inputs)))
    for own, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(own, expected, atol=1e-4)


@pytest.mark.parametrize("width", [3, 8, 21])
def test_the_mean_over_edges_of_any_width_is_numpys_and_0_without_an_edge(width):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(10, width)).astype(np.float32)
    sources, targets = rng.integers([[10], [4]], size=(2, 50), dtype=np.int32)
    expected = [*(values[sources[targets == row]].mean(0) for row in range(4)), np.zeros(width)]
    np.testing.assert_allclose(CompiledOps.mean(values, sources, targets, 5), expected, atol=1e-5)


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
    """KL(q ‖ p) over the draws that succeed."""
    clauses, proposal = proposed(formula, propose)
    ln_ratios = Sampler(clauses, Options(), 0).draw(proposal, 600).ln_ratios[200:]
    return ln_z - ln_ratios[ln_ratios > -math.inf].mean()


def test_training_and_the_shipped_network_bring_draws_nearer_to_uniform_on_new_formulas(tmp_path):
    rng = np.random.default_rng(5)
    graphs = [generators.random_ksat(rng, 40, 2.5) for _ in range(40)]
    formulas = [simplify(graph, 0).reduced for graph in graphs]
    solved = [with_solutions(formula, 1.0, rng) for formula in formulas]
    data = FamilyData(solved[:10], solved[10:], epoch_steps=300)
    module = ProposalLikelihood(ProposalNetwork(initial_weights(8, 2, rng)), warmup_epochs=0.05)
    trainer = Trainer(
        accelerator="cpu", max_epochs=1, gradient_clip_val=1, default_root_dir=tmp_path, logger=False
    )
    (before,) = trainer.validate(module, datamodule=data)
    trainer.fit(module, datamodule=data)
    assert trainer.callback_metrics["val_rmse"] < before["val_rmse"]
    trained = ProposalLikelihood.load_from_checkpoint(trainer.checkpoint_callback.best_model_path).network()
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
        {"format_version": 3},
    ):
        with pytest.raises(FormatError, match="the model's"):
            ProposalNetwork.from_extras({"proposal": stored | damage})


def test_a_network_stored_in_format_1_steers_as_it_did():
    stored = json.loads((Path(__file__).parents[1] / "fixtures/proposal-1.json").read_text())
    graph = FactorGraph.from_clauses(stored["clauses"], weights={1: 0.3})
    clauses, proposal = proposed(graph, ProposalNetwork.from_extras(stored["extras"]).propose)
    assert proposal.priorities.tolist() == pytest.approx(stored["priorities"], abs=1e-4)
    traced = Sampler(clauses, Options(), 0).trace(proposal, solutions_of(clauses)[:3])
    assert traced.ln_ratios.tolist() == pytest.approx(stored["ln_ratios"], abs=1e-4)
