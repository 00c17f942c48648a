"""The compiled path against the torch reference, and both against finite differences."""

import numpy as np
import pytest
import torch
from networks import LAYERS, PATHS, infer, random_model
from oracles import random_formula, random_ln_table, random_tables

from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.kernels import segments, select_kernels
from bpnn_lit.kernels.log_space import normalize
from bpnn_lit.nn import belief_propagation

CPU = torch.device("cpu")


def assorted(seed, zeros=0.08):
    rng = np.random.default_rng(seed)
    return [
        random_tables(rng, max_states=3, zeros=zeros),
        random_tables(rng, max_states=2, max_arity=2, zeros=zeros),
        random_formula(rng, clauses=7, xors=2, max_width=5, weighted=True).condition({0: 1}),
        FactorGraph.from_clauses([[1], [-1, 2, 3], [-2, -3, 4]], 5, xors=[[-5]]),
    ]


def weight_gradients(model, graphs):
    model.zero_grad()
    ln_z = model(model.collate(graphs)).ln_z
    ln_z[ln_z.isfinite()].sum().backward()
    return ln_z.detach(), torch.cat([w.grad.flatten() for w in model.parameters() if w.grad is not None])


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("invariance", ["none", "permutation", "pooled"])
@pytest.mark.parametrize("double_counting", ["avoid", "allow"])
def test_paths_agree_in_values_and_gradients(name, invariance, double_counting):
    graphs = assorted(1)
    settings = dict(
        name=name, invariance=invariance, double_counting=double_counting, head="learned", layers=3
    )
    (ours, our_slopes), (reference, slopes) = (
        weight_gradients(random_model(graphs, path, **settings), graphs) for path in PATHS
    )
    assert reference.isfinite().all() and slopes.abs().max() > 0.01
    torch.testing.assert_close(ours, reference, atol=1e-4, rtol=1e-5)
    torch.testing.assert_close(our_slopes, slopes, atol=2e-4 * slopes.abs().max(), rtol=1e-3)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("name", ["bpnn_d", "bpnn_message", "bpnn_mixed"])
@pytest.mark.parametrize("invariance", ["permutation", "pooled"])
def test_gradients_match_finite_differences(path, name, invariance):
    graphs = assorted(1)
    settings = dict(name=name, invariance=invariance, head="learned", layers=3, starts="polarised")
    # Differences need float64, which only the torch path is compiled for here; the slopes are float32.
    _, slopes = weight_gradients(model := random_model(graphs, path, **settings), graphs)
    exact = random_model(graphs, "torch", **settings).double()
    used = [w for w, own in zip(exact.parameters(), model.parameters(), strict=True) if own.grad is not None]
    start = torch.nn.utils.parameters_to_vector(used).detach()
    for _ in range(2):
        direction, ends = torch.randn_like(start), []
        for step in (1e-7, -1e-7):
            torch.nn.utils.vector_to_parameters(start + step * direction, used)
            ends.append(float(infer(exact, graphs).ln_z.sum()))
        assert float(slopes.double() @ direction) == pytest.approx(
            (ends[0] - ends[1]) / 2e-7, rel=2e-3, abs=1e-3
        )


def test_paths_agree_on_runs_longer_than_the_compiled_chunks():
    graphs = [random_formula(np.random.default_rng(0), variables=900, clauses=700, xors=600, min_width=3)]
    (ours, our_slopes), (reference, slopes) = (
        weight_gradients(random_model(graphs, path, name="bpnn_message", layers=3), graphs) for path in PATHS
    )
    torch.testing.assert_close(ours, reference, atol=1e-3, rtol=0)
    torch.testing.assert_close(our_slopes, slopes, atol=1e-4 * slopes.abs().max(), rtol=1e-3)


