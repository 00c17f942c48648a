"""`bpnn compile` leaves nothing for later commands to compile."""

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from bpnn_lit import FactorGraph, write
from bpnn_lit.counter import schedule
from bpnn_lit.domains import generators
from bpnn_lit.precompile import jobs

# The kernels that a process has in memory, from the cache or not, so that other tests' work cannot count.
NEEDED_AFTER_THE_JOBS = """
import gc, importlib, json, pkgutil, sys
from numba.core.dispatcher import Dispatcher
import bpnn_lit
from bpnn_lit import cli, jit_interpreter, train
from bpnn_lit.precompile.jobs import jobs

def kernels():
    return [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]

def in_memory():
    return {f"{k.py_func.__module__}.{k.__name__}{types}" for k in kernels() for types in k.signatures}

def never_run():
    for module in pkgutil.walk_packages(bpnn_lit.__path__, "bpnn_lit."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    ours = [k for k in kernels() if k.py_func.__module__.startswith("bpnn_lit.")]
    called_by_kernels = {name for k in ours for name in k.py_func.__code__.co_names}
    return [k.__name__ for k in ours if not k.signatures and k.__name__ not in called_by_kernels]

jit_interpreter.steps_left = 0
for job in jobs().values():
    job()
before = in_memory()
commands, overrides = json.loads(sys.argv[1])
assert not any(map(cli.main, commands))
train.train(overrides, "run")
print(json.dumps([len(before), sorted(in_memory() - before), never_run()]))
"""


def test_after_the_jobs_hard_files_and_training_need_no_other_kernel(tmp_path):
    rng = np.random.default_rng(1)
    write(generators.random_ksat(rng, 150, 3.0), tmp_path / "random.cnf")
    write(generators.colouring(rng), tmp_path / "colouring.cnf")
    write(generators.ising_grid(rng, 30), tmp_path / "ising.uai")
    write(generators.grid_network(rng, 24), tmp_path / "network.uai")
    (tmp_path / "shown.cnf").write_text(
        (tmp_path / "random.cnf").read_text() + f"c p show {' '.join(map(str, range(1, 80)))} 0\n"
    )
    plain, briefly = ["random.cnf", "colouring.cnf", "ising.uai", "network.uai"], ["--effort", "0.03"]
    commands = [
        ["estimate", *plain, "shown.cnf", *briefly],
        ["estimate", *plain, "--marginals", *briefly],
        ["estimate", *plain, "--method", "bp"],
        ["map", *plain, *briefly],
        *(["sample", name, "-n", "3", *briefly] for name in (*plain, "shown.cnf")),
    ]
    training = ["domain=ising", "domain.size=3", "domain.train_graphs=4", "domain.val_graphs=2"]
    training += ["model=bpnn_d", "trainer.max_epochs=1", "logger=csv"]
    command = [sys.executable, "-c", NEEDED_AFTER_THE_JOBS, json.dumps([commands, training])]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    loaded, missing, never_run = json.loads(printed.splitlines()[-1])
    assert loaded > 50 and missing == []
    assert never_run == []  # Those that only a longer count would reach.


def test_a_new_stage_is_run_with_and_without_particles_and_projection(monkeypatch):
    seen = set()

    class New(schedule.Stage):
        takes_projection = True
        applies = classmethod(lambda *_: True)

        def steps(self):
            seen.add((self.problem.wants_particles, self.problem.is_projected))
            yield 1.0

    monkeypatch.setattr(schedule, "STAGES", [*schedule.STAGES, New])
    jobs.jobs()["New"]()
    assert len(seen) == 4


def test_the_command_fills_the_cache_even_for_inputs_that_could_be_interpreted(bpnn, monkeypatch, tmp_path):
    tiny = partial(FactorGraph.from_tables, [2], [])
    monkeypatch.setattr(jobs, "jobs", lambda: {"one": tiny, "two": tiny})
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    outcome = bpnn("compile", "--workers", "2")
    assert outcome.status == 0 and "ready" in outcome.err
    assert list(tmp_path.glob("kernels/*/checks._first_fault*.nbi"))


@pytest.mark.parametrize(
    ("job", "said"), [(partial(os._exit, 1), "--workers"), (partial(os.stat, ""), "No such")]
)
def test_a_job_that_dies_or_fails_is_an_error(bpnn, monkeypatch, job, said):
    monkeypatch.setattr(jobs, "jobs", lambda: {"bad": job})
    outcome = bpnn("compile")
    assert outcome.status == 1 and said in outcome.err and "ready" not in outcome.err
