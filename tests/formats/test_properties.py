"""Seeded properties: writing then reading keeps Z, and changed bytes never give a foreign error."""

import gzip
import math
from dataclasses import replace

import numpy as np
import pytest
from oracles import enumerate_graph, random_formula, random_tables

from bpnn_lit import limits
from bpnn_lit.errors import BPNNError, ConfigError, LimitError, UnsupportedGraphError
from bpnn_lit.formats import read, write
from bpnn_lit.formats.manifest import read_manifest
from bpnn_lit.graph.factor_graph import FactorGraph


def assert_survives(graph, path):
    write(graph, path)
    (ln_z, marginals), (ln_z_read, marginals_read) = enumerate_graph(graph), enumerate_graph(read(path))
    assert ln_z_read == pytest.approx(ln_z, rel=1e-12, abs=1e-12)
    for before, after in zip(marginals or (), marginals_read or (), strict=True):
        assert after == pytest.approx(before, abs=1e-9)


@pytest.mark.parametrize("name", ["f.cnf", "f.cnf.gz", "f.uai.bz2", "f.fg"])
def test_a_formula_survives_each_format(tmp_path, name):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        graph = random_formula(rng, 7, clauses=seed % 8, xors=seed % 3, min_width=1, weighted=seed % 2)
        graph = graph.condition({0: 1}) if seed % 5 == 0 else graph
        assert_survives(replace(graph, ln_constant=[0, 0, -2.5, -math.inf][seed % 4]), tmp_path / name)


@pytest.mark.parametrize("name", ["t.uai", "t.LG.gz", "t.fg.xz"])
def test_tables_survive_each_format(tmp_path, name):
    for seed in range(15):
        graph = random_tables(np.random.default_rng(seed), 5, factors=seed % 7, max_states=4, zeros=0.15)
        scale = 1e4 if seed % 3 == 0 else 1  # Far past the range of a float, once exponentiated.
        assert_survives(replace(graph, ln_tables=graph.ln_tables * scale, ln_constant=seed), tmp_path / name)


def test_what_a_format_cannot_hold_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(UnsupportedGraphError, match="CNF"):
        write(FactorGraph.from_tables([3], []), tmp_path / "a.cnf")
    with pytest.raises(LimitError, match="table entries"):
        write(FactorGraph.from_clauses([range(1, 80)]), tmp_path / "a.uai")
    with pytest.raises(ConfigError, match=r"\.cnf, \.uai, \.LG or \.fg"):
        write(FactorGraph.from_clauses([]), tmp_path / "a.txt")
    assert not list(tmp_path.iterdir())


SAMPLES = {
    "a.cnf": b"p cnf 4 3\nc t wmc\nw 3 0.5\nc p weight 1 1/3 0\nc p weight -1 2e1\n"
    b"1 -2\n3 0 -1 4 0\nx1 2 0\n%\n0",
    "a.cnf.gz": gzip.compress(b"p cnf 3 2\n1 -2 0\n2 3 0\n", mtime=0),
    "a.uai": b"MARKOV\n3\n2 3 1\n3\n2 1 0\n3 0 2 0\n0\n6\n1 2 0 4e-3 .5 6\n4\n1 2 3 4\n1\n7\n",
    "b.cnf": b"Parsing\nc 1 a b\nc 2$ c\nc weights 1 2 3 .5\np pwcnf 2 1 1\nvp 1 0\nw -1 2 0\n"
    b"c p optshow 2 0\nc MUST MULTIPLY BY 2**3\n1 2 0\n",
    "a.LG": b"BAYES\n2\n2 2\n2\n1 0 # a\n2 0 1\n2\n-1 -inf\n4\n0 -2e1 1 .5\n0 1\n",
    "a.bif": b'network n {property "x";}\nvariable a {type discrete [2] {y, n};} // b\n'
    b"variable b {type discrete [1] {<5};}\nprobability (a) {table .5 .5;}\n"
    b"probability (b | a) {(y) 1; /* c */ default 1;}",
    "a.uai.evid": b"1\n2 0 1 1 2\n",
    "a.fg": b"2\n\n2\n9 4\n2 3\n3\n5 0.5\n0 1e3\n2 0\n\n1\n4\n3\n1\n1 2\n",
    "manifest.csv": b'path;ln_z;split;seconds;note\r\na.cnf;1,5;train;2;"x;y"\r\na.uai;-inf;val;;\r\n',
}
PIECES = [*(bytes([byte]) for byte in b'0129 \n\r-+.e/,;"cpwx%#\0\xff'), b"9" * 10, b"9" * 30, b"\xff\xfe"]


def changed(content, rng):
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(content) + 1)
        piece = [b"", rng.bytes(1), PIECES[rng.integers(len(PIECES))], content[: rng.integers(9)]]
        content = content[:start] + piece[rng.integers(4)] + content[start + rng.choice([0, 1, 1, 3, 999]) :]
    return content


@pytest.mark.parametrize("name", SAMPLES)
def test_changed_bytes_give_a_result_or_our_own_error(tmp_path, name):
    limits.set_limits(variables=10_000, states=20_000, table_entries=10_000)
    for other, content in SAMPLES.items():
        (tmp_path / other).write_bytes(content)
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(600):
        (tmp_path / name).write_bytes(changed(SAMPLES[name], rng))
        try:
            (read_manifest if name == "manifest.csv" else read)(tmp_path / name.removesuffix(".evid"))
            outcomes.add("read")
        except BPNNError as error:
            assert name in str(error) and str(error).isprintable()
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
