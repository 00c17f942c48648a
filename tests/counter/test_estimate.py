import csv
import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from oracles import enumerate_graph, random_formula, random_tables, random_tree

from bpnn_lit import FactorGraph, estimate, read
from bpnn_lit.counter.options import Options
from bpnn_lit.domains import generators
from bpnn_lit.errors import ConfigError, GraphError, LimitError, SolverTimeoutError, UnsupportedGraphError
from bpnn_lit.estimation import result as notes
from bpnn_lit.graph.simplify import Query, simplify, simplify_for
from bpnn_lit.nn import load_model
from bpnn_lit.shipped import shipped_path
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.satisfiability import is_satisfiable


def small_graphs(seed):
    rng = np.random.default_rng(seed)
    for trial in range(12):
        yield random_tables(rng, 6, 9, zeros=0.1 * (trial % 4))
        yield random_formula(rng, 9, 8 + 2 * trial, trial % 3, 2, 4, weighted=trial % 2)
        yield generators.ising_grid(rng, 3, 0.5, 10.0 ** (trial / 2 - 3), attractive=trial % 4 > 0)


@pytest.mark.parametrize(
    ("settings", "kinds"),
    [
        ({}, {"exact"}),
        ({"method": "exact"}, {"exact"}),
        ({"method": "exact", "simplify": "none"}, {"exact"}),
        ({"method": "bp", "simplify": "none"}, {"exact", "lower_bound", "estimate"}),
    ],
)
def test_every_claim_holds_against_enumeration(settings, kinds):
    graphs = list(small_graphs(0))
    results = estimate(graphs, marginals=True, **settings)
    assert {found.kind for found in results} == kinds
    for graph, found, plain in zip(graphs, results, estimate(graphs, **settings), strict=True):
        ln_z, marginals = enumerate_graph(graph)
        assert found.ln_z == pytest.approx(plain.ln_z, abs=1e-9)
        assert found.satisfiable in (None, ln_z > -math.inf)
        if found.kind == "lower_bound":
            assert found.ln_z <= ln_z
        if found.kind == "exact":
            assert found.ln_z == pytest.approx(ln_z, abs=1e-9) and found.interval is None
            assert (found.marginals is None) == (marginals is None)
            for row, expected in zip(found.marginals or (), marginals or (), strict=True):
                np.testing.assert_allclose(row, expected, atol=1e-9)


def test_mean_field_is_a_lower_bound_with_or_without_simplifying():
    graph = generators.ising_grid(np.random.default_rng(0), 12, 1.0, 1.0, attractive=False)
    for setting in ("none", "exact"):
        found = estimate(graph, method="mean-field", simplify=setting, effort=0)
        assert found.kind == "lower_bound" and found.ln_z <= eliminate(graph).ln_z


def test_forests_are_exact_even_by_bp_without_simplifying():
    rng = np.random.default_rng(1)
    wide = FactorGraph.from_clauses([range(1, 10)], xors=[[9, 10, -11]], weights={1: 0.1, -4: 3.0})
    for graph in (wide, *(random_tree(rng, zeros=0.2) for _ in range(10))):
        found = estimate(graph, method="bp", simplify="none")
        assert (found.kind, found.ln_z) == ("exact", pytest.approx(enumerate_graph(graph)[0]))


def test_the_sat_check_agrees_with_enumeration():
    graphs = [graph.condition({0: 1, 1: 0}) for graph in small_graphs(2) if graph.is_formula]
    verdicts = [is_satisfiable(graph) for graph in graphs]
    assert verdicts == [enumerate_graph(graph)[0] > -math.inf for graph in graphs]
    assert set(verdicts) == {True, False}


@pytest.mark.parametrize("settings", [{}, {"method": "bp"}, {"method": "bp", "simplify": "none"}])
def test_an_unsatisfiable_formula_is_not_given_a_count(settings):
    graph = generators.random_ksat(np.random.default_rng(0), 110, 5.5)
    found = estimate(graph, effort=0.3, **settings)
    assert (found.ln_z, found.kind, found.satisfiable) == (-math.inf, "exact", False)


def test_a_formula_too_hard_for_the_sat_check_says_so():
    found = estimate(generators.random_ksat(np.random.default_rng(0), 600, 4.4), effort=0.1)
    assert found.satisfiable is None and notes.MAYBE_UNSATISFIABLE in found.notes


