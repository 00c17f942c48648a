"""One sweep of plain BP: both kernel paths, PGMax, and the limits of the machine."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch

import bpnn_lit
from benchmarks.harness import ROOT, Setup, Timing, measure, rmse, times_as
from bpnn_lit.domains.generators import ising_grid
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.kernels import select_kernels
from bpnn_lit.nn import Inference, belief_propagation
from bpnn_lit.nn.layer import Layer, initial_state
from bpnn_lit.report.tables import markdown_table, number
from bpnn_lit.solvers.elimination import eliminate

SWEEPS = 30
PATHS = ("compiled", "torch")


@torch.no_grad()
def _time_paths(graphs: Sequence[FactorGraph], repeats: int) -> tuple[list[Timing], list[Inference]]:
    """Only factor messages are damped, as in PGMax."""
    models = [
        belief_propagation(SWEEPS, variable_damping=0.0, converge=False, kernels=path) for path in PATHS
    ]
    batch = models[0].collate(graphs)

    def sweep(path: str) -> None:
        layer = Layer(models[0].architecture)
        kernels, state = select_kernels(path, torch.device("cpu")), initial_state(batch)
        if layer.iterate(kernels, batch, state, SWEEPS) is None:  # As a model does.
            for _ in range(SWEEPS):
                state = layer(kernels, batch, state)

    return measure([partial(sweep, path) for path in PATHS], 3 * repeats), [model(batch) for model in models]


def _pgmax_python() -> Path:
    folder, requirements = ROOT / ".venv-pgmax", Path(__file__).with_name("pgmax-requirements.txt")
    python, stamp = folder / "bin" / "python", folder / ".installed"
    if not stamp.exists():
        print(f"Installing PGMax into {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [str(python), "-m", "pip", "install", "--quiet"]
        subprocess.run([*install, "-r", str(requirements)], check=True)
        # It declares TensorFlow, Jupyter and Sphinx as requirements, and imports none of them.
        subprocess.run([*install, "--no-deps", "pgmax==0.6.1"], check=True)
        stamp.touch()
    return python


def _pgmax(grids: Sequence[FactorGraph], repeats: int) -> tuple[Timing, np.ndarray]:
    spins = grids[0].num_variables
    with tempfile.TemporaryDirectory() as folder:
        problem, answer = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        np.savez(
            problem,
            ln_unary=np.concatenate([grid.ln_tables[: 2 * spins] for grid in grids]).reshape(-1, 2),
            pairs=np.concatenate(
                [g.scope_variables[spins:] + i * spins for i, g in enumerate(grids)]
            ).reshape(-1, 2),
            ln_pairs=np.concatenate([grid.ln_tables[2 * spins :] for grid in grids]).reshape(-1, 2, 2),
        )
        script = Path(__file__).with_name("pgmax_sweeps.py")
        subprocess.run([_pgmax_python(), script, problem, answer, str(SWEEPS), str(repeats)], check=True)
        with np.load(answer) as stored:
            return Timing(stored["seconds"].tolist()), stored["marginals"].ravel()


def ising_sweep(setup: Setup) -> str:
    rng = np.random.default_rng(0)
    grids = [ising_grid(rng) for _ in range(5 if setup.quick else 50)]
    exact = [eliminate(grid, marginals=True) for grid in grids]
    true_marginals = np.concatenate([row for answer in exact for row in answer.marginals or ()]).tolist()
    edges = sum(grid.num_edges for grid in grids)
    (compiled, reference), results = _time_paths(grids, setup.repeats)
    theirs, their_marginals = _pgmax(grids, setup.repeats)

    def row(name: str, timing: Timing, marginals: np.ndarray, ln_z_error: str) -> list[str]:
        times = [timing.text(1e-6 * SWEEPS), number(1e9 * timing.median / SWEEPS / edges)]
        return [name, *times, rmse(marginals.tolist(), true_marginals), ln_z_error]

    table = [
        row(
            name,
            timing,
            np.concatenate(result.marginals()),
            rmse(result.ln_z.tolist(), [e.ln_z for e in exact]),
        )
        for name, timing, result in zip(
            ("Compiled path", "Torch path"), (compiled, reference), results, strict=True
        )
    ]
    table.append(row("PGMax 0.6.1, jitted", theirs, their_marginals, "not given"))
    return "\n\n".join(
        [
            markdown_table(["", "µs per sweep", "ns per edge", "RMSE of marginals", "RMSE of ln Z"], table),
            f"- Against PGMax: {times_as(theirs.median / compiled.median)}\n"
            f"- Against the torch path: {times_as(reference.median / compiled.median)}",
            _roofline(edges, compiled.median / SWEEPS / edges, setup.repeats),
        ]
    )


def _roofline(edges: int, seconds_per_edge: float, repeats: int) -> str:
    """The least that a damped sweep on Boolean pairs must do, at the best rates that this machine shows.

    Bytes per edge, in float32 log-odds: 8 of its table, the two messages each written and read (16), the old
    message for damping (4), and an index for the scatter and one for the gather (8). The arithmetic is two
    exponentials and a logarithm as polynomials, with the damping and the sums: about 50 vector operations,
    on the four edges in five that belong to a pair. A small matrix product gives the rate of those.
    """
    least_bytes, least_operations, side = 36, 40, 192
    # Three arrays that together are as large as the sweep's working set, and so sit in the same cache.
    a, b, out = np.random.default_rng(0).uniform(0.5, 1.5, (3, edges * least_bytes // 12)).astype(np.float32)
    square, product = np.ones((2, side, side), np.float32)

    def repeated(function: np.ufunc, *arrays: np.ndarray) -> None:
        for _ in range(100):
            function(*arrays)

    works = [partial(repeated, np.add, a, b, out), partial(repeated, np.matmul, square, square, product)]
    add, multiply = (timing.median / 100 for timing in measure(works, repeats))
    per_byte, per_operation = add / (12 * len(a)), multiply / side**3
    floors = [
        ("Memory", f"{least_bytes} bytes", f"{number(1e-9 / per_byte)} GB/s", least_bytes * per_byte),
        (
            "Arithmetic",
            f"{least_operations} operations",
            f"{number(1e-9 / per_operation)} billion a second",
            least_operations * per_operation,
        ),
    ]
    table = [
        [*cells, number(1e9 * floor), f"{number(seconds_per_edge / floor)}×"] for *cells, floor in floors
    ]
    return markdown_table(
        ["Limit", "Least per edge", "numpy's rate here", "ns per edge", "Our sweep takes"], table
    )


def clause_sweep(setup: Setup) -> str:
    rows = [row for row in setup.formulas if row.family == "or_50"]
    graphs = [bpnn_lit.read(row.path, task=row.task) for row in rows]
    edges = sum(graph.num_edges for graph in graphs)
    timings, results = _time_paths(graphs, setup.repeats)
    table = [
        [
            f"{path.capitalize()} path",
            timing.text(1e-6 * SWEEPS),
            number(1e9 * timing.median / SWEEPS / edges),
            rmse(result.ln_z.tolist(), [row.ln_z for row in rows]),
        ]
        for path, timing, result in zip(PATHS, timings, results, strict=True)
    ]
    return (
        f"{markdown_table(['', 'µs per sweep', 'ns per edge', 'RMSE of ln Z'], table)}\n\n"
        f"- Against the torch path: {times_as(timings[1].median / timings[0].median)}"
    )