@pytest.mark.parametrize(("inputs", "units"), [(1, 1), (2, 3), (3, 4), (5, 7), (8, 2)])
def test_the_mlp_agrees_at_sizes_that_do_not_fill_its_blocks(inputs, units):
    torch.manual_seed(0)
    shapes = (inputs, 1030), (units, inputs), (units,), (1, units), (1, 1)
    given, slopes, found = [torch.randn(shape, requires_grad=True) for shape in shapes], torch.randn(1030), []
    for path in PATHS:
        result = select_kernels(path, CPU).correction(given[0], given[1:])
        found.append([result, *torch.autograd.grad(result @ slopes, given)])
    torch.testing.assert_close(*found, atol=1e-3, rtol=1e-4)


def test_residuals_agree_on_runs_longer_than_the_compiled_chunks():
    torch.manual_seed(0)
    batch = Batch.from_graphs(assorted(2) * 600)
    assert min(block.edges for block in batch.blocks.values() if block.states > 1) > 2048
    previous, update = (
        torch.cat([normalize(20 * torch.randn(b.states, b.edges)).flatten() for b in batch.blocks.values()])
        for _ in range(2)
    )
    torch.testing.assert_close(
        *(select_kernels(path, CPU).residuals(batch, previous, update) for path in PATHS)
    )


@pytest.mark.parametrize("scale", [1.0, 30.0, 1e4])
def test_factor_messages_agree_at_every_scale(scale):
    """Large scales send tables to the log-space fallback, and must not turn small values into zeros."""
    torch.manual_seed(0)
    batch = Batch.from_graphs(assorted(2, zeros=0.2))
    blocks = [normalize(scale * torch.randn(b.states, b.edges)).flatten() for b in batch.blocks.values()]
    ours, reference = (
        select_kernels(path, CPU).factor_to_variable(batch, torch.cat(blocks), scale * batch.ln_tables)
        for path in PATHS
    )
    torch.testing.assert_close(ours, reference, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("scale", [1.0, 300.0])
@pytest.mark.parametrize("zeros", [0.0, 0.3])
def test_tables_of_three_booleans_agree_in_messages_and_gradients(scale, zeros):
    """They have a kernel of their own, and here no other table needs the general one."""
    rng = np.random.default_rng(0)
    tables = [(rng.choice(9, 3, replace=False), random_ln_table(rng, (2, 2, 2), zeros)) for _ in range(37)]
    batch = Batch.from_graphs([FactorGraph.from_tables([2] * 9, tables, log=True)], dtype=torch.float64)
    messages, slopes = torch.from_numpy(rng.normal(size=(2, 2, 3 * 37)))
    found = []
    for path in PATHS:
        inputs = [(scale * part).requires_grad_() for part in (messages.flatten(), batch.ln_tables)]
        update = select_kernels(path, CPU).factor_to_variable(batch, *inputs)
        total = (update * slopes.flatten())[update.isfinite()].sum()
        found.append([update, *torch.autograd.grad(total, inputs)])
    torch.testing.assert_close(*found)


def test_paths_agree_on_convergence():
    ours, reference = (infer(belief_propagation(kernels=path), assorted(3)) for path in PATHS)
    assert ours.converged.any()
    assert ours.converged.tolist() == reference.converged.tolist()
    assert (ours.sweeps - reference.sweeps).abs().max() <= 1
    torch.testing.assert_close(ours.residuals[:5], reference.residuals[:5], atol=1e-5, rtol=1e-4)


def test_segment_sums_match_a_loop():
    """Runs through torch-scatter when that is installed."""
    values, index = torch.arange(12.0).view(2, 6), torch.tensor([3, 0, 3, 1, 0, 3], dtype=torch.int32)
    expected = torch.stack([values[:, index == segment].sum(1) for segment in range(5)], 1)
    assert torch.equal(segments.segment_sum(values, index, 5), expected)
    assert torch.equal(segments.segment_sum(values.T, index, 5, dim=0), expected.T)


def test_bad_choices_are_refused():
    with pytest.raises(ConfigError, match="'fast'"):
        select_kernels("fast", CPU)
    with pytest.raises(ConfigError, match="CPU only"):
        select_kernels("compiled", torch.device("cuda"))
