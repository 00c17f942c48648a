import itertools
import math
from collections import Counter

import numpy as np
import pytest
from oracles import enumerate_graph

from bpnn_lit.domains import generators
from bpnn_lit.domains.clamps import clamped
from bpnn_lit.errors import ConfigError, LimitError
from bpnn_lit.solvers import ganak

ALL = [getattr(generators, name) for name in generators.__all__]
rng = np.random.default_rng


@pytest.mark.parametrize("generate", ALL)
def test_the_seed_decides_the_graph(generate):
    assert generate(rng(0)).digest() == generate(rng(0)).digest() != generate(rng(1)).digest()


def test_unobserved_networks_and_circuits_count_their_inputs():
    assert ganak.count(generators.dqmr(rng(0), 12, 20, observed=0)) == pytest.approx(12 * math.log(2))
    circuit = generators.circuit(rng(0), 9, 40, xors=0, xor_gates=0.3)
    assert ganak.count(circuit) == pytest.approx(9 * math.log(2))


def test_observations_can_always_be_met():
    for seed in range(15):
        assert ganak.count(generators.dqmr(rng(seed), 8, 12, 3, observed=0.9)) >= 0
        assert ganak.count(generators.grid_network(rng(seed), 3, deterministic=1)) >= 0
        assert 0 <= ganak.count(generators.circuit(rng(seed), 4, 12, xors=8, xor_gates=0.3)) < math.log(16)


def test_networks_have_the_shape_of_the_public_families():
    assert Counter(np.diff(generators.dqmr(rng(0), observed=0).scope_offsets)) == {2: 200, 5: 50}
    grid = generators.grid_network(rng(0), 10, deterministic=1)
    assert grid.num_variables == 460
    assert Counter(np.diff(grid.scope_offsets)) == {1: 1, 2: 2 * 18, 3: 4 * 81}


def test_colouring_a_complete_graph():
    assert ganak.count(generators.colouring(rng(0), 4, 3, colours=5)) == pytest.approx(
        math.log(5 * 4 * 3 * 2)
    )


def test_ksat_clauses_are_uniform_over_sets_of_distinct_variables():
    graph = generators.random_ksat(rng(0), variables=5, ratio=1000, width=3)
    counts = Counter(frozenset(scope) for scope in graph.scope_variables.reshape(5000, 3).tolist())
    assert set(counts) == set(map(frozenset, itertools.combinations(range(5), 3)))
    assert 420 < min(counts.values()) <= max(counts.values()) < 580


@pytest.mark.parametrize("attractive", [True, False])
def test_ising_grids(attractive):
    graph = generators.ising_grid(rng(0), 4, 0.1, 5, attractive)
    tables = [graph.ln_table(factor) for factor in range(graph.num_factors)]
    steps = [
        np.subtract(*np.divmod(graph.scope(factor), 4)[axis]) for factor in range(16, 40) for axis in (0, 1)
    ]
    assert (np.abs(steps).reshape(24, 2).sum(axis=1) == 1).all()
    assert len({tuple(graph.scope(factor)) for factor in range(graph.num_factors)}) == 16 + 24
    assert all(table[0] == -table[1] and abs(table[0]) < 0.1 for table in tables[:16])
    assert all((table == table[0, 0] * np.array([[1, -1], [-1, 1]])).all() for table in tables[16:])
    assert all(table[0, 0] > 0 for table in tables[16:]) == attractive


def test_block_model_links_follow_the_probabilities():
    graph = generators.block_model(rng(0), 60, (0.5, 0.3, 0.2), within=0.9, between=0.2)
    same_class = np.exp(graph.ln_tables[180::9])
    assert set(same_class.round(9)) == {0.9, 0.1}
    assert (same_class > 0.5).mean() == pytest.approx(0.38 * 0.9 + 0.62 * 0.2, abs=0.06)
    np.testing.assert_allclose(np.exp(graph.ln_table(0)), [0.5, 0.3, 0.2])


def test_both_clamps_equal_conditioning():
    graph = generators.block_model(rng(0), 4, (0.5, 0.3, 0.2))
    for node, state in itertools.product(range(4), range(3)):
        unary, every = clamped(graph, node, state, "unary"), clamped(graph, node, state, "all")
        ln_z = enumerate_graph(graph.condition({node: state}))[0]
        assert enumerate_graph(unary)[0] == pytest.approx(ln_z) == enumerate_graph(every)[0]
        assert (np.isinf(unary.ln_tables).sum(), np.isinf(every.ln_tables).sum()) == (2, 2 + 3 * 6)


@pytest.mark.parametrize(
    ("generate", "setting"),
    [
        (generators.dqmr, {"parents": 51}),
        (generators.grid_network, {"size": 2.5}),
        (generators.circuit, {"gates": "many"}),
        (generators.random_ksat, {"ratio": math.nan}),
        (generators.colouring, {"degree": 20}),
        (generators.ising_grid, {"max_coupling": -1}),
        (generators.block_model, {"priors": [0.5, 0.2]}),
    ],
)
def test_a_bad_setting_is_named(generate, setting):
    with pytest.raises(ConfigError, match=next(iter(setting))):
        generate(rng(0), **setting)


@pytest.mark.parametrize("generate", [generators.grid_network, generators.ising_grid, generators.block_model])
def test_a_huge_size_is_refused_before_it_is_built(generate):
    with pytest.raises(LimitError):
        generate(rng(0), 10**6)
