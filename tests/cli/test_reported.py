"""The kinds of input that other tools' users report, each with the flags and the answer that go with it."""

import csv
import shlex

import pytest


def test_every_reported_input(bpnn, shared):
    with (shared / "reported" / "expected.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert len(rows) >= 37
    for row in rows:
        flags = shlex.split(row["flags"])
        if "--evidence" in flags:
            flags[-1] = shared / "reported" / flags[-1]
        (answer,) = bpnn("estimate", shared / "reported" / row["path"], "--json", *flags).objects
        if row["ln_z"] == "error":
            assert "line" in answer["error"], row
            continue
        assert "error" not in answer and answer["kind"] == "exact", (row, answer)
        if row["ln_z"]:  # Some are published to six decimals.
            assert answer["ln_z"] == pytest.approx(float(row["ln_z"]), abs=2e-6), row
        if row["count"]:
            assert answer["count"] == row["count"], row
        if row["needs_note"]:
            assert answer["notes"], row
