"""Train a specialist on small random 3-SAT formulas, and score it on larger ones.

    python -m benchmarks.specialist FOLDER

Each step leaves its result in FOLDER and is skipped if that is there: the formulas, the run, the counts.
"""

import argparse
import itertools
import json
import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import bpnn_lit
from bpnn_lit.counter.options import Options
from bpnn_lit.counter.problem import Problem
from bpnn_lit.counter.stage import Status
from bpnn_lit.counter.stages.sequential_monte_carlo import SequentialMonteCarlo
from bpnn_lit.domains.generators import random_ksat
from bpnn_lit.estimation.counting import result_of, run_counter
from bpnn_lit.estimation.result import Result
from bpnn_lit.estimation.settings import Settings, checked_settings
from bpnn_lit.graph.simplify import simplify
from bpnn_lit.report.tables import markdown_table, number
from bpnn_lit.solvers import ganak
from bpnn_lit.train import train

RATIO, SMALL, LARGE, TRAINING_FORMULAS = 4.0, (80, 120), 150, 200
EFFORT = 0.01  # 1e8 ticks, which stand for 0.1 s and do not depend on the machine's load.
SEEDS = 3  # For each formula, as a few large errors make up most of an RMSE.
REFERENCE_SIZE = 400  # 3,200 particles, which is some hundred times the runs that are scored.

Counted = tuple[bpnn_lit.FactorGraph, float]


def write_small(folder: Path) -> None:
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True)
    for index in range(TRAINING_FORMULAS):
        formula = random_ksat(rng, int(rng.integers(*SMALL, endpoint=True)), RATIO)
        bpnn_lit.write(formula, folder / f"{index:03}.cnf")


def long_run(formula: bpnn_lit.FactorGraph) -> float:
    """One large population with nothing learned, at the default options."""
    if (simplified := simplify(formula, EFFORT)).ln_z is not None:
        return simplified.ln_z
    stage = SequentialMonteCarlo(Problem(simplified), Options(), np.random.default_rng(1))
    stage._size = REFERENCE_SIZE
    for _ in stage.steps():
        if stage.estimate.status in (Status.SAMPLED, Status.EXACT):
            break
    return stage.estimate.ln_z


def counted_large(store: Path, wanted: int, exact: bool) -> list[Counted]:
    """The first satisfiable formulas of a fixed series, with their ln Z."""
    counts = json.loads(store.read_text()) if store.exists() else []
    rng, found, index = np.random.default_rng(1), list[Counted](), 0
    while len(found) < wanted:
        formula = random_ksat(rng, LARGE, RATIO)
        if index == len(counts):
            counts.append(ganak.count(formula) if exact else long_run(formula))
            store.write_text(json.dumps(counts))
        found += [(formula, counts[index])] if counts[index] > -math.inf else []
        index += 1
    return found


def counters(run: Path) -> dict[str, Settings]:
    """The last two take the specialist apart."""
    specialist, unlearned = (
        checked_settings(run, effort=EFFORT),
        checked_settings(method="sampling", effort=EFFORT),
    )
    return {
        "Specialist": specialist,
        "Shipped model": checked_settings(effort=EFFORT),
        "Nothing learned": unlearned,
        "The specialist's network alone": replace(specialist, options=unlearned.options),
        "Its leader alone": replace(unlearned, options=Options(leader=specialist.options.leader)),
    }


def answer(formula: bpnn_lit.FactorGraph, settings: Settings, seed: int) -> Result:
    """As under a time limit, no network runs after a count that sampled nothing."""
    problem = Problem(simplify(formula, EFFORT), settings.proposal)
    last = run_counter(formula, problem, settings, settings.limits(seed))
    assert last is not None
    return result_of(formula, last)


def scored(settings: Settings, formulas: list[Counted]) -> list[str]:
    errors, covered, seconds = [], [], []
    for (formula, ln_z), seed in itertools.product(formulas, range(SEEDS)):
        started = time.process_time()
        found = answer(formula, settings, seed)
        seconds.append(time.process_time() - started)
        low, high = found.interval or (found.ln_z, found.ln_z)
        errors.append(abs(found.ln_z - ln_z))
        covered.append(low - 1e-6 <= ln_z <= high + 1e-6)
    figures = math.sqrt(np.square(errors).mean()), np.median(errors), max(errors), np.median(seconds)
    return [*(number(float(figure)) for figure in figures), f"{sum(covered)} of {len(covered)}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.specialist", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--formulas", type=int, default=30, help="to score on")
    parser.add_argument("--ganak", action="store_true", help="exact counts, in place of long runs; slow")
    arguments = parser.parse_args()
    small, run = arguments.folder / "small", arguments.folder / "run"
    if not small.exists():
        write_small(small)
    if not (run / "metrics.json").exists():
        started = time.process_time()
        train(
            ["experiment=specialist", f"domain.root='{small}'", "logger=csv", "compare_default.graphs=0"], run
        )
        print(f"Training took {time.process_time() - started:.0f} CPU-seconds.", flush=True)
    store = arguments.folder / ("exact.json" if arguments.ganak else "long_runs.json")
    formulas = counted_large(store, arguments.formulas, arguments.ganak)
    rows = [[name, *scored(settings, formulas)] for name, settings in counters(run).items()]
    print(markdown_table(["", "RMSE of ln Z", "Median error", "Worst", "CPU-seconds", "In interval"], rows))


if __name__ == "__main__":
    main()
