"""Layers, heads and networks from outside the package, and the checks that users run on them."""

import importlib
import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from networks import LAYERS, PATHS
from oracles import enumerate_graph
from safetensors.numpy import save_file
from torch import nn

from bpnn_lit.errors import BPNNError, ConfigError
from bpnn_lit.nn import Messages, build, load_model, save_model
from bpnn_lit.nn.checks import check_batching, check_gradients, check_symmetry
from bpnn_lit.nn.samples import isomorphic, sample_graphs

EXAMPLE = Path(__file__).parents[2] / "examples/attention"
ATTENTION = {"_target_": "attention.AttentionLayer"}
GRAPHS = sample_graphs(np.random.default_rng(1))
CHECKS = [check_symmetry, check_batching, check_gradients]


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])
    monkeypatch.delenv("BPNN_IMPORT", raising=False)
    yield
    sys.modules.pop("attention", None)


class Tempered(nn.Module):
    """BP with a learned power on its messages, and a fault if one is asked for."""

    def __init__(self, fault=None):
        super().__init__()
        self.fault, self.gain = fault, nn.Parameter(torch.zeros(()))

    def forward(self, graph, messages):
        update = graph.factor_to_variable(messages.to_factor)
        feature = update.exp().square().sum(1)
        if self.fault == "order":
            feature = (update.exp()[:, 0] > 0) * graph.edge_variable % 2
        if self.fault == "batch":
            feature = feature - feature.mean()
        gain = (self.gain + self.gain.detach()) / 2 if self.fault == "detached" else self.gain
        powers = 1 + gain * feature
        update = update * powers[:, None] if self.fault == "zeros" else graph.scale(update, powers)
        if self.fault == "shape":
            update = update[1:]
        return Messages(graph.variable_to_factor(update), update)


class PerVariable(nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = nn.Parameter(torch.zeros(()))

    def forward(self, graph, trajectory):
        certainty = graph.ln_beliefs(trajectory[-1].to_variable).exp().square().sum(1)
        return self.gain * graph.sum(certainty, graph.variable_graph, graph.num_graphs)


class CountsEdges(nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = nn.Parameter(torch.ones(()))

    def forward(self, graph):
        return self.gain * graph.sum(graph.degrees, graph.variable_graph, graph.num_graphs)


def tempered(fault=None):
    return build("mine", layer={"_target_": "mine.Tempered", "fault": fault}, layers=2, head="bethe")


@pytest.mark.parametrize("relabel_states", [False, True])
def test_an_isomorphic_graph_differs_and_has_the_same_z(relabel_states):
    for graph in GRAPHS:
        twin = isomorphic(graph, np.random.default_rng(0), relabel_states)
        assert twin.digest() != graph.digest()
        assert -math.inf < enumerate_graph(twin)[0] == pytest.approx(enumerate_graph(graph)[0])


@pytest.mark.parametrize("kernels", PATHS)
def test_the_untrained_example_is_bp(kernels):
    ours = build("attention", layer=ATTENTION, head="bethe", kernels=kernels)(GRAPHS)
    plain = build("bp", converge=False, damping=0.3, variable_damping=0.0)(GRAPHS)
    torch.testing.assert_close(ours.ln_z, plain.ln_z, rtol=0, atol=1e-4)
    np.testing.assert_allclose(np.concatenate(ours.marginals()), np.concatenate(plain.marginals()), atol=1e-4)


def test_an_outside_layer_has_the_same_gradients_on_both_paths():
    gradients = []
    for kernels in PATHS:
        torch.manual_seed(0)
        model = build("attention", layer=ATTENTION, layers=3, kernels=kernels)
        model(GRAPHS).ln_z.sum().backward()
        gradients.append(torch.cat([w.grad.flatten() for w in model.layers[:2].parameters()]))
    assert gradients[0].abs().max() > 1e-3
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *((name, {}) for name in (*LAYERS, "gin", "neurosat")),
        ("attention", {"layer": ATTENTION}),
        ("mine", {"layer": {"_target_": "mine.Tempered"}, "min_layers": 1, "tied": True}),
        ("bpnn_d", {"head": {"_target_": "mine.PerVariable"}}),
        ("mine", {"network": {"_target_": "mine.CountsEdges"}}),
    ],
)
def test_sound_models_pass_the_checks_and_are_left_as_they_were(name, settings):
    model = build(name, layers=2, max_arity=4, max_states=4, **settings)
    before = {key: weight.clone() for key, weight in model.state_dict().items()}
    for check in CHECKS:
        check(model)
    torch.testing.assert_close(dict(model.state_dict()), before, rtol=0, atol=0)


@pytest.mark.parametrize(
    ("fault", "check", "message"),
    [
        ("order", check_symmetry, "reordered"),
        ("batch", check_batching, "in a batch"),
        ("detached", check_gradients, "gain: its gradient gives"),
        ("zeros", check_gradients, "gain: its gradient gives a slope of nan"),
    ],
)
def test_each_check_catches_its_fault(fault, check, message):
    with pytest.raises(AssertionError, match=message):
        check(tempered(fault))


def test_the_labels_of_states_are_checked_when_asked():
    check_symmetry(build("attention", layer=ATTENTION, layers=2), relabel_states=True)
    with pytest.raises(AssertionError, match="reordered"):
        check_symmetry(build("bpnn_message", GRAPHS, invariance="permutation"), relabel_states=True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layer": {"_target_": "nowhere.Layer"}}, "cannot find nowhere.Layer"),
        ({"layer": {"_target_": "math.sqrt"}}, "not a subclass"),
        ({"layer": {"_target_": "mine.Tempered", "width": 3}}, "width"),
        ({"layer": {"_target_": "mine.CountsEdges"}}, r"forward\(self, graph, messages\)"),
        ({"layer": {"_target_": "mine.Tempered", "fault": "shape"}}, r"\[edges, states\]"),
    ],
)
def test_a_module_that_does_not_fit_is_named(settings, message):
    with pytest.raises(ConfigError, match=message):
        build("mine", **settings)(GRAPHS)


def test_a_model_file_loads_once_its_code_is_imported_or_named(tmp_path, monkeypatch):
    model = build("attention", layer=importlib.import_module("attention").AttentionLayer).eval()
    nn.init.normal_(model.layers[0].module.score.weight)
    save_model(tmp_path / "model", model)
    assert torch.equal(load_model(tmp_path / "model").model(GRAPHS).ln_z, model(GRAPHS).ln_z)
    del sys.modules["attention"]
    with pytest.raises(BPNNError, match=r"attention.AttentionLayer.*BPNN_IMPORT"):
        load_model(tmp_path / "model")
    assert "attention" not in sys.modules
    monkeypatch.setenv("BPNN_IMPORT", str(EXAMPLE / "attention.py"))
    assert torch.equal(load_model(tmp_path / "model").model(GRAPHS).ln_z, model(GRAPHS).ln_z)


@pytest.mark.parametrize("target", ["stranger.Layer", "os.mkdir", "logging.FileHandler", "torch.nn.Linear"])
def test_a_strangers_file_runs_nothing(tmp_path, monkeypatch, target):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("stranger.py").write_text("open('ran', 'w')")
    layer = {"_target_": target, "path" if target == "os.mkdir" else "filename": "ran"}
    metadata = {"format_version": "2", "simplify": "none", "extras": "{}"}
    save_file({}, "model", metadata | {"architecture": json.dumps({"layer": layer})})
    with pytest.raises(BPNNError, match=target):
        load_model("model")
    assert not Path("ran").exists()
