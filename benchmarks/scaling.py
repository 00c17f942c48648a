"""Large inputs: how time and memory grow, and a formula that the counters cannot finish."""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bpnn_lit
from benchmarks import lattices
from benchmarks.counting import UNLEARNED, peer
from benchmarks.harness import Setup, Timing, seconds_of, times_as
from bpnn_lit.domains.generators import grid_network, random_ksat
from bpnn_lit.formats import write
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.report.tables import markdown_table, number

TIMEOUT = 120  # Seconds for one run.
WARM_UP = 4000  # Its size.


class Family(NamedTuple):
    """`build` and `ln_z` take a size: the number of clauses, or of spins."""

    build: Callable[[int], FactorGraph]
    ln_z: Callable[[int], float] | None = None
    is_quick: bool = False  # Its runs take milliseconds, so they are repeated: one alone is mostly noise.


def _side(sites: float) -> int:
    return 2 * round(math.sqrt(sites) / 2)


FAMILIES = {
    "Grid network": Family(
        lambda size: grid_network(np.random.default_rng(0), _side(size / 4.4)), is_quick=True
    ),
    "Independent sets": Family(
        lambda size: lattices.hard_squares(_side(size / 2)),
        lambda size: lattices.hard_squares_ln_z(_side(size / 2)),
    ),
    "Random 3-SAT, 2 clauses a variable": Family(
        lambda size: random_ksat(np.random.default_rng(0), size // 2, 2.0)
    ),
    "Ising torus": Family(
        lambda size: lattices.ising_torus(_side(size)), lambda size: lattices.ising_torus_ln_z(_side(size))
    ),
}


def _in_new_processes(warm_up: Path, paths: list[Path], repeats: int) -> list[list[dict[str, float]]]:
    """Each file's runs, with none after a time-out. The files take turns, to share any slow spell.

    Repeats within one process would spare only small inputs their page faults.
    """
    command = [sys.executable, str(Path(__file__).with_name("one_file.py")), str(warm_up)]
    runs: dict[Path, list[dict[str, float]]] = {path: [] for path in paths}
    for path in paths * repeats:
        try:
            if path in runs:
                done = subprocess.run([*command, path], check=True, stdout=subprocess.PIPE, timeout=TIMEOUT)
                runs[path].append(json.loads(done.stdout))
        except subprocess.TimeoutExpired:
            del runs[path]
    return [runs.get(path, []) for path in paths]


def scaling(setup: Setup) -> str:
    table: list[list[str]] = []
    steps: list[list[float]] = []
    peaks: list[float] = []
    sizes = (10**3, 10**4) if setup.quick else (10**4, 10**5, 10**6)
    with tempfile.TemporaryDirectory() as folder:
        for name, family in FAMILIES.items():
            paths = {
                size: Path(folder, f"{size}.{'uai' if 'Ising' in name else 'cnf'}")
                for size in (WARM_UP, *sizes)
            }
            for size, path in paths.items():
                write(family.build(size), path)
            repeats = setup.brief_repeats if family.is_quick else 1
            timed = _in_new_processes(paths.pop(WARM_UP), [*paths.values()], repeats)
            before: dict[str, float] = {}
            for size, runs in zip(sizes, timed, strict=True):
                if not runs:
                    table.append([name, f"{size:,}", f"over {TIMEOUT}", "", "", "", ""])
                    steps.append([math.inf, math.inf])
                    break
                timing = Timing([run["seconds"] for run in runs])
                now = runs[0] | {"seconds": timing.median}
                growth = [now[key] / before[key] for key in ("seconds", "peak_bytes")] if before else []
                steps += [growth] if growth else []
                peaks += [] if "Ising" in name else [now["peak_bytes"]]
                error = f"{now['ln_z'] / family.ln_z(size) - 1:+.3%}" if family.ln_z else "unknown"
                cells = [timing.text(), number(now["peak_bytes"] / 1e6)]
                table.append(
                    [name, f"{size:,}", *cells, *([f"{number(g)}×" for g in growth] or ["", ""]), error]
                )
                before = now
    header = ["Family", "Clauses or spins", "Seconds", "Peak MB", "Time step", "Memory step", "Error in ln Z"]
    worst_time, worst_memory = np.max(steps, axis=0)
    return (
        f"{markdown_table(header, table)}\n\n"
        f"- Largest tenfold step in time: {times_as(worst_time)}\n"
        f"- Largest tenfold step in memory: {times_as(worst_memory)}\n"
        f"- Most memory for a formula: {number(max(peaks, default=math.inf) / 1e9)} GB"
    )


def hard_formula(setup: Setup) -> str:
    size, timeout = 40, 1 if setup.quick else 10
    graph, truth = lattices.hard_squares(size), lattices.hard_squares_ln_z(size)
    table = []
    for method, name in [(None, "Default settings"), *UNLEARNED.items()]:
        count = partial(bpnn_lit.estimate, graph, method=method)
        result, timing = count(), Timing([seconds_of(count)])
        interval = "none" if result.interval is None else "{:.2f} to {:.2f}".format(*result.interval)
        table.append([name, timing.text(), f"{result.ln_z:.2f}", interval])
    for name, job in (("Ganak", "ganak"), ("ApproxMC", "approxmc")):
        ln_z, seconds = peer(job, graph, timeout)
        cells = [f"over {timeout}", "no answer"] if math.isnan(ln_z) else [number(seconds), f"{ln_z:.2f}"]
        table.append([name, *cells, ""])
    table.append(["Transfer matrix", "", f"{truth:.2f}", ""])
    return markdown_table(["Method", "Seconds", "ln(count)", "90% interval"], table)
