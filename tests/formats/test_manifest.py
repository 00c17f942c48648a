import csv
import math
import shutil
import unicodedata
from pathlib import Path

import pytest

from bpnn_lit.errors import FormatError
from bpnn_lit.formats.manifest import read_manifest, update_manifest
from bpnn_lit.formats.overlap import overlap_notes
from bpnn_lit.graph.factor_graph import FactorGraph

PLAIN = """path,ln_z,family,split,task,seconds,note
sub/a.cnf,1234.5,café,train,mc,0.125,first
né.cnf,-inf,café,val,,2,
b.cnf,,,,wmc,,last
"""
ROWS = [
    ("sub/a.cnf", 1234.5, "café", "train", "mc", 0.125),
    ("né.cnf", -math.inf, "café", "val", None, 2.0),
    ("b.cnf", None, None, None, "wmc", None),
]
EUROPEAN = PLAIN.replace(",", ";").replace("4.5", "4,5").replace("0.125", "0,125")
SAVED = {
    "plain": PLAIN.encode(),
    **{
        name: PLAIN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman", "cp850")
    },
    "unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cr": PLAIN.replace("\n", "\r").encode(),
    "semicolons": EUROPEAN.encode("cp1252"),
    "sep line": f"sep=;\n{EUROPEAN}".encode(),
    "grouped": PLAIN.replace("1234.5", '"1,234.5"').encode(),
    "grouped with points": EUROPEAN.replace("1234", "1.234").encode(),
    "grouped with spaces": EUROPEAN.replace("1234", "1\xa0234").encode(),
    "scientific": EUROPEAN.replace("1234,5", "1,2345E+03").encode(),
    "case and spaces": PLAIN.replace("path,ln_z", " Path , LN Z").replace("train", "Train ").encode(),
    "padded quotes": PLAIN.replace(",café", ', "café"').encode(),
    "title": f"Counts; by path,,,\n,,,\n{PLAIN}".encode(),
    "empty rows": PLAIN.replace("\n", "\n\n,,,,,,\n").encode(),
    "empty columns": ("," + PLAIN.replace("\n", ",,\n,")).encode(),
    "backslashes": PLAIN.replace("sub/", ".\\sub\\").encode(),
    "decomposed name": PLAIN.replace("né", unicodedata.normalize("NFD", "né")).encode(),
    "guarded minus": PLAIN.replace("-inf", "'-Inf").encode(),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "sub").mkdir()
    for name in ("sub/a.cnf", "né.cnf", "b.cnf", "c.cnf"):
        (tmp_path / name).touch()
    return tmp_path


def values(folder):
    rows = read_manifest(folder).rows
    assert all(row.path == folder / row.name for row in rows)
    return [(row.name, row.ln_z, row.family, row.split, row.task, row.seconds) for row in rows]


@pytest.mark.parametrize("saved", SAVED)
def test_any_dialect_gives_the_same_rows_before_and_after_an_update(folder, saved):
    (folder / "Manifest.CSV").write_bytes(SAVED[saved])
    assert values(folder) == ROWS
    update_manifest(folder, {"b.cnf": {"ln_z": 1.125, "task": None}, "c.cnf": {"ln_z": -0.5}})
    assert values(folder) == [
        *ROWS[:2],
        ("b.cnf", 1.125, None, None, "wmc", None),
        ("c.cnf", -0.5, None, None, None, None),
    ]


def test_an_update_changes_only_its_own_cells(folder):
    before = 'Mes formules\r\n\r\nPath;remarque\r\nb.cnf;"un; deux\r\ntrois"\r\nparti.cnf; =A1é\r\n;total\r\n'
    (folder / "manifest.csv").write_bytes(before.encode("cp1252"))
    update_manifest(folder, {"b.cnf": {"ln_z": 0.5}})
    after = before.replace("remarque", "remarque;ln_z").replace('trois"', 'trois";0,5')
    assert (folder / "manifest.csv").read_bytes() == after.encode("cp1252")


@pytest.mark.parametrize("label", ["1.234", "1,234"])
def test_an_update_never_makes_an_earlier_number_ambiguous(folder, label):
    (folder / "manifest.csv").write_text(f"path;ln_z\nb.cnf;{label}\n")
    update_manifest(folder, {"c.cnf": {"ln_z": 0.5}})
    assert [row[1] for row in values(folder)] == [1.234, 0.5]


def test_a_repeated_header_is_still_passed_over_once_a_column_is_added(folder):
    (folder / "manifest.csv").write_text("path,ln_z\nb.cnf,1\npath,ln_z\nc.cnf,2\n")
    update_manifest(folder, {"c.cnf": {"family": "new"}})
    assert [row[:3] for row in values(folder)] == [("b.cnf", 1, None), ("c.cnf", 2, "new")]


def test_a_name_outside_the_code_page_converts_the_file_and_keeps_the_original(folder):
    (folder / "manifest.csv").write_bytes(SAVED["cp1252"])
    (folder / "式.cnf").touch()
    update_manifest(folder, {"式.cnf": {"ln_z": 1.0}})
    assert values(folder) == [*ROWS, ("式.cnf", 1.0, None, None, None, None)]
    assert (folder / "manifest.csv.before-utf8").read_bytes() == SAVED["cp1252"]


