"""Fuzz one parser with atheris: any input must give a result or one of our own errors.

    pip install atheris
    python fuzz/fuzz_parsers.py dimacs outputs/fuzz/dimacs -max_total_time=600

The folder keeps the corpus and any input that fails. Further arguments go to libFuzzer. The kernels run as
plain Python, so that the fuzzer sees their branches and an index past an array's end raises.
"""

import bz2
import gzip
import lzma
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

os.environ.setdefault("NUMBA_DISABLE_JIT", "1")

import atheris

with atheris.instrument_imports(include=["bpnn_lit"]):
    from bpnn_lit import limits
    from bpnn_lit.errors import BPNNError
    from bpnn_lit.formats import evidence, read
    from bpnn_lit.formats.manifest import read_manifest, update_manifest
    from bpnn_lit.formats.source import Text
    from bpnn_lit.graph.factor_graph import FactorGraph

CNF = b"c a comment\np cnf 4 3\nc ind 1 2 0\n1 -2\n3 0 -1 4 0\nx1 2 -3 0\n%\n0\n"
SEEDS = {
    "dimacs": [
        CNF,
        b"p cnf 2 1\nw 1 0.25\nw 2 -1\nw 1 0.25\n1 2 0\n",
        b"p cnf 2 1\nc t pwmc\nc p show 1 2 0\nc p weight 1 1/3 0\nc p weight -2 0.9999999999\n1 2",
        b"p cnf 2 1\nc t mc\nc max 1 0\nc weights 1 .5\n"
        b"c p weight 1 2e-400 0\nc p weight -1 3 0\np cnf 2 1\n-1 0",
        b"Parsing a.c\nc 1 a b\nc 2$ \xc3\xa0\nc weights 1 2 3 .5\np pwcnf 2 1 1\nvp 1 0\nw -1 2 0\n1 2 0\n",
        b"p cnf 3 1 1\nc p show 1 0\nc p optshow 1 2 0\nc p exist 0\n"
        b"w 2 .5\nc MUST MULTIPLY BY 3*2**5 0\n1 2 0",
        CNF.decode().replace("\n", "\r\n").encode("utf-16"),
        *(compress(CNF) for compress in (gzip.compress, bz2.compress, lzma.compress)),
    ],
    "uai": [
        b"MARKOV\n3\n2 3 1\n3\n2 1 0\n3 0 2 0\n0\n6\n1 2 0 4e-3 .5 6\n# note\n4\n1 2 3 4\n1\n7\n",
        b"c note\nBAYES 2 2 2 2 1 0 2 0 1 2 0.5 0.5 4 0.1 0.9 1 0",
        b"BAYES 2 2 2 2\n1 0 # a\n2 0 1\n2 0.5 0.5 4 0.1 1 0.9 0\n0\n2 0 1",
    ],
    "lg": [b"MARKOV\n2\n2 3\n2\n1 0\n2 0 1\n2\n-inf 1e2\n6\n0 -1 +2.5 -Infinity -.5 1/4\n"],
    "bif": [
        b'network "n" { property "a;b"; }\nvariable a { type discrete [ 2 ] { yes, no }; } // one\n'
        b"variable b { type discrete [ 3 ] { <5, 5/6, 7+ }; property at = (1, 2); }\n"
        b"probability ( a ) { table 0.25, 0.75; }\n"
        b"probability ( b | a ) { (no) 1 0 0; /* two */ default 0.2, 0.3, 5e-1; }\n",
        b'variable "a" { type discrete[2] { "t" "f" }; }\nvariable "b c" { type discrete[1] { x y }; }\n'
        b'probability ( "b c" "a" ) { table 1 1; }\nprobability ( "a" ) { table 1 0; }',
    ],
    "evidence": [b"2 0 1 2 3\n", b"1\n2 1 0 1 0\n", b"0", b"0\n1 0", b"2\n1 0 0\n0"],
    "libdai": [
        b"# note\n2\n\n2\n9 4\n2 3\n3\n5 0.5\n0 1e3\n2 0\n\n1\n4\n3\n1\n1 2\n",
        b"1\n\n0\n\n\n1\n0 3\n",
    ],
    "manifest": [
        b'path,ln_z,family,split,task,seconds,note\na.cnf,1.5,x,train,mc,0.1,"a,b"\nb.cnf,-inf,,val,,,\n',
        "Title;;\r\n Path ;LN_Z;manifest_version\r\n\r\n.\\a.cnf;1.234,5;1\r\né.cnf;2,125;\r\n".encode(
            "cp1252"
        ),
        b"path,ln_z,ln_z_kind,interval_low,interval_high,manifest_version\na.cnf,1.5,estimate,1,,2\n",
        "path\tln_z\r\na.cnf\t1\r\na.cnf\t1\r\n".encode("utf-16"),
    ],
}
SUFFIXES = {"dimacs": "cnf", "uai": "uai", "lg": "lg", "bif": "bif", "libdai": "fg"}


def check_graph_file(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    with suppress(BPNNError):
        read(path, (None, None, "mc", "wmc", "pmc", "pwmc")[len(content) % 6])


def check_evidence(model: FactorGraph, content: bytes) -> None:
    try:
        observed, _ = evidence.parse(Text(content), model)
    except BPNNError:
        return
    model.condition(observed)


def check_manifest(folder: Path, content: bytes) -> None:
    """A manifest that can be read must still give the same rows after one more is added."""
    (folder / "manifest.csv").write_bytes(content)
    try:
        before = read_manifest(folder, strict=False).rows
    except BPNNError:
        return
    update_manifest(folder, {"added.cnf": {"ln_z": 1.125, "family": "=1"}})
    after = read_manifest(folder, strict=False).rows
    assert [(row.name, row.ln_z, row.family, row.split) for row in after] == [
        *((row.name, row.ln_z, row.family, row.split) for row in before),
        ("added.cnf", 1.125, "=1", None),
    ]


def main() -> None:
    if len(sys.argv) < 3 or sys.argv[1] not in SEEDS:
        sys.exit(f"usage: fuzz_parsers.py {'|'.join(SEEDS)} FOLDER [libFuzzer options]")
    parser, corpus = sys.argv[1], Path(sys.argv[2], "corpus")
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(SEEDS[parser]):
        (corpus / f"seed-{index}").write_bytes(seed)
    # Low limits put both sides of each one within the fuzzer's reach.
    limits.set_limits(variables=200, states=400, factors=100, literals=300, table_entries=500, file_bytes=1e5)
    scratch = tempfile.TemporaryDirectory()
    folder, model = Path(scratch.name), FactorGraph.from_tables([2, 1, 4], [])
    for name in ("a.cnf", "b.cnf", "é.cnf", "added.cnf"):
        (folder / name).touch()

    def check(content: bytes) -> None:
        if parser == "manifest":
            check_manifest(folder, content)
        elif parser == "evidence":
            check_evidence(model, content)
        else:
            check_graph_file(folder / f"input.{SUFFIXES[parser]}", content)

    options = ["-max_len=600", "-timeout=60", "-print_final_stats=1", f"-artifact_prefix={corpus.parent}/"]
    atheris.Setup([sys.argv[0], str(corpus), *options, *sys.argv[3:]], check)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
