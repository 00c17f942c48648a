"""The fused loop for Boolean pairs, against the torch path's sweeps."""

import numpy as np
import pytest
import torch
from networks import PATHS, infer

from bpnn_lit.domains.generators import ising_grid
from bpnn_lit.graph.batch import Batch
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.kernels.compiled.layout import pairwise_layout
from bpnn_lit.nn import belief_propagation


def uneven(rng, scale, priors=True):
    """Tables that are not symmetric, so that a swapped axis would show."""
    tables = [(rng.choice(12, 2, replace=False).tolist(), rng.normal(0, scale, (2, 2))) for _ in range(14)]
    tables += [([v], rng.normal(0, scale, 2)) for v in range(9 if priors else 0)]
    return FactorGraph.from_tables([2] * 13, tables, log=True)


@pytest.mark.parametrize("priors", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"max_sweeps": 12},
        {"max_sweeps": 7, "converge": False, "starts": "polarised", "variable_damping": 0.0},
        {"max_sweeps": 1, "converge": False},
    ],
)
def test_the_paths_agree(settings, priors):
    rng = np.random.default_rng(0)
    graphs = [uneven(rng, scale, priors) for scale in (0.01, 0.5, 2.0)] + [FactorGraph.from_tables([2], [])]
    assert pairwise_layout(Batch.from_graphs(graphs)) is not None
    ours, reference = (infer(belief_propagation(kernels=path, **settings), graphs) for path in PATHS)
    torch.testing.assert_close(ours.ln_z, reference.ln_z, atol=1e-4, rtol=0)
    np.testing.assert_allclose(np.hstack(ours.marginals()), np.hstack(reference.marginals()), atol=1e-4)
    assert ours.converged.tolist() == reference.converged.tolist()
    assert (ours.sweeps - reference.sweeps).abs().max() <= 1
    torch.testing.assert_close(ours.residuals[:7], reference.residuals[:7], atol=1e-5, rtol=1e-4)


def test_strong_couplings_on_a_chain_are_exact():
    rng = np.random.default_rng(1)
    tables = [([v, v + 1], rng.normal(0, 60, (2, 2))) for v in range(8)]
    ends = np.zeros(2)
    for _, table in tables:
        ends = np.logaddexp.reduce(ends[:, None] + table)
    found = infer(belief_propagation(), [FactorGraph.from_tables([2] * 9, tables, log=True)])
    assert found.converged.all() and float(found.ln_z) == pytest.approx(np.logaddexp(*ends), abs=1e-3)


def test_a_graph_gets_the_same_answer_in_any_batch():
    rng = np.random.default_rng(2)
    graphs = [ising_grid(rng, 5, 0.3, coupling) for coupling in (0.1, 0.6, 3.0)]
    together = infer(belief_propagation(), graphs)
    assert len(set(together.sweeps.tolist())) == 3
    alone = [float(infer(belief_propagation(), [graph]).ln_z) for graph in graphs]
    assert together.ln_z.tolist() == pytest.approx(alone, abs=1e-5)


@pytest.mark.parametrize(
    "graph",
    [
        FactorGraph.from_tables([2, 2], [([0, 1], np.eye(2))]),
        FactorGraph.from_tables([2, 2], [([0, 1], -1e7 * np.eye(2))], log=True),
        FactorGraph.from_tables([2, 3], [([0, 1], np.ones((2, 3)))]),
        FactorGraph.from_tables([2], [([0], np.ones(2))]),
        FactorGraph.from_clauses([[1, 2]]),
    ],
)
def test_other_graphs_are_left_to_the_general_kernels(graph):
    assert pairwise_layout(Batch.from_graphs([graph])) is None
