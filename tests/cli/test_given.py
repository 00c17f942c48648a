import math

import pytest

NETWORK = """variable age { type discrete [2] { <65, >=65 }; }
variable flu { type discrete [2] { yes, no }; }
probability (age) { table 0.75 0.25; }
probability (flu | age) { (<65) 0.1 0.9; (>=65) 0.4 0.6; }"""


@pytest.fixture(autouse=True)
def named(tmp_path):
    (tmp_path / "flu.bif").write_text(NETWORK)
    (tmp_path / "kernel.cnf").write_text("c 1 USB\nc 2 USB=m\np cnf 3 1\n1 -2 0\n")


@pytest.mark.parametrize(
    ("name", "given", "z"),
    [
        ("flu.bif", ["age=>=65", "flu=yes", "flu = yes"], 0.1),
        ("kernel.cnf", ["USB=m=true"], 2),
        ("kernel.cnf", ["USB=1", "3=0"], 2),
        ("ten.uai", ["0=1"], 7),
        ("weighted.cnf", ["1=true"], 0.5),
    ],
)
def test_conditions_in_every_format(bpnn, files, name, given, z):
    (answer,) = bpnn("estimate", name, "--json", *(f"--given={text}" for text in given)).objects
    assert answer["ln_z"] == pytest.approx(math.log(z))


def test_a_bad_condition_fails_only_the_files_that_it_does_not_fit(bpnn):
    outcome = bpnn("estimate", "flu.bif", "kernel.cnf", "--given", "USB=1", "--json")
    assert outcome.status == 1 and outcome.objects[1]["count"] == "4"
    assert outcome.objects[0]["error"].startswith("flu.bif: there is no variable 'USB'")
    assert (
        "two states for variable 'USB'" in bpnn("estimate", "kernel.cnf", "--given=USB=1", "--given=1=0").err
    )
    assert bpnn("estimate", "flu.bif", "--given", "flu").status == 2


def test_marginals_carry_the_names(bpnn):
    table = bpnn("estimate", "flu.bif", "kernel.cnf", "--marginals").out
    assert "variable flu: yes=0.175 no=0.825\n" in table and "variable USB: 0.333333 0.666667\n" in table
    network, formula = bpnn("estimate", "flu.bif", "kernel.cnf", "--marginals", "--json").objects
    assert (network["variables"], network["states"]) == (["age", "flu"], [["<65", ">=65"], ["yes", "no"]])
    assert formula["variables"] == ["USB", "USB=m", "3"] and "states" not in formula
