"""How a file is saved, packed or named makes no difference, and other formats are refused by name."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile

import pytest

from bpnn_lit.errors import FormatError
from bpnn_lit.formats import compression, find_graph_files, read

SAMPLES = {
    "dimacs": "# déjà vu…\np cnf 3 2\nc p weight 2 1e-1 0\n1 -2 0\nx2 3 0\n",
    "uai": "# déjà vu…\nMARKOV\n2\n2 2\n1\n2 1 0\n4\n1 2e0 3 4\n",
    "libdai": "# déjà vu…\n1\n\n2\n3 1\n2 2\n2\n0 1.5\n2 4e0\n",
}
SAVED = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-be")},
    **{name: lambda text, name=name: text.encode(name) for name in ("cp1252", "mac_roman")},
    "big-endian mark": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "two marks": lambda text: ("\ufeff" + text).encode("utf-8-sig"),
    "separators in a comment": lambda text: text.replace("vu", "\u2028 1 \x85 2 \f 3").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "dos end mark": lambda text: text.encode() + b"\x1a",
    "no last newline": lambda text: text.rstrip().encode(),
    "white space": lambda text: ("\n " + text.replace(" ", " \t ").replace("\n", " \n\n\t")).encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "legacy no-break spaces": lambda text: text.replace(" ", "\xa0").encode("cp1252"),
    "typeset minus": lambda text: text.replace("-", "\N{MINUS SIGN}").encode(),
    "swapped case": lambda text: text.swapcase().encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "padded gzip": lambda text: gzip.compress(text.encode()) + bytes(40_000),
    "gzip twice": lambda text: gzip.compress(gzip.compress(text.encode())),
    "xz": lambda text: lzma.compress(text.encode()),
    "lzma": lambda text: lzma.compress(text.encode(), lzma.FORMAT_ALONE),
    "bzip2 in two streams": lambda text: bz2.compress(text[:20].encode()) + bz2.compress(text[20:].encode()),
}


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("saved", SAVED)
def test_the_way_of_saving_changes_nothing(parse, sample, saved):
    assert parse(SAVED[saved](SAMPLES[sample])).digest() == parse(SAMPLES[sample]).digest()


@pytest.mark.parametrize("sample", SAMPLES)
def test_content_decides_over_the_name(parse, monkeypatch, sample):
    expected = parse(SAMPLES[sample]).digest()
    for name in ("a.cnf", "a.uai", "a.fg", "a.wcnf", "plain.cnf.gz", "mon modèle (2).TXT"):
        assert parse(SAMPLES[sample], name).digest() == expected
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAVED["xz"](SAMPLES[sample]))))
    assert read("-").digest() == expected


@pytest.mark.parametrize("suffix", compression.COMPRESSORS)
def test_decompression_in_many_steps_is_complete(monkeypatch, suffix):
    content = b"".join(b"%d -%d 0\n" % (n, n % 7) for n in range(2000))
    for name, size in (("_INPUT_STEP", 50), ("_OUTPUT_STEP", 7), ("_KEPT_UNMEASURED", 1000)):
        monkeypatch.setattr(compression, name, size)
    assert compression.decompress(compression.COMPRESSORS[suffix](content) * 2) == content * 2


@pytest.mark.parametrize("suffix", compression.COMPRESSORS)
def test_a_damaged_archive_is_never_read_in_part(parse, suffix):
    packed = compression.COMPRESSORS[suffix](SAMPLES["dimacs"].encode())
    with pytest.raises(FormatError, match="cut short"):
        parse(packed[:-5])
    with pytest.raises(FormatError, match="damaged"):
        parse(packed + b"\xff" + packed[1:])


def tar_of(content):
    stream, member = io.BytesIO(), tarfile.TarInfo("c.cnf")
    member.size = len(content)
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "name", "refusal"),
    [
        ("p wcnf 2 1 10\n10 1 2 0\n", "a.cnf", "WCNF"),
        ("c new style\nh 1 2 0\n3 -1 0\n", "a.wcnf", "WCNF"),
        ("3 -1 0\nh 1 2 0\n", "a.wcnf", "WCNF"),
        ("p cnf 2 1\na 1 0\ne 2 0\n1 2 0\n", "a.cnf", "QDIMACS"),
        ("p cnf 2 1\nr 0.5 1 0\n1 2 0\n", "a.cnf", "SDIMACS"),
        ("P DNF 2 1\n1 2 0\n", "a.cnf", "DNF"),
        ("p gcnf 2 1 1\n{1} 1 2 0\n", "a.cnf", "group CNF"),
        ("p cnf+ 2 1\n1 2 <= 1\n", "a.cnf", "cardinality"),
        ("p cnf 2 1\nk 1 1 2 0\n", "a.cnf", "cardinality"),
        ("p edge 2 1\ne 1 2\n", "a.col", "DIMACS graph"),
        ("p cnf 2 1\nc max 1 0\nc ind 2 0\n1 2 0\n", "a.cnf", "Max#SAT"),
        ("c t amc-complex\np cnf 1 0\n", "a.cnf", "algebraic"),
        ("* #variable= 1 #constraint= 1\n+1 x1 >= 1;\n", "a.opb", "OPB"),
        ("aag 1 1 0 1 0\n2\n2\n", "a.aag", "AIGER"),
        ("(set-logic QF_BV)\n", "a.smt2", "SMT-LIB"),
        ("<!DOCTYPE html>\n", "a.cnf", "HTML"),
        ("version https://git-lfs.github.com/spec/v1\n", "a.uai", "Git LFS"),
        ("MARKOV-LOG 1 2 1 1 0 2 0.5 0.7", "a.uai", "logarithmic"),
        ("ID\n1\n2\n", "a.uai", "influence diagram"),
        ("MAR\n1 2 0.5 0.5\n", "a.uai", "UAI result"),
        ("0\n", "a.uai.evid", "evidence"),
        ("1\n2\n1\n1 0\n2\n1 1\n", "a.uai", "MARKOV or BAYES"),
        (b"PK\x03\x04rest", "a.cnf", "zip"),
        (b"\x28\xb5\x2f\xfdrest", "a.cnf.zst", "Zstandard"),
        (tar_of(b"p cnf 1 0\n"), "a.tgz", "tar"),
        (b"p cnf 2 2\n1 0\nc" + bytes(9), "a.cnf", "line 3: a zero byte"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_other_formats_are_refused_by_name(parse, content, name, refusal):
    with pytest.raises(FormatError, match=refusal):
        parse(content, name)


def test_paths_that_cannot_be_read(tmp_path):
    for path, cause in ((tmp_path / "absent", "No such file"), (tmp_path, "directory"), ("a\0b", "null")):
        with pytest.raises(FormatError, match=cause):
            read(path)


def test_a_folder_lists_its_graph_files_once_in_order(tmp_path):
    graphs = ["B.CNF.GZ", "a.LG", "a.bif.gz", "a.pcnf", "a.uai", "sub é/c.fg.xz", "sub é/d.wcnf"]
    for name in [*graphs, "a.uai.evid", "manifest.csv", "._a.cnf", ".git/e.cnf", "__MACOSX/f.cnf"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "sub é" / "loop").symlink_to(tmp_path)
    assert find_graph_files(tmp_path) == [tmp_path / name for name in graphs]
    with pytest.raises(FormatError, match="absent: No such file"):
        find_graph_files(tmp_path / "absent")
