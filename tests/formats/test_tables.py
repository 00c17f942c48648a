"""The UAI and libDAI readers."""

import gzip
import itertools
import math

import numpy as np
import pytest
from oracles import enumerate_graph

from bpnn_lit.errors import FormatError
from bpnn_lit.formats import reading, uai, uai_writers
from bpnn_lit.formats.evidence import LEFT_OVER
from bpnn_lit.graph.factor_graph import FactorGraph

# f(x1, x0) = 1..6 with x0 changing fastest, times g(x0) = (1, 100).
MODEL = "MARKOV\n2\n2 3\n2\n2 1 0\n1 0\n6\n1 2 3 4 5 6\n2\n1 100\n"
Z = (1 + 3 + 5) + 100 * (2 + 4 + 6)


@pytest.mark.parametrize(
    ("text", "z"),
    [
        (MODEL, Z),
        (" ".join(MODEL.lower().split()), Z),
        ("c first\n" + MODEL.replace("MARKOV", "BAYES").replace("\n", "\n# note 1\n c 2\n"), Z),
        ("MARKOV 0 0", 1),
        ("MARKOV 2 5 1 0", 5),
        ("MARKOV 1 2 2 0 1 0 1 7 2 1/4 5E-1", 7 * 0.75),
        ("MARKOV 1 2 2 1 0 1 0 2 1 3 2 1 3", 10),
        ("MARKOV 1 2 1 1 0 2 -0 0.0", 0),
        ("2\n\n2\n90000000000 4\n2 3\n3\n5 7\n0 1\n# note\n2 2\n\n1\n4\n3\n2\n2 10\n0 1\n", 1 + 70),
        ("1\n\n0\n\n\n1\n0 3\n", 3),
        ("1\n1 0 2 0", 0),
    ],
)
def test_partition_function(z_of, text, z):
    assert z_of(text) == pytest.approx(z)


@pytest.mark.parametrize("seed", range(25))
def test_random_uai_scopes_with_repeats_match_direct_indexing(z_of, seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 4, 4)
    scopes = [rng.integers(0, 4, rng.integers(0, 5)) for _ in range(4)]
    tables = [rng.integers(1, 9, sizes[scope]) for scope in scopes]
    parts = [[4, *sizes, 4], *([len(s), *s] for s in scopes), *([t.size, *t.ravel()] for t in tables)]
    z = sum(
        math.prod(table[tuple(np.array(states)[scope])] for scope, table in zip(scopes, tables, strict=True))
        for states in itertools.product(*map(range, sizes))
    )
    built = FactorGraph.from_tables(sizes, zip(scopes, tables, strict=True))
    assert math.exp(enumerate_graph(built)[0]) == pytest.approx(z)
    assert z_of("MARKOV " + " ".join(map(str, itertools.chain(*parts)))) == pytest.approx(z)


def test_logarithmic_tables_are_told_by_their_name(parse, z_of):
    text = "MARKOV 2 2 2 2 1 0 1 1 2 -1.5 +2e0 2 -Inf 0.25"
    assert z_of(text, "m.LG") == pytest.approx((math.exp(-1.5) + math.exp(2)) * math.exp(0.25))
    with pytest.raises(FormatError, match=r"ends in \.LG"):
        parse(text, "m.uai")
    for entry in ("inf", "-infinit", "nan", "--1", "-", "1e999"):
        with pytest.raises(FormatError, match=r"logarithm|log-potential"):
            parse(text.replace("0.25", entry), "m.uai.lg")


def test_merlins_left_over_numbers_are_noted(parse, z_of, tmp_path):
    (tmp_path / "m.uai.evid").write_text("0\n1 2\n")
    assert z_of(MODEL + "0\n2 0 1", "m.uai") == pytest.approx(Z)
    assert parse(MODEL + "0\n2 0 1", "m.uai").notes == (uai.TRAILER, LEFT_OVER)


@pytest.mark.parametrize("seed", range(10))
def test_a_network_is_noted_only_when_its_children_change_slowest(parse, seed):
    rng = np.random.default_rng(seed)
    sizes, scopes = rng.integers(2, 5, 3), [[0], [0, 1], [1, 0, 2]]
    tables = [rng.dirichlet(np.ones(sizes[scope[-1]]), sizes[scope[:-1]]) for scope in scopes]

    def notes(tables, first="BAYES", end=""):
        rows = [" ".join(map(str, [len(scope), *scope])) + end for scope in scopes]
        rows += [" ".join(map(str, [table.size, *table.ravel().round(2 + seed)])) for table in tables]
        return parse("\n".join([first, "3", " ".join(map(str, sizes)), "3", *rows])).notes

    moved = [np.moveaxis(table, -1, 0) for table in tables]
    assert notes(moved) == (uai_writers.PGMPY,)
    assert notes(tables) == notes(moved, "MARKOV") == notes([2 * table for table in moved]) == ()
    assert notes(tables, end="   # rain") == notes(tables, "MARKOV # nbr Nodes") == (uai_writers.PYAGRUM,)
    assert notes(tables, "BAYES # my 3 # nodes") == notes(tables, "MARKOV", end=" # a pair") == ()