@pytest.fixture(scope="module")
def hard():
    """Formulas and tables that leave a core at a low effort."""
    rng = np.random.default_rng(7)
    formulas = [generators.random_ksat(rng, 44, 2.6) for _ in range(8)]
    return formulas + [generators.ising_grid(rng, 13, 0.5, 1.5, attractive=False) for _ in range(6)]


@pytest.mark.parametrize(("effort", "widest"), [(0, 3.0), (0.004, 1.0)])
def test_the_intervals_cover_and_the_bounds_hold(effort, widest, without_component_caching):
    rng = np.random.default_rng(7)
    graphs = [generators.random_ksat(rng, 46, 2.5) for _ in range(120)]
    graphs += [generators.ising_grid(rng, 15, 0.5, 1.5, attractive=False) for _ in range(16)]
    truths = np.array([found.ln_z for found in estimate(graphs, method="exact")])
    results = estimate(graphs, effort=effort)
    inexact = [index for index, found in enumerate(results) if found.kind == "estimate"]
    results, truths = [results[index] for index in inexact], truths[inexact]
    assert len(results) >= 120
    low, high = np.transpose([found.interval for found in results])
    assert np.mean((low <= truths) & (truths <= high)) >= 0.85 and np.median(high - low) < widest
    assert all(
        found.bounds[0] <= ln_z <= found.bounds[1] for found, ln_z in zip(results, truths, strict=True)
    )


def test_a_model_stored_without_a_proposal_counts_with_nothing_learned():
    saved = load_model(shipped_path("cnf"))
    older = saved._replace(extras={"fusion": saved.extras["fusion"]})
    graph = generators.random_ksat(np.random.default_rng(0), 90, 3.0)
    assert estimate(graph, older, effort=0.02) == estimate(graph, method="sampling", effort=0.02)


def test_large_sparse_formulas_get_an_interval_that_holds_their_count():
    cells = np.arange(1, 60 * 60 + 1).reshape(60, 60)
    pairs = np.concatenate([np.stack([cells, np.roll(cells, 1, axis)], -1).reshape(-1, 2) for axis in (0, 1)])
    found = estimate(FactorGraph.from_clauses((-pairs).tolist()), effort=0.3)
    ln_z = cells.size * math.log(1.50304808247533)  # Baxter's constant, for the independent sets of a torus.
    assert found.interval[0] < ln_z < found.interval[1] and found.ln_z == pytest.approx(ln_z, abs=1)


def test_threads_and_batching_do_not_change_the_answers(hard):
    together = estimate(hard, effort=0.004)
    assert estimate(hard, effort=0.004, threads=2) == together
    assert [estimate(graph, effort=0.004).ln_z for graph in hard] == pytest.approx(
        [r.ln_z for r in together], abs=1e-3
    )


def test_approximate_marginals_are_close_and_say_what_they_are(hard):
    found = estimate(hard[-1], effort=0, marginals=True)
    assert notes.APPROXIMATE_MARGINALS in found.notes
    np.testing.assert_allclose(found.marginals, eliminate(hard[-1], marginals=True).marginals, atol=0.15)


@pytest.mark.parametrize("method", ["bpnn", "exact"])
def test_marginals_of_a_formula_too_wide_for_tables_come_from_clamping(method):
    pairs = list(itertools.combinations(range(1, 31), 2))[::2]
    gates = [c for y, (a, b) in enumerate(pairs, 31) for c in ([-y, a], [-y, b], [y, -a, -b])]
    found = estimate(
        FactorGraph.from_clauses(gates),
        method=method,
        marginals=True,
        effort=0.001 if method == "exact" else 0.4,
    )
    assert found.kind == "exact" and not found.notes
    np.testing.assert_allclose(found.marginals, [[0.5, 0.5]] * 30 + [[0.75, 0.25]] * len(pairs))


def test_an_unfamiliar_core_on_which_nothing_is_sampled_gets_bp_and_only_its_bounds_as_an_interval():
    rng = np.random.default_rng(0)
    tables = [(pair, rng.random((300, 300))) for pair in itertools.combinations(range(5), 2)]
    found = estimate(FactorGraph.from_tables([300] * 5, tables), effort=0)
    assert (found.method, found.interval) == ("bp", found.bounds) and notes.NOT_SAMPLED in found.notes
    assert found.ln_z == pytest.approx(5 * math.log(300) - 10 * math.log(2), abs=0.05)


