"""Start-up, usage errors, and the public names."""

import subprocess
import sys

import pytest

import bpnn_lit
from bpnn_lit.commands import estimate


def modules_after(script):
    listing = f"{script}\nimport sys; print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run(
            [sys.executable, "-c", listing], capture_output=True, text=True, check=True
        ).stderr.split()
    )


def test_help_imports_nothing_heavy():
    loaded = modules_after("from bpnn_lit.cli import main; assert main(['estimate', '--help']) == 0")
    assert "bpnn_lit.cli" in loaded and not loaded & {"numpy", "numba", "torch"}


def test_estimating_imports_nothing_for_training(files, tmp_path):
    arguments = ["estimate", str(tmp_path / "ten.uai"), "--simplify", "none"]
    loaded = modules_after(f"from bpnn_lit.cli import main; assert main({arguments}) == 0")
    assert not loaded & {"pytorch_lightning", "lightning", "hydra", "wandb", "matplotlib"}


def test_every_public_name_resolves():
    assert all(callable(getattr(bpnn_lit, name)) for name in bpnn_lit.__all__)
    assert set(bpnn_lit.__all__) <= set(dir(bpnn_lit))
    assert not hasattr(bpnn_lit, "estimates")


def test_the_command_offers_every_method():
    from bpnn_lit.estimation import METHODS

    assert set(estimate.METHODS) == set(METHODS)


def test_version(bpnn):
    assert bpnn("--version").out == f"bpnn {bpnn_lit.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "usage"),
        ("count three.cnf", "invalid choice"),
        ("estimate", "FILE"),
        ("estimate three.cnf --method guess", "guess"),
        ("estimate three.cnf --timeout nan", "at least"),
        ("estimate three.cnf --threads 0", "at least 1"),
        ("estimate three.cnf --json --format mcc", "not allowed"),
        ("estimate three.cnf --limit clauses=9", "no limit named 'clauses'"),
        ("estimate three.cnf --limit variables", "whole number"),
        ("estimate - --evidence -", "only once"),
        ("estimate three.cnf --\x1b[2J", r"--\x1b[2J"),
    ],
)
def test_misuse_has_status_2_and_names_the_cause(bpnn, files, arguments, cause):
    outcome = bpnn(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.parametrize(
    "arguments", ["label absent", "report absent", "estimate three.cnf ten.uai --model absent"]
)
def test_a_missing_folder_is_one_message(bpnn, files, arguments):
    outcome = bpnn(*arguments.split())
    assert outcome.status != 0 and outcome.out == ""
    assert outcome.err.count("\n") == 1 and "absent" in outcome.err
