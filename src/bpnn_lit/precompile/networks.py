"""The jobs for BP and the networks, forwards and backwards."""

import numpy as np

from bpnn_lit.nn import belief_propagation, build
from bpnn_lit.nn.layer import LEARNED_PARTS
from bpnn_lit.nn.running import run_network
from bpnn_lit.nn.samples import sample_graphs
from bpnn_lit.precompile.graphs import graphs

_SWEEPS = 2  # The first starts from constant messages, and every later one is like the second.


def networks() -> None:
    samples = sample_graphs(np.random.default_rng(0))
    for graph in (*samples, graphs()["Boolean pairs"]):
        run_network(belief_propagation(_SWEEPS), [graph], beliefs=True)
    for name in LEARNED_PARTS:
        for head in ("learned", "bethe"):
            model = build(name, samples, layers=_SWEEPS, head=head)
            run_network(model.eval(), samples, beliefs=True)
            if (ln_z := model.train()(samples).ln_z).requires_grad:
                ln_z.sum().backward()
