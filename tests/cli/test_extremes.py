"""From file to answer on graphs that strain floating point: never NaN, and no false claim."""

import itertools
import math

import numpy as np
import pytest
from oracles import enumerate_graph

from bpnn_lit.formats import write
from bpnn_lit.graph.factor_graph import FactorGraph

OPTIONS = [
    "",
    "--effort 0",
    "--method bp",
    "--method bp --simplify none",
    "--method bpnn --simplify none",
    "--method mean-field --simplify none",
    "--method sampling",
    "--method exact",
]
AGREE = np.array([[1.0, -1.0], [-1.0, 1.0]])


def spin_glass(variables, strength, seed=0):
    rng = np.random.default_rng(seed)
    pairs = [
        (pair, rng.choice([-1, 1]) * strength * AGREE) for pair in itertools.combinations(range(variables), 2)
    ]
    fields = [([variable], rng.normal(size=2)) for variable in range(variables)]
    return FactorGraph.from_tables([2] * variables, pairs + fields, log=True)


def wide_range(variables, states):
    rng = np.random.default_rng(0)
    entries = [0, 1e-300, 1e-300, 1e-150, 1, 1, 1e150, 1e300, 1e300]
    pairs = itertools.combinations(range(variables), 2)
    return FactorGraph.from_tables(
        [states] * variables,
        [(pair, rng.choice(entries, (states, states)) + np.eye(states)) for pair in pairs],
    )


def answer(bpnn, name, options, truth=None):
    outcome = bpnn("estimate", name, "--json", "--marginals", *options.split())
    (found,) = outcome.objects
    assert "error" not in found, found["error"]
    ln_z = float(found["ln_z"])
    assert ln_z < math.inf
    if found["interval"]:
        assert float(found["interval"][0]) <= ln_z <= float(found["interval"][1])
    if found["marginals"] is not None:
        assert np.abs(np.sum(found["marginals"], axis=1) - 1).max() < 1e-4
    if truth is not None and found["kind"] == "exact":
        assert ln_z == pytest.approx(truth, rel=1e-6, abs=1e-5)
    if truth is not None and found["kind"] == "lower_bound":
        assert ln_z <= truth + 1e-6 * abs(truth) + 1e-5
    return found


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    "graph", [lambda: spin_glass(7, 1e4), lambda: wide_range(5, 3)], ids=["couplings", "entries"]
)
def test_extreme_potentials(bpnn, graph, options):
    write(graph(), "model.uai")
    found = answer(bpnn, "model.uai", options, truth=enumerate_graph(graph())[0])
    assert found["ln_z"] != "-inf" and found["marginals"] is not None


@pytest.mark.parametrize(
    "graph", [lambda: spin_glass(40, 1e4), lambda: wide_range(24, 3)], ids=["couplings", "entries"]
)
def test_extreme_potentials_in_a_core_too_dense_to_solve(bpnn, graph):
    write(graph(), "model.uai")
    found = answer(bpnn, "model.uai", "")
    assert found["ln_z"] != "-inf" and found["marginals"] is not None


@pytest.mark.parametrize("options", ["", "--method bp --simplify none"])
def test_a_variable_in_100_000_factors(bpnn, tmp_path, options):
    leaves = 100_000
    clauses = "".join(f"{1 if leaf % 2 else -1} {leaf + 2} 0\n" for leaf in range(leaves))
    (tmp_path / "star.cnf").write_text(f"p cnf {leaves + 1} {leaves}\n{clauses}")
    truth = (leaves / 2 + 1) * math.log(2)
    assert answer(bpnn, "star.cnf", options, truth)["ln_z"] == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(("units", "count"), [("", 20_001), ("1 0\n", 1), ("1 0\n-20000 0\n", 0)])
def test_a_long_chain_of_implications(bpnn, tmp_path, units, count):
    chain = "".join(f"-{variable} {variable + 1} 0\n" for variable in range(1, 20_000))
    (tmp_path / "chain.cnf").write_text(f"p cnf 20000 19999\n{chain}{units}")
    truth = math.log(count) if count else -math.inf
    assert answer(bpnn, "chain.cnf", "", truth)["kind"] == "exact"
    answer(bpnn, "chain.cnf", "--method bp --simplify none", truth)


def test_belief_propagation_that_does_not_converge_says_so(bpnn):
    options, unsettled = "--method bp --simplify none", 0
    for seed in range(6):  # Frustration makes BP oscillate on about half of these.
        write(spin_glass(20, 1.0, seed), "glass.uai")
        found, table = answer(bpnn, "glass.uai", options), bpnn("estimate", "glass.uai", *options.split())
        assert found["kind"] == "estimate"
        assert ("not converge" in table.out) == ("not converge" in table.err) == (not found["converged"])
        unsettled += not found["converged"]
    assert unsettled
