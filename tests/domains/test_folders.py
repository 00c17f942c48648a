import csv
import math

import numpy as np
import pytest

from bpnn_lit.domains.files import FilesDomain
from bpnn_lit.domains.folder_labels import label_folder
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.domains.sat import SatDomain
from bpnn_lit.errors import ConfigError, FormatError
from bpnn_lit.formats import write
from bpnn_lit.graph.factor_graph import FactorGraph


@pytest.fixture
def folder(tmp_path):
    """a/1.cnf to a/6.cnf and b/7.cnf to b/10.cnf; file n is one clause of n literals."""
    for width in range(1, 11):
        write(
            FactorGraph.from_clauses([range(1, width + 1)]),
            tmp_path / "data" / "ab"[width > 6] / f"{width}.cnf",
        )
    return tmp_path / "data"


def manifest(folder, *lines):
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n")


def rows(folder):
    with (folder / "manifest.csv").open() as stream:
        return {row["path"]: row for row in csv.DictReader(stream)}


def splits(domain):
    return {example.name: example.split for example in domain.load()}


def test_a_folder_without_a_manifest_is_labelled_split_by_family_and_left_alone(folder):
    before = sorted(folder.rglob("*"))
    examples = FilesDomain(folder).load()
    assert [e.ln_z for e in examples] == pytest.approx(
        [math.log(2**e.graph.num_variables - 1) for e in examples]
    )
    assert sorted(e.family for e in examples if e.split == "val") == ["a", "a", "b", "b"]
    assert splits(FilesDomain(folder, ["b"])).items() < splits(FilesDomain(folder)).items()
    assert splits(FilesDomain(folder, seed=1)) != splits(FilesDomain(folder))
    assert sorted(folder.rglob("*")) == before


def test_time_outs_and_unsatisfiable_formulas_are_reported_and_left_out(folder, capsys):
    write(random_ksat(np.random.default_rng(0), 600), folder / "a/hard.cnf")
    write(FactorGraph.from_clauses([[1], [-1]]), folder / "a/none.cnf")
    assert len(SatDomain(root=folder, label_timeout=1).load()) == 10
    notes = capsys.readouterr().err
    assert "did not finish in 1 s: a/hard.cnf" in notes and "Z is 0: a/none.cnf" in notes


def test_a_manifest_gives_labels_and_splits(folder, capsys):
    manifest(
        folder,
        "path,ln_z,split,seconds",
        "a/1.cnf,10,train,9",
        "a/2.cnf,20,val,1",
        "a/2.cnf,20,val,1",
        "a/3.cnf,30,train,2",
        "a/4.cnf,,train,",
        "a/5.cnf,-inf,val,1",
        "a/6.cnf,60,test,0",
    )
    assert [(e.ln_z, e.split) for e in FilesDomain(folder).load()] == [
        (10, "train"),
        (20, "val"),
        (30, "train"),
        (60, "test"),
    ]
    notes = capsys.readouterr().err
    assert "left out 2 of 6 rows" in notes and "repeated" in notes
    assert list(splits(FilesDomain(folder, split="easy_hard")).values()) == ["val", "train", "train", "test"]


def test_a_formula_on_both_sides_is_reported(folder, capsys):
    (folder / "copy.cnf").write_text("c reordered\np cnf 3 1\n3 1 2 0\n")
    manifest(folder, "path,ln_z,split", "a/3.cnf,1.9,train", "copy.cnf,1.9,val")
    FilesDomain(folder).load()
    assert "both train (a/3.cnf) and val (copy.cnf)" in capsys.readouterr().err


def test_our_own_splits_keep_copies_together(folder):
    for width in range(1, 7):
        (folder / f"a/{width}-copy.cnf").write_text(
            f"p cnf {width} 1\n{' '.join(map(str, range(width, -1, -1)))}\n"
        )
    found = splits(FilesDomain(folder, "a"))
    assert all(found[f"a/{width}.cnf"] == found[f"a/{width}-copy.cnf"] for width in range(1, 7))


