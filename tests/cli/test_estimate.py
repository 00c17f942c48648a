import csv
import gzip
import io
import math
import sys

import numpy as np
import pytest
from platforms import needs_approxmc

from bpnn_lit.commands import answers
from bpnn_lit.formats import dimacs, read


def test_json_has_one_object_per_input_in_order_and_a_failure_costs_only_its_own(bpnn, files):
    outcome = bpnn("estimate", "three.cnf", "broken.cnf", "--json", "none.cnf", "absent", "./ten.uai")
    three, broken, none, absent, ten = outcome.objects
    assert outcome.status == 1
    assert (three["path"], three["ln_z"], three["kind"]) == ("three.cnf", pytest.approx(math.log(3)), "exact")
    assert "interval" in three and "marginals" not in three
    assert (none["ln_z"], ten["path"], ten["ln_z"]) == ("-inf", "./ten.uai", pytest.approx(math.log(10)))
    assert broken == {"path": "broken.cnf", "error": broken["error"]}
    assert broken["error"].startswith("broken.cnf: line 2: variable 5") and broken["error"] in outcome.err
    assert "No such file" in absent["error"]


@needs_approxmc
def test_a_graph_that_the_method_cannot_take_fails_alone(bpnn, files):
    ten, three = bpnn(
        "estimate", "ten.uai", "three.cnf", "--method", "approxmc", "--simplify", "none", "--json"
    ).objects
    assert ten["error"].startswith("ten.uai: ")
    assert three["ln_z"] == pytest.approx(math.log(3))


def test_running_out_of_memory_fails_only_the_graph_that_caused_it(bpnn, files, monkeypatch):
    estimate = answers.estimate

    def frugal(graphs, **settings):
        if any(len(graph.ln_tables) for graph in graphs):
            raise MemoryError
        return estimate(graphs, **settings)

    monkeypatch.setattr(answers, "estimate", frugal)
    outcome = bpnn("estimate", "three.cnf", "ten.uai", "none.cnf", "--json")
    assert [found.get("error") for found in outcome.objects] == [None, "ten.uai: out of memory", None]


def test_batches_are_bounded_and_change_no_answer(bpnn, files, monkeypatch):
    arguments = ["estimate", "--json", *["three.cnf"] * 3, "broken.cnf", "ten.uai", "three.cnf"]
    together, estimate, sizes = bpnn(*arguments).objects, answers.estimate, []
    monkeypatch.setattr(answers, "_BRIEF", math.inf)
    monkeypatch.setattr(answers, "BATCH_SIZE", 12)  # Two of three.cnf, at 2 edges and 4 states each.
    monkeypatch.setattr(
        answers, "estimate", lambda graphs, **s: sizes.append(len(graphs)) or estimate(graphs, **s)
    )
    assert bpnn(*arguments).objects == together
    assert [size for size in sizes if size] == [1, 2, 1, 1]  # The first goes alone, in case files are slow.


def test_a_repeated_note_is_printed_once(bpnn, tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.cnf").write_text("p cnf 2 9\n1 2 0\n")
    outcome = bpnn("estimate", ".", "--json")
    assert outcome.status == 0 and outcome.err.count(dimacs.FEWER_CLAUSES) == 1
    assert "a.cnf and 2 more" in outcome.err
    assert [dimacs.FEWER_CLAUSES in found["notes"] for found in outcome.objects] == [True] * 3


def test_folders_standard_input_and_odd_paths(bpnn, tmp_path, monkeypatch):
    packed = gzip.compress(b"p cnf 2 1\n1 2 0\n")
    (tmp_path / "mes données").mkdir()
    (tmp_path / "empty").mkdir()
    for name in ("mes données/é 1.cnf.gz", "-x.cnf"):
        (tmp_path / name).write_bytes(packed)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(packed)))
    *found, empty = bpnn("estimate", "--json", "--", "mes données", "-", "-x.cnf", "empty").objects
    assert [one["path"] for one in found] == ["mes données/é 1.cnf.gz", "-", "-x.cnf"]
    assert [one["ln_z"] for one in found] == pytest.approx([math.log(3)] * 3)
    assert "holds no .cnf" in empty["error"]


def test_task_evidence_and_limit_options(bpnn, files, tmp_path):
    def z(*arguments):
        return math.exp(bpnn("estimate", "--json", *arguments).objects[0]["ln_z"])

    (tmp_path / "ten.uai.evid").write_text("1 0 1")
    (tmp_path / "other").write_text("1 1 0")
    assert [z("weighted.cnf"), z("weighted.cnf", "--task", "mc")] == pytest.approx([1.25, 3])
    assert [
        z("ten.uai"),
        z("ten.uai", "--evidence", "other"),
        z("ten.uai", "--no-evidence"),
    ] == pytest.approx([7, 4, 10])
    assert "--limit variables=" in bpnn("estimate", "three.cnf", "--limit", "variables=1").err
    assert z("three.cnf", "--limit", "variables=1e8") == pytest.approx(3)


def is_forest(graph):
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    nodes = graph.num_variables + graph.num_factors
    factors = graph.num_variables + np.repeat(np.arange(graph.num_factors), np.diff(graph.scope_offsets))
    links = coo_array((np.ones(graph.num_edges), (graph.scope_variables, factors)), (nodes, nodes))
    return graph.num_edges == nodes - connected_components(links, directed=False)[0]


@pytest.mark.parametrize("options", ["", "--method exact", "--method bp --simplify none"])
def test_the_reference_cases(bpnn, shared, options):
    with (shared / "cases" / "expected.csv").open() as stream:
        expected = {str(shared / "cases" / row["path"]): row["ln_z"] for row in csv.DictReader(stream)}
    found = bpnn("estimate", *expected, "--json", *options.split()).objects
    assert [one["path"] for one in found] == list(expected)
    for one, (path, ln_z) in zip(found, expected.items(), strict=True):
        if ln_z == "error":
            assert "line" in one["error"]
        elif "bp" not in options or is_forest(read(path)):
            assert float(one["ln_z"]) == pytest.approx(float(ln_z), abs=1e-5), path
