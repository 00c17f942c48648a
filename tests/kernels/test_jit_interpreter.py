"""On an empty cache, small inputs are answered without the compiler, and with its answers."""

import importlib.util
import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from bpnn_lit import FactorGraph, jit_interpreter, write
from bpnn_lit.cli import main
from bpnn_lit.domains import generators
from bpnn_lit.nn.samples import sample_graphs

UNLIMITED = """
import sys
from bpnn_lit import cli, jit_interpreter
jit_interpreter.steps_left = 10**9
sys.exit(cli.main())
"""
SOURCE = """
import math
from collections import namedtuple
from bpnn_lit.jit import kernel

Step = namedtuple("Step", "values size")

@kernel(allocates=False)
def take(step):
    step.values[0] += step.size

@kernel(allocates=False)
def add_one(values):
    for index in range(len(values)):
        values[index] += 1

@kernel(allocates=False)
def add_one_and_take_a_sine(values):
    add_one(values)
    return math.sin(values[0])

@kernel(allocates=False)
def widen(small, zero):
    return small[0] << 40, small[0] + small[0], math.log(zero[0]), 1 / zero[0]
"""


def cold(folder, *command):
    """What the command printed. It must have compiled nothing."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run([sys.executable, *command], env=environment, capture_output=True, text=True)
    assert "compiling" not in done.stderr and not list(folder.glob("cache/**/*.nbi"))
    return done.stdout


@pytest.mark.parametrize(
    ("text", "count"),
    [("p cnf 3 2\n1 2 0\n-1 3 0\n", 4), ("p cnf 60 2\n1 2 -60 0\n-1 2 60 0\n", 6 * 2**57)],
)
def test_a_three_line_formula_compiles_nothing(tmp_path, text, count):
    (tmp_path / "three.cnf").write_text(text)
    found = json.loads(cold(tmp_path, "-m", "bpnn_lit", "estimate", tmp_path / "three.cnf", "--json"))
    assert found["kind"] == "exact" and found["ln_z"] == pytest.approx(np.log(float(count)))


@pytest.mark.parametrize("options", [[], ["--marginals"]])
def test_answers_are_the_compiled_kernels_to_the_last_bit(tmp_path, options, monkeypatch, capsys):
    rng = np.random.default_rng(0)
    graphs = [
        *(graph for _ in range(3) for graph in sample_graphs(rng)),
        generators.random_ksat(rng, 9, 4.0),
        generators.ising_grid(rng, 4),
        FactorGraph.from_clauses([[1], [-1, 2], [-2]]),
        FactorGraph.from_clauses([range(1, 41)], xors=[range(30, 45)]),
        FactorGraph.from_tables([2, 3], [([0, 1], rng.normal(0, 900, (2, 3)))], log=True),
    ]
    (folder := tmp_path / "files").mkdir()
    for index, graph in enumerate(graphs[:-1]):
        write(graph, folder / f"{index}{'.cnf' if graph.is_formula else ('.uai', '.fg')[index % 2]}")
    write(graphs[-1], tmp_path / "far.LG")
    (folder / "bad.cnf").write_text("p cnf 2 1\n1 99999999999999999999999 0\n")
    command = ["estimate", str(folder), str(tmp_path / "far.LG"), "--json", *options]

    monkeypatch.setattr(jit_interpreter, "steps_left", 0)
    main(command)
    compiled = capsys.readouterr().out
    assert compiled.count('"exact"') == len(graphs)
    assert cold(tmp_path, "-c", UNLIMITED, *command).splitlines() == compiled.splitlines()


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """A module among the interpreted ones, and an allowance of 1000 steps."""
    (tmp_path / "fresh.py").write_text(SOURCE)
    spec = importlib.util.spec_from_file_location("bpnn_lit.graph.fresh", tmp_path / "fresh.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, spec.name, module)
    monkeypatch.setattr(jit_interpreter, "steps_left", 1000)
    spec.loader.exec_module(module)
    return module


def test_a_call_that_outlasts_the_allowance_is_undone_and_compiled(kernels):
    kernels.add_one(few := np.zeros(10))
    assert few.tolist() == [1] * 10 and not kernels.add_one.signatures
    kernels.add_one(many := np.zeros(1000))
    assert many.tolist() == [1] * 1000 and kernels.add_one.signatures


def test_so_is_one_that_uses_what_is_not_imitated(kernels):
    assert kernels.add_one_and_take_a_sine(np.zeros(1)) == pytest.approx(np.sin(1))
    assert kernels.add_one_and_take_a_sine.signatures


def test_integers_widen_and_floats_do_not_raise(kernels):
    assert kernels.widen(np.array([200], np.uint8), np.zeros(1)) == (200 << 40, 400, -np.inf, np.inf)
    assert not kernels.widen.signatures


def test_a_named_tuple_keeps_its_names(kernels):
    kernels.take(step := kernels.Step(np.zeros(1), 2.5))
    assert step.values[0] == 2.5 and not kernels.take.signatures


def test_a_kernel_in_the_cache_is_not_interpreted(kernels):
    kernels.add_one.compile((numba.float64[::1],))
    kernels.__spec__.loader.exec_module(kernels)
    kernels.add_one(np.zeros(1))
    assert sum(kernels.add_one.stats.cache_hits.values()) == 1 and jit_interpreter.steps_left == 1000