def test_exact_falls_back_to_ganak_and_keeps_to_its_time():
    rng = np.random.default_rng(0)
    graph = generators.random_ksat(rng, 44, 3.5)
    found = estimate(graph, method="exact", effort=0)
    assert (found.method, found.ln_z) == ("ganak", pytest.approx(ganak.count(graph)))
    with pytest.raises(SolverTimeoutError):
        estimate(generators.random_ksat(rng, 300, 3.0), method="exact", timeout=0.2)


@pytest.mark.parametrize("method", ["exact", "ganak"])
def test_a_time_out_quotes_the_limit_that_was_set(method):
    graph = generators.random_ksat(np.random.default_rng(0), 300, 3.0)
    with pytest.raises(SolverTimeoutError):  # Loading kernels would leave Ganak no time to be called in.
        estimate(graph, method=method, effort=0, timeout=0.01)
    with pytest.raises(SolverTimeoutError, match=r"^Ganak did not finish in 0\.7 s$"):
        estimate(graph, method=method, effort=0, timeout=0.7)


def test_one_graph_failing_leaves_the_others_their_answers():
    easy, wide = FactorGraph.from_clauses([[1, 2]]), generators.ising_grid(np.random.default_rng(0), 40)
    first, second = estimate([wide, easy], method="exact", return_errors=True)
    assert isinstance(first, LimitError) and second.ln_z == pytest.approx(math.log(3))
    with pytest.raises(UnsupportedGraphError):
        estimate([wide, easy], method="f2")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "guess"}, "method"),
        ({"simplify": True}, "simplify"),
        ({"effort": -1}, "effort"),
        ({"effort": math.nan}, "effort"),
        ({"timeout": 0}, "timeout"),
        ({"tolerance": -1}, "tolerance"),
        ({"stop": True}, "stop"),
        ({"threads": 1.5}, "threads"),
        ({"method": "bp", "model": "cnf"}, "takes no model"),
        ({"method": "f2", "marginals": True}, "no marginals"),
        ({"method": "sampling", "simplify": "none"}, "simplified cores"),
        ({"model": 3}, "model must be"),
    ],
)
def test_a_bad_setting_is_named_before_any_graph_is_looked_at(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        estimate([], **settings)


def test_a_path_is_not_a_graph():
    with pytest.raises(GraphError, match="`read` opens a file"):
        estimate("formula.cnf")


def test_torch_is_not_imported_for_a_graph_that_elimination_or_sampling_answers():
    code = (
        "import sys, numpy; from bpnn_lit import FactorGraph, estimate;"
        "rng = numpy.random.default_rng(0);"
        "rows = [((rng.permutation(90)[:3] + 1) * rng.choice([-1, 1], 3)).tolist() for _ in range(270)];"
        "assert estimate(FactorGraph.from_clauses(rows), effort=0.1).kind == 'estimate';"
        "estimate(FactorGraph.from_clauses([[1, 2], [2, 3], [3, 1]]));"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def rows(folder, name="manifest.csv"):
    with (folder / name).open() as stream:
        return list(csv.DictReader(stream))


def test_bp_matches_libdai(shared):
    for row in rows(folder := shared / "data/fg"):
        graph = read(folder / row["path"])
        assert estimate(graph, method="bp", simplify="none").ln_z == pytest.approx(
            float(row["bp_ln_z"]), abs=1e-4
        )
        assert estimate(graph).ln_z == pytest.approx(float(row["ln_z"]), abs=1e-7)


def test_exact_matches_the_published_answers(shared):
    sat, uai = shared / "data/sat", shared / "data/uai"
    chosen = [(sat, row) for row in rows(sat)[::25] + rows(sat, "weighted.csv")[::4]]
    for folder, row in chosen + [(uai, row) for row in rows(uai)[1::7]]:
        found = estimate(read(folder / row["path"], task=row.get("task")), method="exact")
        assert found.ln_z == pytest.approx(float(row["ln_z"]), abs=1e-6), row["path"]


@pytest.mark.parametrize("method", ["bpnn", "sampling"])
def test_dense_tables_within_the_budget_are_left_to_the_elimination_stage_and_stay_exact(method):
    graph = generators.block_model(np.random.default_rng(0), 24, within=0.9, between=0.8)
    handed_over = simplify_for(Query.LN_Z, graph, densest=Options.densest_order)
    assert handed_over.ln_z is None and handed_over.is_affordable
    found = estimate(graph, method=method, tolerance=100.0)
    assert found.kind == "exact" and found.ln_z == pytest.approx(simplify(graph).ln_z, abs=1e-9)
