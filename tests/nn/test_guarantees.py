"""What holds for BPNNs whatever their weights."""

import numpy as np
import pytest
import torch
from networks import LAYERS, PATHS, infer, ln_z, random_model
from oracles import enumerate_graph, random_formula, random_tables, random_tree

from bpnn_lit.errors import UnsupportedGraphError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.kernels import select_kernels
from bpnn_lit.nn import Architecture, belief_propagation
from bpnn_lit.nn.layer import initial_state
from bpnn_lit.nn.registry import build_for

INVARIANCES = ["none", "permutation", "pooled"]
ITERATED = dict(name="bpnn_d", tied=True, converge=True, max_sweeps=600)


def assorted(seed=0):
    rng = np.random.default_rng(seed)
    return [random_tables(rng, zeros=0.05), random_formula(rng, clauses=8, xors=1), random_tree(rng)]


def attractive_grid(rng, side=3, coupling=1.5):
    pairs = [(v, v + 1) for v in range(side**2) if (v + 1) % side] + [
        (v, v + side) for v in range(side**2 - side)
    ]
    factors = [(pair, rng.uniform(0, coupling) * np.array([[1, -1], [-1, 1]])) for pair in pairs]
    factors += [((v,), rng.uniform(-0.3, 0.3) * np.array([-1, 1])) for v in range(side**2)]
    return FactorGraph.from_tables([2] * side**2, factors, log=True)


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("invariance", INVARIANCES)
def test_an_untrained_model_is_bp(name, invariance):
    graphs = assorted()
    model = random_model(graphs, scale=0.0, name=name, invariance=invariance, head="learned", layers=4)
    np.testing.assert_allclose(
        ln_z(model, graphs), ln_z(belief_propagation(4, converge=False), graphs), atol=2e-5
    )


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("invariance", INVARIANCES)
def test_a_graph_gives_the_same_answer_alone_and_in_a_batch(name, invariance):
    graphs = [*assorted(), FactorGraph.from_clauses([], 2)]
    model = random_model(
        graphs, name=name, invariance=invariance, head="learned", layers=3, starts="polarised"
    )
    np.testing.assert_allclose(ln_z(model, graphs), [ln_z(model, [graph])[0] for graph in graphs], atol=1e-4)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("name", ["bp", *LAYERS])
def test_a_clause_equals_its_table(path, name):
    formula = random_formula(np.random.default_rng(1), clauses=7, xors=2, min_width=1, max_width=6)
    factors = [(formula.scope(factor), formula.ln_table(factor)) for factor in range(formula.num_factors)]
    graphs = [formula, FactorGraph.from_tables(formula.cardinalities, factors, log=True)]
    as_clauses, as_tables = ln_z(random_model(graphs, path, name=name, head="learned"), graphs)
    assert np.isfinite(as_clauses)
    assert as_clauses == pytest.approx(as_tables, abs=1e-4)


@pytest.mark.parametrize("invariance", ["permutation", "pooled"])
@pytest.mark.parametrize("seed", range(3))
def test_bpnn_d_keeps_bps_fixed_points_and_moves_from_anywhere_else(invariance, seed):
    graphs = [attractive_grid(np.random.default_rng(seed)), assorted(seed)[0]]
    plain = belief_propagation(kernels="torch").double()
    learned = random_model(graphs, "torch", seed, 2.0, invariance=invariance, **ITERATED).double()
    batch, kernels = plain.collate(graphs), select_kernels("torch", torch.device("cpu"))

    def movement(model, state):
        return (
            (model.layers[0](kernels, batch, state).to_variable - state.to_variable)
            .nan_to_num(0.0)
            .abs()
            .max()
        )

    state = initial_state(batch)
    with torch.no_grad():
        for sweep in range(300):
            state = plain.layers[0](kernels, batch, state)
            if sweep in (3, 10, 30):
                assert movement(learned, state) > movement(plain, state) / 100 > 0
        assert movement(plain, state) < 1e-9
        assert movement(learned, state) < 1e-8


@pytest.mark.parametrize("path", PATHS)
def test_bpnn_d_is_exact_on_trees_unless_it_counts_twice(path):
    rng = np.random.default_rng(2)
    trees = [random_tree(rng, zeros=0.15) for _ in range(12)]
    truths = np.array([enumerate_graph(tree)[0] for tree in trees])
    result = infer(random_model(trees, path, scale=0.2, invariance="permutation", **ITERATED), trees)
    assert result.converged.all()
    np.testing.assert_allclose(result.ln_z, truths, atol=1e-4)
    doubled = ln_z(
        random_model(trees, path, double_counting="allow", **{**ITERATED, "max_sweeps": 50}), trees
    )
    finite = np.isfinite(truths)
    assert (np.abs(doubled[finite] - truths[finite]) > 0.05).all()


@pytest.mark.parametrize("seed", range(3))
def test_converged_bpnn_d_stays_below_ln_z_on_attractive_grids(seed):
    rng = np.random.default_rng(seed)
    grids = [attractive_grid(rng) for _ in range(10)]
    result = infer(random_model(grids, seed=seed, scale=0.2, invariance="permutation", **ITERATED), grids)
    truths = torch.tensor([enumerate_graph(grid)[0] for grid in grids])
    assert result.converged.sum() >= 8
    assert (result.ln_z <= truths)[result.converged].all()


def test_depth_is_random_in_training_alone():
    graphs = assorted()
    model = random_model(graphs, tied=True, layers=9, min_layers=2, head="learned")
    assert {int(infer(model, graphs).sweeps[0]) for _ in range(5)} == {9}
    assert {int(infer(model.train(), graphs).sweeps[0]) for _ in range(60)} == set(range(2, 10))


def test_tied_layers_share_their_weights():
    tied, untied = (random_model(assorted(), layers=4, tied=tied) for tied in (True, False))
    assert 4 * len(list(tied.parameters())) == len(list(untied.parameters()))


@pytest.mark.parametrize("invariance", ["none", "permutation"])
def test_whole_table_models_point_to_pooled_past_five_variables(invariance):
    narrow, wide = (FactorGraph.from_clauses([range(1, width + 1)]) for width in (3, 6))
    with pytest.raises(UnsupportedGraphError, match="invariance=pooled"):
        build_for(Architecture(head="learned", invariance=invariance), [wide])
    with pytest.raises(UnsupportedGraphError, match="invariance=pooled"):
        random_model([narrow], head="learned", invariance=invariance).collate([wide])


@pytest.mark.parametrize(("name", "reason"), [("gin", "at most 2 variables"), ("neurosat", "clauses alone")])
def test_baselines_say_why_they_cannot_run(name, reason):
    with pytest.raises(UnsupportedGraphError, match=reason):
        build_for(Architecture(name=name), assorted())


def test_the_residual_falls_as_messages_settle_and_reaches_the_weights():
    graphs = [random_tree(np.random.default_rng(0))]
    early, late = (random_model(graphs, tied=True, layers=depth, scale=0.1) for depth in (2, 15))
    residual = early(early.collate(graphs)).ln_squared_residual()
    assert infer(late, graphs).ln_squared_residual() < residual - 5
    residual.sum().backward()
    assert early.layers[0].damping.mlp.gains.grad.abs().max() > 0
