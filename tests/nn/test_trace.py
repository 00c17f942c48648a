import numpy as np
import pytest
import torch
from networks import PATHS, random_model
from oracles import enumerate_graph, random_formula, random_tables, random_tree

from bpnn_lit.errors import ConfigError, GraphError, UnsupportedGraphError
from bpnn_lit.nn import belief_propagation, build, load_model
from bpnn_lit.shipped import shipped_path


def normalized(values):
    return values / values.sum()


def textbook_sweep(graph, to_factor):
    """Undamped sum-product, an edge at a time."""
    to_variable = {}
    for factor, variable in to_factor:
        scope, joint = graph.scope(factor).tolist(), np.exp(graph.ln_table(factor))
        others = [term for v in scope if v != variable for term in (to_factor[factor, v], [v])]
        to_variable[factor, variable] = normalized(np.einsum(joint, scope, *others, [variable]))

    def product(variable, without=None):
        incoming = [m for (f, v), m in to_variable.items() if v == variable and f != without]
        return normalized(np.prod([np.ones(graph.cardinalities[variable]), *incoming], axis=0))

    beliefs = [product(variable) for variable in range(graph.num_variables)]
    return to_variable, {(f, v): product(v, without=f) for f, v in to_factor}, beliefs


@pytest.mark.parametrize("kernels", PATHS)
def test_each_sweep_is_the_textbooks_in_the_graphs_own_numbering(kernels):
    graph = random_tables(np.random.default_rng(0), variables=7, max_states=4)
    edges = [(factor, int(v)) for factor in range(graph.num_factors) for v in graph.scope(factor)]
    to_factor = {(factor, v): np.ones(graph.cardinalities[v]) for factor, v in edges}
    sweeps = belief_propagation(4, 0.0, 0.0, converge=False, kernels=kernels).trace(graph)
    assert len(sweeps) == 4
    for sweep in sweeps:
        to_variable, to_factor, beliefs = textbook_sweep(graph, to_factor)
        assert list(sweep.to_variable) == list(sweep.to_factor) == edges
        for edge in edges:
            np.testing.assert_allclose(sweep.to_variable[edge], to_variable[edge], atol=1e-5)
            np.testing.assert_allclose(sweep.to_factor[edge], to_factor[edge], atol=1e-5)
        for ours, theirs in zip(sweep.beliefs, beliefs, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_on_a_tree_the_trace_stops_at_the_exact_answer():
    graph = random_tree(np.random.default_rng(1), zeros=0.1)
    ln_z, marginals = enumerate_graph(graph)
    sweeps = belief_propagation().trace(graph)
    assert len(sweeps) == belief_propagation()(graph).sweeps.item()
    assert sweeps[-1].ln_z == pytest.approx(ln_z, abs=1e-4) != sweeps[0].ln_z
    np.testing.assert_allclose(np.concatenate(sweeps[-1].beliefs), np.concatenate(marginals), atol=1e-4)


def test_a_learned_models_last_sweep_is_its_answer():
    graph = random_formula(np.random.default_rng(2), xors=1, weighted=True)
    model = random_model([graph], name="bpnn_mixed", layers=3)
    last, result = model.trace(graph)[-1], model(graph)
    assert last.ln_z == pytest.approx(result.ln_z.item(), abs=1e-5)
    np.testing.assert_allclose(np.concatenate(last.beliefs), result.marginals()[0], atol=1e-6)


def test_a_shipped_model_is_found_by_name_beside_a_folder_of_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cnf").mkdir()
    graph, model = random_formula(np.random.default_rng(3)), load_model("cnf").model
    assert torch.equal(model(graph).ln_z, load_model(shipped_path("cnf")).model([graph]).ln_z)
    assert len(model.trace(graph)[0].beliefs) == graph.num_variables


def test_what_cannot_be_traced_or_run_says_why():
    graph = random_formula(np.random.default_rng(4))
    with pytest.raises(UnsupportedGraphError, match="no sweeps"):
        build("neurosat").trace(graph)
    with pytest.raises(ConfigError, match="start must be from 0 to 1"):
        belief_propagation(starts="polarised").trace(graph, start=2)
    with pytest.raises(GraphError, match="takes a FactorGraph"):
        belief_propagation()("formula.cnf")
