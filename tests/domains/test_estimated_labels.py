"""Labels that the counter estimates, from the manifest and the cache to a run's scores."""

import csv
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from bpnn_lit import estimation
from bpnn_lit.cli import main
from bpnn_lit.domains import labels
from bpnn_lit.domains.files import FilesDomain
from bpnn_lit.domains.folder_labels import label_folder
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.domains.label_cache import Label
from bpnn_lit.errors import SolverTimeoutError
from bpnn_lit.estimation import Result
from bpnn_lit.formats import write
from bpnn_lit.formats.manifest import read_manifest
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.train import train


@pytest.fixture
def folder(tmp_path):
    """File n is one clause of n literals."""
    for width in range(1, 9):
        write(FactorGraph.from_clauses([range(1, width + 1)]), tmp_path / "data" / f"{width}.cnf")
    return tmp_path / "data"


@pytest.fixture
def estimated(monkeypatch):
    """The exact solver needs a second for each variable, and an estimate is within ±1 / its seconds."""
    calls, solve = [], labels.timed_exact_ln_z

    def slow(graph, timeout, workers):
        if graph.num_variables > timeout:
            raise SolverTimeoutError("too slow")
        return solve(graph, timeout, workers)

    def estimate(graph, timeout, **settings):
        calls.append(graph.num_variables)
        return Result(5.0, "estimate", "sampling", (5 - 1 / timeout, 5 + 1 / timeout))

    monkeypatch.setattr(labels, "timed_exact_ln_z", slow)
    monkeypatch.setattr(estimation, "estimate", estimate)
    return calls


def test_a_formula_beyond_ganak_gets_the_counters_answer_marked_as_an_estimate(tmp_path, capsys):
    # The first moment of random 3-SAT, which is close to the count at so low a density.
    variables, ratio = 600, 2.0
    write(random_ksat(np.random.default_rng(0), variables, ratio), tmp_path / "data" / "hard.cnf")
    assert main(["label", str(tmp_path / "data"), "--timeout", "0.5", "--estimate"]) == 0
    assert "0 not labelled, 1 estimated" in capsys.readouterr().out
    (row,) = read_manifest(tmp_path / "data").rows
    assert row.ln_z is None and row.estimate.low < row.estimate.ln_z < row.estimate.high
    assert row.estimate.ln_z == pytest.approx(variables * (math.log(2) + ratio * math.log(7 / 8)), rel=0.1)


def test_an_estimate_gives_way_only_to_a_better_label(folder, estimated, cache):
    def last(timeout, **options):
        done = label_folder(folder, timeout=timeout, **options)
        row = read_manifest(folder).rows[-1]
        return done.labelled, done.estimated, len(done.failed), row.ln_z, row.estimate

    assert last(4) == (4, 0, 4, None, None)
    assert last(4, estimate=True) == last(4, estimate=True) == last(4) == (0, 4, 0, None, (5, 4.75, 5.25))
    assert sorted(estimated) == [5, 6, 7, 8]  # Once each.
    shutil.rmtree(cache)
    assert last(2, estimate=True) == (0, 4, 0, None, (5, 4.75, 5.25))
    assert last(5, estimate=True) == (1, 3, 0, None, (5, 4.8, 5.2))
    assert last(8, task="pmc") == (3, 0, 0, pytest.approx(math.log(255)), None)
    with (folder / "manifest.csv").open() as stream:
        rows = list(csv.DictReader(stream, restval=""))
    assert {(row["manifest_version"], row["interval_low"]) for row in rows} == {("", ""), ("1", "")}


def test_a_cached_estimate_of_version_1_opens_and_is_no_exact_label(cache, estimated):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/estimates-v1", cache / "estimates-v1")
    graphs = [FactorGraph.from_clauses([[1, 2], [-2, 3]])]
    assert labels.label_by_estimate(graphs, 10) == [Label(1.375, 9.5, interval=(1.25, math.inf), allowed=10)]
    assert labels.label(graphs, 10)[0].ln_z == pytest.approx(math.log(4))
    assert labels.label_by_estimate(graphs, 20)[0].interval == (4.95, 5.05)


def test_training_uses_the_narrow_estimates_and_scores_them_apart(folder, tmp_path, capsys):
    lines = [
        *(f"{n}.cnf,{math.log(2**n - 1)},{'train' if n < 4 else 'val'},,," for n in range(1, 6)),
        f"6.cnf,{math.log(63) + 0.5},val,estimate,4.6,4.7",
        "7.cnf,4.8,val,estimate,4,5",
        "8.cnf,5.5,train,estimate,5.5,",
    ]
    header = "path,ln_z,split,ln_z_kind,interval_low,interval_high"
    (folder / "manifest.csv").write_text("\n".join([header, *lines]))
    for within, intervals in {0: [], 1: [(4.6, 4.7), (4, 5)]}.items():
        examples = FilesDomain(folder, estimates_within=within).load()
        assert [example.interval for example in examples] == [None] * 5 + intervals

    capsys.readouterr()
    overrides = ["domain=files", f"domain.root={folder}", "model=bp", "logger=csv", "plots=false"]
    metrics = train(overrides, tmp_path / "run")
    # BP is exact on one clause, so its only error is that of the estimate.
    assert (metrics["val_graphs"], metrics["val_estimated_label_graphs"]) == (3, 1)
    assert metrics["bp_val_exact_label_rmse"] == pytest.approx(0, abs=1e-3)
    assert metrics["bp_val_estimated_label_rmse"] == pytest.approx(0.5, abs=1e-3)
    printed = capsys.readouterr()
    assert "estimated labels" in printed.out and "2 of 8 rows whose ln_z is an estimate" in printed.err
