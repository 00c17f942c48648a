"""Models with random weights, and shorthand for running them."""

import torch

from bpnn_lit.nn import Architecture, build_model

LAYERS = ["bpnn_d", "bpnn_message", "bpnn_belief", "bpnn_mixed"]
PATHS = ["compiled", "torch"]


def random_model(graphs, kernels="auto", seed=0, scale=0.3, **settings):
    torch.manual_seed(seed)
    model = build_model(Architecture(**settings).sized_for(graphs), kernels)
    with torch.no_grad():
        for weights in model.parameters():
            weights += scale * torch.randn_like(weights)
    return model.eval()


@torch.no_grad()
def infer(model, graphs):
    return model(model.collate(graphs))


def ln_z(model, graphs):
    return infer(model, graphs).ln_z.numpy()
