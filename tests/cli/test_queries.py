import math

import pytest

NETWORK = """network n {}
variable rain { type discrete [2] {yes, no}; }
variable grass { type discrete [2] {wet, dry}; }
probability (rain) { table 0.2, 0.8; }
probability (grass | rain) { (yes) 0.9, 0.1; (no) 0.1, 0.9; }
"""


def test_map_gives_an_object_for_each_input(bpnn, files):
    outcome = bpnn("map", "ten.uai", "none.cnf", "broken.cnf", "weighted.cnf", "--json")
    ten, none, broken, weighted = outcome.objects
    assert (ten["assignment"], ten["ln_weight"], ten["kind"]) == ([1, 1], pytest.approx(math.log(4)), "exact")
    assert (none["assignment"], none["ln_weight"], none["kind"]) == (None, "-inf", "exact")
    assert weighted["assignment"] == [0, 1] and "error" in broken and outcome.status == 1


def test_map_shows_names_and_takes_evidence(bpnn, tmp_path):
    (tmp_path / "lawn.bif").write_text(NETWORK)
    assert bpnn("map", "lawn.bif").out.splitlines()[1] == "  rain=no grass=dry"
    assert bpnn("map", "lawn.bif", "--given", "grass=wet").out.splitlines()[1] == "  rain=yes grass=wet"
    assert bpnn("map", "lawn.bif", "--json").objects[0]["states"] == [["yes", "no"], ["wet", "dry"]]


def test_each_uai_result_comes_alone(bpnn, files):
    assert bpnn("estimate", "ten.uai", "--format", "uai").out == "PR\n1\n"
    assert bpnn("estimate", "ten.uai", "--format", "uai-mar").out == "MAR\n2 2 0.3 0.7 2 0.4 0.6\n"
    assert bpnn("map", "ten.uai", "--format", "uai").out == "MAP\n2 1 1\n"


def test_sample(bpnn, files):
    three, none = bpnn("sample", "three.cnf", "none.cnf", "-n", 60, "--seed", 2, "--json").objects
    assert three["kind"] == "exact" and len(three["samples"]) == 60
    assert set(map(tuple, three["samples"])) == {(0, 1), (1, 0), (1, 1)}
    assert none["samples"] == [] and "no assignment" in none["notes"][0]
    assert (
        bpnn("sample", "three.cnf", "--given", "1=false", "-n", 2).out.splitlines()[1:] == ["  1=0 2=1"] * 2
    )
    assert bpnn("sample", "three.cnf", "-n", 0).status == 2