def test_validation_graphs_are_held_out_when_a_manifest_has_none(folder):
    manifest(
        folder, "path,ln_z,split", *(f"a/{width}.cnf,1,train" for width in range(1, 5)), "a/5.cnf,1,test"
    )
    assert sorted(splits(FilesDomain(folder)).values()) == ["test", "train", "train", "val", "val"]


@pytest.mark.parametrize(
    ("lines", "settings", "error", "cause"),
    [
        ([], {"families": ["c"]}, ConfigError, "no family 'c'; it has a, b"),
        ([], {"root": "nowhere"}, ConfigError, "nowhere does not exist"),
        ([], {"root": None}, ConfigError, "domain.root"),
        ([], {"split": "hard"}, ConfigError, "domain.split"),
        (["path,ln_z", "a/1.cnf,0", "gone.cnf,1"], {}, FormatError, "'gone.cnf' is missing"),
        (["path,ln_z", "a/1.cnf,0"], {}, ConfigError, "val split is empty"),
        (["path,ln_z", "a/1.cnf,0", "a/2.cnf,1"], {"split": "easy_hard"}, ConfigError, "seconds"),
        (["path,ln_z,task", "a/1.cnf,0,mc"], {"task": "wmc"}, ConfigError, "is for mc"),
    ],
)
def test_a_bad_dataset_is_refused_with_its_cause(folder, lines, settings, error, cause):
    if lines:
        manifest(folder, *lines)
    with pytest.raises(error, match=cause):
        FilesDomain(**{"root": folder, **settings}).load()


def test_tables_are_for_the_files_domain(folder):
    write(FactorGraph.from_tables([2, 3], [([0, 1], np.ones((2, 3)))]), folder / "a/table.uai")
    assert {e.name: e.ln_z for e in FilesDomain(folder).load()}["a/table.uai"] == pytest.approx(math.log(6))
    with pytest.raises(ConfigError, match="domain=files"):
        SatDomain(root=folder).load()


def test_label_folder_fills_gaps_and_keeps_the_rest(folder):
    (folder / "broken.cnf").write_text("p cnf 1 1\n2 0\n")
    (folder / "weighted.cnf").write_text("p cnf 2 1\nw 1 0.25\nw 2 -1\n1 0\n")
    manifest(folder, "path,ln_z,owner,seconds", "a/1.cnf,99,ann,", "a/2.cnf,,bob,7", "gone.cnf,5,cy,")
    done = label_folder(folder, task="mc")
    assert (done.labelled, done.kept, len(done.failed)) == (10, 1, 1)
    assert "broken.cnf" in done.failed[0]
    table = rows(folder)
    assert [table[name]["owner"] for name in ("a/1.cnf", "a/2.cnf", "gone.cnf")] == ["ann", "bob", "cy"]
    assert (table["a/1.cnf"]["ln_z"], table["a/2.cnf"]["seconds"], table["broken.cnf"]["ln_z"]) == (
        "99",
        "7",
        "",
    )
    assert float(table["a/2.cnf"]["ln_z"]) == pytest.approx(math.log(3))
    assert float(table["weighted.cnf"]["ln_z"]) == pytest.approx(math.log(2))
    assert (table["weighted.cnf"]["task"], table["b/7.cnf"]["family"]) == ("mc", "b")
    assert label_folder(folder).labelled == 0
    assert rows(folder) == table


def test_a_note_about_many_files_is_given_once(folder, capsys):
    for width in (1, 2, 3):
        (folder / f"a/{width}.cnf").write_text(f"p cnf {width} 1\n1 0\n1 0\n")
    FilesDomain(folder).load()
    (note,) = [line for line in capsys.readouterr().err.splitlines() if "header" in line]
    assert "a/1.cnf and 2 more" in note