@pytest.mark.parametrize(
    "name", ["=1+1.cnf", "-a.cnf", "@a,b.cnf", " a.cnf", 'a"\r.cnf', "a\\b.cnf", "\udcff.cnf"]
)
def test_odd_names_come_back_and_are_never_formulas(tmp_path, name):
    (tmp_path / name).touch()
    path = update_manifest(tmp_path, {name: {"ln_z": -1.0, "family": "=HYPERLINK(1)"}})
    assert values(tmp_path) == [(name, -1.0, "=HYPERLINK(1)", None, None, None)]
    with path.open(newline="", errors="replace") as stream:
        (row,) = csv.DictReader(stream)
    assert row["path"][0] not in "=+-@ " and row["family"][0] == "'"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("file,ln_z\nb.cnf,1", "no header row has a column named path.*'file,ln_z'"),
        ("path,count\nb.cnf,1", "no ln_z column"),
        ("path,ln_z,LN_Z\nb.cnf,1,2", "line 1: there are two columns named ln_z"),
        ("path,ln_z\nb.cnf,1\ngone.cnf,1\nlost.cnf,1", "line 3: the file 'gone.cnf' is missing .and 1 more"),
        ("path,ln_z\nb.cnf,1,5", "line 2: there are 3 cells under 2"),
        ('path,ln_z\nb.cnf,"1\nc.cnf,2', "line 2: .*quotes"),
        ('path,ln_z\nb.cnf,"1,234"', "line 2: ln_z '1,234' could be decimals or thousands"),
        ("path;ln_z\nb.cnf;1.234\nc.cnf;0,5", "line 2: ln_z '1.234' could be"),
        ("path;ln_z\nb.cnf;1.234\nc.cnf;2,125", "line 2: ln_z '1.234' could be"),
        ("path,ln_z\nb.cnf,#NAME?", "line 2: .*spreadsheet's error"),
        *(
            (f"path,ln_z\nb.cnf,{cell}", "line 2: .*not a number")
            for cell in ("nan", "inf", "1e999", "1.2.3")
        ),
        ("path,ln_z,split\nb.cnf,1,holdout", "line 2: split 'holdout'"),
        ("path,ln_z,task\nb.cnf,1,amc", "line 2: task 'amc'"),
        ("path,ln_z,seconds\nb.cnf,1,-2", "line 2: seconds '-2'"),
        ("path,ln_z,manifest_version\nb.cnf,1,3", "newer"),
        ("path,ln_z,manifest_version\nb.cnf,1,2", "line 2: ln_z_kind '' must be exact or estimate"),
        ("path,ln_z,ln_z_kind,interval_low\nb.cnf,1,estimate,2", "line 2: .*within its interval"),
        ("path,ln_z,ln_z_kind\nb.cnf,1,estimate\nb.cnf,1,exact", "another ln_z"),
        ("path,ln_z\nb.cnf,1\n./b.cnf,2", "line 3: 'b.cnf' is repeated from line 2 with another ln_z"),
        ("path,ln_z,split\nb.cnf,1,train\nb.cnf,1,val", "another split .train, then val"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_errors(folder, text, message):
    (folder / "manifest.csv").write_text(text)
    with pytest.raises(FormatError, match=f"manifest.csv: .*{message}"):
        read_manifest(folder)


def test_what_is_left_out_is_noted(folder):
    (folder / "manifest.csv").write_text("path,ln_z\nb.cnf,1\nb.cnf,1.0\n,7\ngone.cnf,2\n")
    manifest = read_manifest(folder, strict=False)
    assert [row.name for row in manifest.rows] == ["b.cnf"]
    assert [note.partition("manifest.csv: ")[2] for note in manifest.notes] == [
        "line 4: passed over, as it names no file",
        "line 3: 'b.cnf' is repeated from line 2, and is used once",
        "line 5: the file 'gone.cnf' is missing",
    ]


def test_a_version_1_manifest_still_opens(folder):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "manifest-v1.csv", folder / "manifest.csv")
    assert values(folder) == ROWS


def test_a_version_2_manifest_opens_and_its_estimates_never_pass_for_exact(folder):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "manifest-v2.csv", folder / "manifest.csv")
    assert [(row.ln_z, row.trainable, row.estimate) for row in read_manifest(folder).rows] == [
        (1234.5, True, None),
        (None, False, (7.5, 7.25, 8)),
        (None, False, (2, -math.inf, math.inf)),
    ]


def test_columns_of_the_users_own_do_not_make_a_version_1_row_an_estimate(folder):
    (folder / "manifest.csv").write_text("path,ln_z,ln_z_kind,interval_low\nb.cnf,1,published,soon\n")
    assert [(row.ln_z, row.estimate) for row in read_manifest(folder).rows] == [(1, None)]


def test_a_formula_on_both_sides_of_a_split_is_found_however_it_is_ordered():
    table = [[1, 2], [3, 4]]
    entries = [
        ("a", "train", FactorGraph.from_clauses([[1, -2], [2, 3]])),
        ("reordered", "val", FactorGraph.from_clauses([[3, 2], [-2, 1]])),
        ("other signs", "val", FactorGraph.from_clauses([[1, 2], [-2, 3]])),
        ("more variables", "val", FactorGraph.from_clauses([[1, -2], [2, 3]], 4)),
        ("t", "train", FactorGraph.from_tables([2, 2], [([0, 1], table)])),
        ("copy", "test", FactorGraph.from_tables([2, 2], [([0, 1], table)])),
        ("other axes", "val", FactorGraph.from_tables([2, 2], [([1, 0], table)])),
        ("other entries", "val", FactorGraph.from_tables([2, 2], [([0, 1], table[::-1])])),
    ]
    assert overlap_notes(entries) == [
        "the same formula is in both train (a) and val (reordered)",
        "the same formula is in both train (t) and test (copy)",
    ]
