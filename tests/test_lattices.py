"""The benchmarks take these closed forms for the truth on problems too large to check."""

import runpy
from pathlib import Path

import pytest

from bpnn_lit.solvers.elimination import eliminate

LATTICES = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/lattices.py"))


@pytest.mark.parametrize("name", ["hard_squares", "ising_torus"])
def test_closed_forms_approach_elimination_as_the_torus_grows(name):
    small, large = (abs(LATTICES[f"{name}_ln_z"](n) / eliminate(LATTICES[name](n)).ln_z - 1) for n in (4, 8))
    assert large < 1e-3
    assert large < small / 10
