import math

import numpy as np
import pytest

from bpnn_lit.commands.answers import Answer
from bpnn_lit.commands.output import printer
from bpnn_lit.estimation import Result
from bpnn_lit.formats.manifest import read_manifest
from bpnn_lit.formats.problem import Problem
from bpnn_lit.graph.factor_graph import FactorGraph

FORGED = "a\ns UNSATISFIABLE\rPR\x1b[31m.cnf"


def solver_lines(text):
    return [line for line in text.splitlines() if not line.startswith("c o ")]


def test_the_table_shows_z_also_beyond_the_range_of_a_float(bpnn, files, tmp_path):
    (tmp_path / "free.cnf").write_text("p cnf 2000 0\n")
    header, *rows = bpnn("estimate", "three.cnf", "none.cnf", "free.cnf", "broken.cnf").out.splitlines()
    assert header.split()[:5] == ["file", "ln", "Z", "Z", "kind"]
    assert [row.split()[:4] for row in rows] == [
        ["three.cnf", "1.098612", "3", "exact"],
        ["none.cnf", "-inf", "0", "exact"],
        ["free.cnf", f"{2000 * math.log(2):.6f}", "1.14813e+602", "exact"],
        ["broken.cnf", "-", "-", "error"],
    ]


def test_marginals_are_in_the_files_order_and_under_its_numbers(bpnn, files, tmp_path):
    (tmp_path / "labels.fg").write_text("1\n\n2\n8 5\n2 3\n2\n1 1\n4 3\n")
    weighted, labels, none = bpnn(
        "estimate", "weighted.cnf", "labels.fg", "none.cnf", "--marginals", "--json"
    ).objects
    assert np.array(weighted["marginals"]) == pytest.approx(np.array([[0.6, 0.4], [0.2, 0.8]]))
    assert labels["marginals"] == [pytest.approx([0.25, 0, 0.75]), pytest.approx([0.75, 0.25])]
    assert none["marginals"] is None
    table = bpnn("estimate", "weighted.cnf", "labels.fg", "--marginals").out
    assert "variable 1: 0.6 0.4\n" in table and "variable 8: 0.75 0.25\n" in table


@pytest.mark.parametrize(
    ("name", "status", "task", "log10"),
    [
        ("three.cnf", "SATISFIABLE", "mc", "0.477121254719662"),
        ("weighted.cnf", "SATISFIABLE", "wmc", "0.0969100130080564"),
        ("none.cnf", "UNSATISFIABLE", "mc", "-inf"),
        ("weightless.cnf", "UNKNOWN", "wmc", "-inf"),
    ],
)
def test_model_counting_competition_format(bpnn, files, tmp_path, name, status, task, log10):
    (tmp_path / "weightless.cnf").write_text("p cnf 1 1\nw 1 0\n1 0\n")
    lines = solver_lines(bpnn("estimate", name, "--format", "mcc", "--marginals").out)
    value = lines[2].split()[-1]
    assert lines == [
        f"s {status}",
        f"c s type {task}",
        f"c s log10-estimate {value}",
        f"c s exact double log10 {value}",
    ]
    assert float(value) == pytest.approx(float(log10), rel=1e-13)


@pytest.mark.parametrize(
    ("kind", "method", "claim"),
    [
        ("estimate", "bpnn", "heuristic"),
        ("lower_bound", "mean-field", "heuristic"),
        ("estimate", "approxmc", "approx"),
    ],
)
def test_the_competition_format_claims_no_more_than_is_known(kind, method, claim):
    problem = Problem(FactorGraph.from_clauses([]), "mc")
    answer = Answer("a.cnf", problem, Result(ln_z=math.log(100), kind=kind, method=method))
    lines = solver_lines("\n".join(printer("mcc", ["a.cnf"], False)(answer)))
    assert (lines[0], lines[-1]) == ("s UNKNOWN", f"c s {claim} double log10 2")


def test_uai_format(bpnn, files):
    words = bpnn("estimate", "ten.uai", "--format", "uai", "--marginals").out.split()
    assert (words[0], words[2]) == ("PR", "MAR")
    assert list(map(float, [words[1], *words[3:]])) == pytest.approx([1, 2, 2, 0.3, 0.7, 2, 0.4, 0.6])
    several = bpnn("estimate", "broken.cnf", "none.cnf", "--format", "uai").out
    assert several == "c failed broken.cnf\nc file none.cnf\nPR\n-inf\n"


@pytest.mark.parametrize("layout", ["table", "json", "mcc", "uai"])
def test_a_file_name_cannot_forge_a_line_or_drive_the_terminal(bpnn, tmp_path, layout):
    outcomes = []
    for name in ("a.cnf", FORGED):
        (tmp_path / name).write_text("p cnf 1 2\n1 0\n")
        outcomes.append(bpnn("estimate", name, f"absent {name}", "--format", layout))
    plain, forged = ((outcome.out + outcome.err).split("\n") for outcome in outcomes)
    assert len(forged) == len(plain) and all(line.isprintable() for line in forged)


def test_a_count_that_is_known_to_the_last_digit_is_printed_whole(bpnn, files, tmp_path):
    (tmp_path / "wide.cnf").write_text(f"p cnf 22 1\n{' '.join(map(str, range(1, 23)))} 0\n")
    (tmp_path / "huge.cnf").write_text(f"p cnf 2 1\n1 2 0\nc MUST MULTIPLY BY 1{'0' * 5000} 0\n")
    answers = bpnn(
        "estimate", "wide.cnf", "huge.cnf", "none.cnf", "weighted.cnf", "ten.uai", "--json"
    ).objects
    assert [answer["count"] for answer in answers] == ["4194303", "3" + "0" * 5000, "0", None, None]
    assert bpnn("estimate", "wide.cnf").out.splitlines()[1].split()[2] == "4194303"


def test_a_projected_count_in_the_competitions_format_and_in_a_manifest(bpnn, tmp_path):
    (tmp_path / "a.cnf").write_text("p cnf 3 1\nc ind 1 2 0\n1 2 0\n")
    lines = bpnn("estimate", "a.cnf", "--task", "pmc", "--format", "mcc").out.splitlines()
    assert "c s type pmc" in lines and "c o count 3" in lines
    for task, count in (("mc", 6), ("pmc", 3)):  # The second label must not come from the first one's cache.
        (tmp_path / "manifest.csv").unlink(missing_ok=True)
        assert bpnn("label", ".", "--task", task).status == 0
        (row,) = read_manifest(tmp_path).rows
        assert (row.task, row.ln_z) == (task, pytest.approx(math.log(count)))
