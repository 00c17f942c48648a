"""The time that a command takes to start, with the kernels cached and on first use."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import Setup, measure, times_as
from benchmarks.lattices import hard_squares
from bpnn_lit.domains.generators import dqmr
from bpnn_lit.formats import write
from bpnn_lit.report.tables import markdown_table, number

BPNN = [sys.executable, "-m", "bpnn_lit"]


def _run(command: list[str], **environment: str) -> str:
    """What the command wrote to standard error."""
    return subprocess.run(
        command, check=True, capture_output=True, text=True, env=os.environ | environment
    ).stderr


def _estimating(folder: str) -> dict[str, list[str]]:
    """One file that simplification solves, and one with a core that is left for the counter."""
    graphs = {
        "a small formula": dqmr(np.random.default_rng(0)),
        "a formula with a wide core": hard_squares(24),
    }
    for index, graph in enumerate(graphs.values()):
        write(graph, Path(folder, f"{index}.cnf"))
    return {name: [*BPNN, "estimate", str(Path(folder, f"{index}.cnf"))] for index, name in enumerate(graphs)}


def startup(setup: Setup) -> str:
    with tempfile.TemporaryDirectory() as folder:
        estimating = _estimating(folder)
        commands = [[*BPNN, "--help"], [sys.executable, "-c", "import torch, numba"], *estimating.values()]
        helping, importing, *rest = measure([partial(_run, c) for c in commands], min(setup.repeats, 3))
    table = [
        ["bpnn --help", helping.text(), times_as(helping.median / importing.median)],
        ['python -c "import torch, numba"', importing.text(), ""],
        *(
            [f"bpnn estimate, {name}", timing.text(), times_as(timing.median / importing.median)]
            for name, timing in zip(estimating, rest, strict=True)
        ),
    ]
    return markdown_table(["Command", "Seconds", "Over the import"], table)


def _timed_run(command: list[str], cache: str) -> tuple[float, str]:
    started = time.perf_counter()
    said = _run(command, NUMBA_CACHE_DIR=cache)
    return time.perf_counter() - started, said


def first_use(setup: Setup) -> str:
    with tempfile.TemporaryDirectory() as folder:
        small, wide = _estimating(folder).values()
        tiny = ["domain.graphs=6", "trainer.max_epochs=1", "logger=csv", f"hydra.run.dir={folder}/run"]
        training = [sys.executable, "-m", "bpnn_lit.train", *tiny]
        Path(folder, "three.cnf").write_text("p cnf 3 2\n1 2 0\n-1 3 0\n")
        uses = [
            ("bpnn estimate, a three-line formula", [*BPNN, "estimate", f"{folder}/three.cnf"], "three"),
            ("bpnn estimate, a small formula", small, "small"),
            ("A one-epoch training run", training, "training"),
            ("bpnn estimate, a formula with a wide core", wide, "wide"),
        ]
        table = []
        for name, command, cache in uses:
            (first, second), said = zip(
                *(_timed_run(command, f"{folder}/{cache}") for _ in range(2)), strict=True
            )
            told = " then ".join("yes" if "compiling" in text else "no" for text in said)
            table.append([name, number(first), number(second), told])
        importing, _ = _timed_run([sys.executable, "-c", "import torch"], folder)
        ahead, again = (_timed_run([*BPNN, "compile"], f"{folder}/ahead")[0] for _ in range(2))
    header = ["From an empty cache", "First run, s", "Second run, s", "Says that it compiles"]
    return (
        f"{markdown_table(header, table)}\n\n"
        f"- `bpnn compile`: {number(ahead)} s, and {number(again)} s once the cache is full\n"
        f'- For comparison, `python -c "import torch"`: {number(importing)} s'
    )
