import itertools

import numpy as np
import pytest

from bpnn_lit.errors import ConfigError, FormatError
from bpnn_lit.formats import dimacs, dimacs_header, dimacs_scan, question


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("p cnf 0 0", 1),
        ("p cnf 6 1\n2 -5 0\n", 48),
        ("p cnf 3 3\n1\n2 0 -1\nc 3 0\n\n3 0 2 3 0", 4),
        ("p cnf 2 1\n0\n", 0),
        ("p cnf 2 1\n-1 -2 0\n%\n0\n1 0\n", 3),
        ("p cnf 3 2\n3 1 -3 0\n-2 -2 0\n", 4),
        ("p cnf 2 1\n+1 002 0 c why\n# note\n", 3),
        ("c p cnf 1 1\nc t is for time\nc max depth 0\np cnf 2 0 c trailing\n", 4),
        ("c weights are 1\nc weights\np cnf 2 0\n", 4),
        ("1 2 0\np cnf 3 1\n", 6),
        ("P CNF 3 2\nC note\nX1 2 0\n1 3 0\n", 3),
        ("p cnf 2 2\nx -1\n2 0\n1 0\n", 1),
        ("p cnf 2 2\nx1 1 2 0\n2 0\n", 2),
        ("p cnf 2 1\nx1 -1 0\n", 4),
        ("p cnf 2 1\nx2 2 0\n", 0),
        ("p cnf 3 1 3\nc p exist 0\nc p is for projection\n1 0\n", 4),
        ("[info] version 6\n2 files parsed\nx86 target\n-1 0\nwriting it\np cnf 3 2\n2 0\n", 2),
        ("p cnf 3 1\nc p show 3 1 0\nc p show 2 0\n1 0\n", 4),
        ("c t pmc\np cnf 2 1\nc p show 1 2 0\n1 2 0\n", 3),
    ],
)
def test_count(z_of, text, count):
    assert z_of(text) == pytest.approx(count)


@pytest.mark.parametrize("seed", range(30))
def test_any_layout_of_a_random_formula_gives_its_count(z_of, seed):
    rng = np.random.default_rng(seed)
    rows = [
        (rng.random() < 0.3, (rng.integers(1, 7, width) * rng.choice([-1, 1], width)).tolist())
        for width in rng.integers(2, 6, 5)
    ]
    tokens = [token for xor, row in rows for token in ["x"] * xor + [*row, 0]]
    gaps = rng.choice([" ", "\t", "\n", "  \r\n", "\r", "\nc 1 0\n"], len(tokens))
    text = "p cnf 6 5\n" + "".join(f"{token}{gap}" for token, gap in zip(tokens, gaps, strict=True))

    def holds(values, xor, row):
        true_literals = sum(values[abs(literal) - 1] == (literal > 0) for literal in row)
        return true_literals % 2 if xor else true_literals

    models = sum(all(holds(values, *row) for row in rows) for values in itertools.product([0, 1], repeat=6))
    assert z_of(text) == pytest.approx(models)


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        ("p cnf 2 1\n1 -1 0\n", ()),
        ("p cnf 2 3\n1 0\n", (dimacs.FEWER_CLAUSES,)),
        ("p cnf 2 1000000000000\n1 0\n", (dimacs.FEWER_CLAUSES,)),
        ("p cnf 2 1\n1 0\np cnf 2 1\n2 0\n", (dimacs.MORE_CLAUSES, dimacs.REPEATED_HEADER)),
        ("p cnf 2 2\n1 0\n2", (dimacs.NO_FINAL_ZERO,)),
        ("Parsing a.c\np cnf 2 1\n1 0\n", (dimacs_header.SKIPPED_LOG,)),
        ("p cnf 2 1 1\nc p show 2 0\n1 0\n", ()),
        ("p cnf 2 1 2\nc p show 2 0\n1 0\n", (question.OTHER_PROJECTION_SIZE,)),
        ("p cnf 2 1 1\n1 0\n", (question.OTHER_PROJECTION_SIZE,)),
        ("C IND 1 0\np cnf 2 1\n1 0\n", (question.IGNORED_SUPPORT,)),
    ],
)
def test_notes(parse, text, notes):
    assert parse(text).notes == notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p cnf 3 2\n1 0\n\n2 -4 0\n", "line 4: variable 4 is above the 3"),
        ("p cnf 3 1\n4294967297 0\n", "line 2: variable 4294967297"),
        ("p cnf 3 1\n18446744073709551617 0\n", "line 2: variable 18446744073709551617"),
        ("p cnf 3 3\r1 0\r2 -3", "line 3: the file ends inside clause 2 of the 3"),
        ("p cnf 3 2\n1 0\n2 -", "line 3: expected a literal or 0, but found '-'"),
        ("p cnf 3 1\n1 2.0 0\n", "line 2: .*'2.0'"),
        ("p cnf 3 1\n1,2,0\n", "line 2: .*'1,2,0'"),
        ("p cnf 3 1\n1 -0\n", "line 2: .*'-0'"),
        ("p cnf 3 1\n1 c 2 0\n", "line 2: .*'c'"),
        ("p cnf 3 2\n1 2\nx1 3 0\n", "line 3: an XOR clause starts"),
        ("p cnf 3 1\n1 0\np cnf 4 1\n", "line 3: this header disagrees"),
        ("c\np cnf 3\n1 0\n", "line 2: expected the header"),
        ("p cnf -3 1\n", "line 1: expected the header"),
        ("p cnf 3 1 2 0\n1 0\n", "line 1: expected the header"),
        ("p cnf 3 1\np pcnf 3 1\n", "line 2: this header disagrees with the first on the format"),
        ("Parsing\n1 two 0\np cnf 3 1\n", "line 2: .*'two'"),
        ("Parsing\np cnf 3 1\nSolving\n1 0\n", "line 3: .*'Solving'"),
        ("p cnf 3 1\nc p forall 1 2 0\n1 0\n", "line 2: 'c p forall' is not a known directive"),
        ("c t qmc\np cnf 3 1\n1 0\n", "line 1: this kind of count"),
        ("1 2 0\n-1 0\n", "no 'p cnf"),
        ("c only a comment\n", "empty"),
        ("", "empty"),
    ],
)
def test_errors_name_the_file_the_line_and_the_cause(parse, text, message):
    with pytest.raises(FormatError, match=f"bad.cnf: .*{message}"):
        parse(text, "bad.cnf")


def test_an_unknown_task_is_refused(parse):
    with pytest.raises(ConfigError, match="not 'amc'"):
        parse("p cnf 1 0", task="amc")


def test_counting_first_as_for_a_large_file_gives_the_same_graph(parse, monkeypatch):
    text = "p cnf 4 3\nw 2 0.5\n1 -2 0\nx3 4 0\n-4 1"
    expected = parse(text).digest()
    monkeypatch.setattr(dimacs_scan, "_SCANNED_ONCE", 0)
    assert parse(text).digest() == expected
