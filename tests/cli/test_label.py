import math

import pytest

from bpnn_lit.formats.manifest import read_manifest


def test_labelling_fills_the_gaps_and_keeps_all_else(bpnn, files, tmp_path):
    kept = ["Mes formules", "Path;ln_z;Remarque", "ten.uai;7,5;déjà fait", "parti.cnf;1,5;absent"]
    (tmp_path / "manifest.csv").write_text(
        "\r\n".join([*kept, "three.cnf;;à faire", ""]), "utf-16", newline=""
    )
    outcome = bpnn("label", ".")
    assert outcome.status == 1 and "broken.cnf: line 2" in outcome.err
    lines = (tmp_path / "manifest.csv").read_text("utf-16").splitlines()
    assert [line[: len(start)] for line, start in zip(lines, kept, strict=False)] == kept
    assert "à faire" in lines[4]
    labels = {
        row.name: row.ln_z for row in read_manifest(tmp_path, strict=False).rows if row.ln_z is not None
    }
    expected = {
        "ten.uai": 7.5,
        "three.cnf": math.log(3),
        "none.cnf": -math.inf,
        "weighted.cnf": math.log(1.25),
    }
    assert labels == pytest.approx(expected)


def test_a_second_run_changes_nothing(bpnn, files, tmp_path):
    (tmp_path / "broken.cnf").unlink()
    assert bpnn("label", ".", "--task", "mc").status == 0
    first = (tmp_path / "manifest.csv").read_bytes()
    assert "0 labelled, 4 labelled before" in bpnn("label", ".", "--task", "mc").out
    assert (tmp_path / "manifest.csv").read_bytes() == first
    row = read_manifest(tmp_path).rows[-1]
    assert (row.name, row.task, row.ln_z) == ("weighted.cnf", "mc", pytest.approx(math.log(3)))