def test_libdai_variables_come_in_the_order_of_their_labels(parse):
    _, marginals = enumerate_graph(parse("1\n\n2\n8 5\n2 3\n2\n1 1\n4 3\n"))
    assert marginals[0] == pytest.approx([0.25, 0, 0.75])
    assert marginals[1] == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL.replace("1 100", "1 -2.5"), "line 10: factor 1 has the negative entry -2.5.*logarithms"),
        (MODEL.replace("1 100", "1 nan"), "line 10: .*'nan'"),
        (MODEL.replace("1 100", "1 0,5"), "line 10: .*with a point"),
        (MODEL.replace("1 100", "1"), "line 10: .*cut short"),
        (MODEL.replace("\n6\n", "\n5\n"), "line 7: expected 6, the table size"),
        (MODEL.replace("2 1 0", "2 2 0"), "line 5: .*variables from 0 to 1"),
        (MODEL.replace("2 3\n", "2\n0\n"), "line 4: variable 1 has no states"),
        (MODEL + "\n1 0.5 1\n", "line 12: the file goes on"),
        (MODEL + "SPARSE", "line 11: the file goes on"),
        ("MARKOV", "cut short"),
        ("MARKOV 1000000 2 2", "cut short"),
        ("MARKOV 1 2 1000000 1 0", "cut short"),
        ("MARKOV 1 2 1 999999999999 0", "cut short"),
        ("MARKOV 1 1000000 1 1 0 1000000 1 1", "cut short"),
        ("2\n1 7 2 0\n1 7\n3 0", "line 4: variable 7 has two cardinalities, 2 and 3"),
        ("1\n2 7 7\n2 2 0", "line 3: a factor lists variable 7 twice"),
        ("1\n1 7 2 1\n2 1.0", "line 3: expected an index"),
        ("1\n1 7 2 2\n1 1\n1 2", "line 4: factor 0 gives entry 1 two values"),
        ("1\n1 7 2 1\n1 -1", "line 3: .*negative"),
        ("1\n1 -7 2 0", "line 2: expected a variable label"),
        ("1\n1 7 0 0", "line 2: expected a cardinality"),
        ("2\n1 7 2 0", "cut short"),
        ("1\n1 7 2 0\n1 8 2 0", "line 3: the file goes on"),
    ],
)
def test_errors(parse, text, message):
    with pytest.raises(FormatError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("evidence", "z"),
    [("1 0 1", 1200), ("1\n1 0 1\n", 1200), ("2 1 2 0 0", 5), ("1\n2 1 2 0 0", 5), ("2\n0 0\n0 0", 9)]
    + [(nothing, Z) for nothing in ("0", "1\n0", "")],
)
def test_both_layouts_of_evidence(z_of, tmp_path, evidence, z):
    (tmp_path / "seen.txt").write_text(evidence, "utf-16")
    assert z_of(MODEL, evidence=tmp_path / "seen.txt") == pytest.approx(z)


@pytest.mark.parametrize(
    ("model", "evidence"),
    [
        ("m.uai", "m.uai.evid"),
        ("m.uai.gz", "m.uai.evid"),
        ("m.uai.gz", "m.uai.gz.evid"),
        ("m.uai", "m.uai.evid.gz"),
    ],
)
def test_evidence_beside_the_model_is_used_and_noted(parse, z_of, tmp_path, model, evidence):
    (tmp_path / evidence).write_bytes(gzip.compress(b"1 0 0"))
    assert z_of(MODEL, model) == pytest.approx(9)
    assert parse(MODEL, model).notes == (reading.USED_EVIDENCE,)
    assert z_of(MODEL, model, evidence=False) == pytest.approx(Z)


def test_evidence_under_a_similar_name_is_pointed_out(parse, z_of, tmp_path):
    (tmp_path / "m.evid").write_text("1 0 0")
    assert z_of(MODEL, "m.uai") == pytest.approx(Z)
    assert parse(MODEL, "m.uai").notes == (reading.UNUSED_EVIDENCE,)


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ("2\n1 0 0\n1 0 1", "more than one sample"),
        ("2\n1 0 0\n0", "2 samples.*more than one sample"),
        ("3 0 0", "neither"),
        ("1\n2 0", "line 2: the model has no variable 2"),
        ("2\n0 0\n1 3", "line 3: variable 1 has no state 3"),
        ("2 0 0 0 1", "two different states"),
        ("1 0 -1", "'-1'"),
    ],
)
def test_bad_evidence_names_its_own_file(parse, tmp_path, evidence, message):
    (tmp_path / "m.uai.evid").write_text(evidence)
    with pytest.raises(FormatError, match=f"m.uai.evid: .*{message}"):
        parse(MODEL, "m.uai")


def test_evidence_is_never_silently_dropped(parse, tmp_path):
    with pytest.raises(FormatError, match=r"absent\.evid: No such file"):
        parse(MODEL, evidence=tmp_path / "absent.evid")
    (tmp_path / "m.uai.evid").touch()
    assert parse(MODEL, "m.uai").notes == (reading.EMPTY_EVIDENCE,)
    with pytest.raises(FormatError, match="UAI models only"):
        parse("p cnf 1 0", evidence=tmp_path / "absent.evid")
