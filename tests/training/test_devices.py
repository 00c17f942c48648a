"""No GPU is needed to catch a tensor on the wrong device: torch's `meta` device stands in for another."""

import numpy as np
import pytest
import torch
from oracles import random_formula, random_tables
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from bpnn_lit.domains.batching import ScoringSteps, cut_into_batches
from bpnn_lit.domains.example import Example
from bpnn_lit.nn import Architecture, build_model

META = torch.device("meta")

ARCHITECTURES = [
    {"name": "bp", "converge": True, "max_sweeps": 3, "starts": "polarised"},
    {"name": "bpnn_d", "head": "learned", "invariance": "pooled"},
    {"name": "bpnn_d", "tied": True, "min_layers": 1, "converge": True, "max_sweeps": 3},
    {"name": "bpnn_message", "head": "learned", "invariance": "none", "double_counting": "allow"},
    {"name": "bpnn_belief", "invariance": "pooled"},
    {"name": "bpnn_mixed", "head": "learned", "invariance": "permutation"},
    {"name": "gin"},
    {"name": "neurosat"},
]


class OneDevice(TorchDispatchMode):
    """Stricter than `meta` itself, which lets some CPU tensors in. As on a GPU, CPU scalars may mix."""

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        tensors = [leaf for leaf in tree_leaves((arguments, keywords)) if isinstance(leaf, torch.Tensor)]
        assert len({tensor.device for tensor in tensors if tensor.dim()}) <= 1, f"{operation} mixes devices"
        return operation(*arguments, **(keywords or {}))


def examples(graphs):
    return [Example(graph, 0.0, str(index), "", "train") for index, graph in enumerate(graphs)]


def test_the_check_catches_a_stray_tensor():
    with OneDevice(), pytest.raises(AssertionError, match="mixes devices"):
        torch.ones(3, device=META)[torch.arange(2)]


@pytest.mark.parametrize(
    "settings", ARCHITECTURES, ids=lambda settings: "-".join(map(str, settings.values()))
)
def test_the_torch_path_stays_on_the_models_device(settings):
    rng = np.random.default_rng(0)
    graphs = [random_formula(rng)]
    if settings["name"] == "gin":
        graphs = [random_tables(rng, max_arity=2, zeros=0.1)]
    elif settings["name"] != "neurosat":
        graphs += [random_formula(rng, xors=2), random_tables(rng, zeros=0.1)]
    model = build_model(Architecture(layers=2, **settings).sized_for(graphs)).to(META)
    (step,) = ScoringSteps([examples(graphs)])
    step = step.to(META)
    batch = step.collated(model)
    with OneDevice():
        errors = model.train()(batch).ln_z - step.ln_z
        if settings["name"] != "bp":
            errors.sum().backward()
        result = model.eval()(batch)
    assert {errors.device, result.ln_z.device, result.converged.device} == {META}


def test_batches_keep_to_both_bounds_and_lose_no_graph():
    rng = np.random.default_rng(0)
    sizes = [1, 1, 1, 1, 9, 2, 3, 1]
    graphs = [random_formula(rng, clauses=size, min_width=2, max_width=2) for size in sizes]
    batches = cut_into_batches(examples(graphs), size=3, max_edges=10)
    assert ["".join(example.name for example in batch) for batch in batches] == ["012", "3", "4", "56", "7"]


@pytest.mark.parametrize("world_size", [2, 3, 8])
def test_every_process_takes_every_step_and_each_graph_counts_once(world_size):
    rng = np.random.default_rng(0)
    batches = cut_into_batches(examples([random_formula(rng) for _ in range(7)]), size=3, max_edges=10**6)
    ranks = [list(ScoringSteps(batches, rank, world_size)) for rank in range(world_size)]
    assert {len(steps) for steps in ranks} == {3}
    counted = [step.names[place] for steps in ranks for step in steps for place in step.places]
    assert sorted(counted) == list("0123456")
