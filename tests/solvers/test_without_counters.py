"""A machine for which the outside counters have no wheel, or on which they do not load."""

import math
import sys
import threading

import numpy as np
import pytest
from oracles import enumerate_graph, random_formula

from bpnn_lit import estimate
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.domains.labels import label
from bpnn_lit.errors import SolverTimeoutError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.solvers import ganak
from bpnn_lit.solvers.child import SolverFailedError, SolverMissingError, Workers, installed, is_installed
from bpnn_lit.solvers.exact import exact_ln_z, timed_exact_ln_z

CLAUSE, HARD = FactorGraph.from_clauses([[1, 2]]), random_ksat(np.random.default_rng(0), 600, 3.0)


@pytest.fixture(autouse=True)
def own_state(monkeypatch, tmp_path):
    monkeypatch.setenv("BPNN_CACHE_DIR", str(tmp_path / "cache"))
    yield
    installed.unloadable.clear()


def hide(monkeypatch):
    for library in ("pyganak", "pyapproxmc"):
        monkeypatch.setitem(sys.modules, library, None)


@pytest.mark.parametrize("method", ["ganak", "approxmc"])
def test_a_method_that_needs_one_says_how_to_get_it(monkeypatch, method):
    hide(monkeypatch)
    assert not is_installed(method) and is_installed("f2")
    with pytest.raises(SolverMissingError, match=f"not installed; pip install '?py{method}"):
        estimate(CLAUSE, method=method, simplify="none")
    assert estimate(CLAUSE).count == 3


def test_labels_need_no_ganak(monkeypatch):
    rng, dense = np.random.default_rng(0), random_ksat(np.random.default_rng(0), 45, 3.0)
    graphs = [random_formula(rng, 9, 12, index % 3, weighted=index % 2) for index in range(6)]
    expected = [*(enumerate_graph(graph)[0] for graph in graphs), ganak.count(dense)]
    hide(monkeypatch)
    assert [found.ln_z for found in label([*graphs, dense])] == pytest.approx(expected)
    (projected,) = label([FactorGraph.from_clauses([[1, 2], [2, 3]], shown=[1, 3])])
    assert projected.ln_z is None and "pip install" in projected.failure


def test_counting_without_it_can_be_stopped_and_its_time_out_is_not_remembered(monkeypatch, tmp_path):
    hide(monkeypatch)
    with pytest.raises(SolverTimeoutError, match=r"0\.05 s.*pip install"):
        exact_ln_z(HARD, 0.05)
    assert label([HARD], 0.05)[0].ln_z is None and not list(tmp_path.rglob("*.json"))
    workers = Workers()
    threading.Timer(0.05, workers.close).start()
    with pytest.raises(SolverFailedError, match="cancelled"):
        timed_exact_ln_z(HARD, None, workers)


def test_a_library_that_does_not_load_counts_as_missing(monkeypatch, tmp_path):
    (tmp_path / "pyganak.py").write_text("raise ImportError('GLIBC_2.34 not found')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert is_installed("ganak")
    assert label([CLAUSE])[0].ln_z == pytest.approx(math.log(3))
    with pytest.raises(SolverMissingError, match="cannot be loaded"):
        ganak.count(CLAUSE)
